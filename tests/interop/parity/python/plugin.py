"""`tests/guests/parity` has the same plugin in Rust, and `parity.test.mjs` tests them all."""

from dataclasses import dataclass

from mortise_sdk import (
    Allow,
    Authenticated,
    BaseUrl,
    Denied,
    Deny,
    Event,
    Field,
    Form,
    Hook,
    HookEvent,
    Listener,
    Manifest,
    Profile,
    Reply,
    Secret,
    Step,
    Strategy,
    Verdict,
    http,
    storage,
)


@dataclass
class Config:
    phrase: Secret
    """The phrase that lets a guest in."""
    url: BaseUrl
    """The service that knows the guests."""


class Parity(Strategy[Config], Hook[Config], Listener[Config]):
    manifest = Manifest.form_strategy("parity", "1.0.0", needs=["http", "storage"])

    def step(self, step: Step) -> Reply:
        name = step.field("username")
        guess = step.field("password")
        if name is None or guess is None:
            return step.ask(Form([Field.username("username", "Name"), Field.secret("password", "Phrase")]))
        print(f"checking {name}")
        if name == "crash":
            raise ValueError("asked to crash")
        if not self.config.phrase.matches(guess):
            return Denied.wrong_credentials("That is not the phrase.", wrong_guess=name)

        visit = storage.increment(name, 1, 60)
        response = http.get(f"{self.config.url}/guests", params={"name": name, "visit": visit})
        if response.status_code == 404:
            return Denied.not_allowed("You are not on the list.")
        guest = response.raise_for_status().json()
        return Authenticated(name, Profile(username=name, display_name=guest["name"]))

    def run(self, event: HookEvent) -> Verdict:
        if event.profile and event.profile.username == "mallory":
            return Deny("You may not sign in here.")
        if event.point != "before-token":
            return Allow()
        return Allow(claims={"parity": {"same": True}})

    def handle(self, event: Event) -> None:
        http.post(f"{self.config.url}/events", json={"kind": event.kind}).raise_for_status()
