from dataclasses import dataclass

from mortise_sdk import (
    Authenticated,
    Denied,
    Field,
    Form,
    Manifest,
    Profile,
    Reply,
    Secret,
    Step,
    Strategy,
)


@dataclass
class Config:
    phrase: Secret | None = None
    """The phrase that lets a guest in. Without one, nobody gets in."""


class Guests(Strategy[Config]):
    manifest = Manifest.form_strategy("my-plugin", "0.1.0")

    def step(self, step: Step) -> Reply:
        name = step.field("username")
        guess = step.field("password")
        if name is None or guess is None:
            return step.ask(Form([Field.username("username", "Name"), Field.secret("password", "Phrase")]))
        if self.config.phrase is None or not self.config.phrase.matches(guess):
            return Denied.wrong_credentials("That is not the phrase.", wrong_guess=name)
        return Authenticated(name, Profile(display_name=name))
