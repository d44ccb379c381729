"""What a hook is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import Any, Self

from ._records import Record, extension, to_json, to_plain
from .forms import Form
from .signin import Profile


@dataclass(kw_only=True)
class HookRequest:
    """The request with which a person signs up or signs in."""

    address: str | None = None
    user_agent: str | None = None
    known_device: bool = False
    known_network: bool = False
    second_factor: bool = False


@dataclass(kw_only=True)
class NewUser:
    """The circumstances of a registration."""

    admin: bool = False
    fixed_names: bool = False
    """Nobody is there who could choose another username."""
    brought_in: bool = False
    """From the file or an import. Only a hook with `chooses_ids` is asked then, and only its id counts."""
    fixed_id: bool = False
    """The file or the API has given them `user_id`, which a hook can only accept or deny."""


@dataclass(kw_only=True)
class OrganizationFacts:
    """The organizations that have a part in a sign-in or a token, by their ids."""

    id: str | None = None
    """Before a token: the one that it is for. The user is a member."""
    roles: list[str] = field(default_factory=list)
    """Before a token: the user's roles there."""
    requested: str | None = None
    """Before a sign-in: the one that the app has named. Nobody has checked yet that the user is a member."""
    vouched_by: str | None = None
    """The one through whose own provider the person has come."""


@dataclass
class HookEvent(Record):
    point: str
    """`before-registration`, `before-sign-in`, `before-token`, `before-takeover` or a form's point. Allow at those you
    do not know. `before-takeover` comes before anyone but an admin gets a way to sign in as a user. Only a hook with
    `chooses_ids` is called there, and only its denial counts."""
    profile: Profile | None = None
    user_id: str | None = None
    roles: list[str] = field(default_factory=list)
    instance: str | None = None
    client: str | None = None
    scopes: list[str] = field(default_factory=list)
    request: HookRequest | None = extension("request")
    """None if the person is not there, as before a token."""
    groups: list[str] = extension("groups", empty=list)
    answers: dict[str, str] = extension("answers", empty=dict)
    """To this hook's fields, once they have been asked."""
    attributes: dict[str, Any] = extension("attributes", empty=dict)
    """The user's attributes, without those that users may write themselves."""
    user_written_attributes: dict[str, Any] = extension("user-written-attributes", empty=dict)
    """Base no access on these."""
    new_user: NewUser | None = extension("new-user")
    """Set before a registration. Before a takeover, only its `fixed_id` can be true."""
    organization: OrganizationFacts | None = extension("organization")
    """None if no organization has a part."""

    @property
    def awaited_key(self) -> str | None:
        """The key for which this hook's last question waited. Take its value from `storage`, and decide."""
        return self.answers.get("mortise.wait")

    def __post_init__(self) -> None:
        # Only here does the profile have the user's attributes. Elsewhere it has the provider's.
        if self.point == "before-token" and self.profile:
            self.attributes = self.profile.attributes


@dataclass(kw_only=True)
class Allow(Record):
    user_id: str | None = None
    """Before a registration: the new user's id."""
    roles: list[str] = field(default_factory=list)
    claims: dict[str, Any] = field(default_factory=dict)
    """Before a token: further claims."""
    attributes: dict[str, Any] | None = extension("attributes")
    """To store on the user. A value of None removes one."""
    groups: list[str] | None = extension("groups")
    """Replaces the groups that this hook gives the user."""
    require_second_factor: bool = extension("second-factor", empty=bool)
    ask: Form | None = None
    """A question, after which the hook is called again with the `answers`."""

    def _finish(self, plain: dict[str, Any]) -> None:
        if self.ask is None:
            return
        form = to_plain(self.ask, Form, "ask")
        for name in ("remember", "wrong_guess", "password_expired"):
            del form[name]
        extensions = [{"name": name, "value": value} for name, value in form["extensions"]]
        plain["extensions"].append(("form", to_json(form | {"extensions": extensions})))


@dataclass
class Deny:
    message: str
    """For the person."""

    @classmethod
    def username_taken(cls) -> Self:
        """Denies a registration so that the person can choose another username."""
        return cls("That username is taken.")


Verdict = Allow | Deny
