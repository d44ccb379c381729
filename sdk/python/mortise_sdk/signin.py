"""What a strategy is told, and what it answers."""

import dataclasses
import json
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Literal, Self
from urllib.parse import parse_qsl

from ._records import Record, extension, to_json
from .errors import Problem
from .forms import Form

Purpose = Literal["sign-in", "register", "enrol", "confirm", "set-credential"]


def first_values(encoded: str | bytes) -> dict[str, str]:
    """The first value of each name in a query or a form-encoded body."""
    text = encoded if isinstance(encoded, str) else encoded.decode(errors="replace")
    return dict(reversed(parse_qsl(text, keep_blank_values=True)))


@dataclass(kw_only=True)
class Profile(Record):
    """What is known about a person."""

    username: str | None = None
    display_name: str | None = None
    email: str | None = None
    email_verified: bool = False
    """True only if the provider has proved that the address is theirs."""
    picture: str | None = None
    groups: list[str] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    password_stamp: str | None = extension("password-stamp")
    """Changes with the password. A session ends when a revalidation gives another."""
    user_id: str | None = extension("user-id")
    """The id for a new user, at an instance with `keep_user_ids`."""


@dataclass
class Start:
    """The person chose this instance."""


@dataclass
class Submission(Record):
    """A form as the person sent it."""

    _case: ClassVar[str] = "Form"

    fields: dict[str, str] = field(repr=False)
    action: str | None = None


@dataclass
class Callback(Record):
    """A provider's request to the callback URL, untouched."""

    method: str
    query: str
    body: bytes = b""

    def param(self, name: str) -> str | None:
        """A parameter of the query or of a form-encoded body."""
        return (first_values(self.body) | first_values(self.query)).get(name)


@dataclass(kw_only=True)
class Step(Record):
    """All that a step is told."""

    input: Start | Submission | Callback
    purpose: Purpose
    origin: str
    callback_url: str
    flow_handle: str
    """Have the provider send it back anywhere in the callback's query or body."""
    locale: str = "en"
    sync: bool = False
    state: bytes | None = dataclasses.field(default=None, repr=False)
    expected_subject: str | None = None
    """Set when the user is known and has an identity here. The server refuses any other subject."""
    user: Profile | None = None
    max_age: int | None = extension("max-age")
    """The most seconds that may have passed since the person authenticated, if an app has set a limit."""
    prompts_login: bool = extension("prompt-login", empty=bool)
    selects_account: bool = extension("select-account", empty=bool)
    login_hint: str | None = extension("login-hint", is_json=False)
    is_sync_in_use: bool = extension("sync-in-use", empty=bool)
    user_id: str | None = extension("user-id", is_json=False)
    """Set if the user has an account and is known. It never changes, so count limits by it."""
    is_unsolicited: bool = extension("unsolicited", empty=bool)
    """A callback that no flow began. Answer `Redirect.begin_sign_in()` or a refusal."""

    @property
    def required_max_age(self) -> int | None:
        """As `max_age`, but without the 0 that stands for a choice of account."""
        if not self.selects_account:
            return self.max_age
        seconds = self.extensions.get("required-max-age")
        return None if seconds is None else int(seconds)

    @property
    def action(self) -> str | None:
        """The name of the extra button that was pressed."""
        return self.input.action if isinstance(self.input, Submission) else None

    def field(self, name: str) -> str | None:
        """A field of the submitted form. An empty one counts as absent."""
        if not isinstance(self.input, Submission):
            return None
        return self.input.fields.get(name) or None

    def is_checked(self, name: str) -> bool:
        """Only `true`, `on`, `yes` and `1` mean yes."""
        return (self.field(name) or "").strip().lower() in ("true", "on", "yes", "1")

    def ask(self, form: Form) -> Form:
        """Shows a form. After a submission, it points out the required fields that were left empty."""
        if not isinstance(self.input, Submission):
            return form
        missing = [one.name for one in form.fields if one.required and self.field(one.name) is None]
        problems = [Problem(name, "This is required.") for name in missing]
        return dataclasses.replace(form, errors=[*form.errors, *problems])

    def recall(self) -> Any:
        """What the previous step gave as `remember`, or None."""
        return None if self.state is None else json.loads(self.state)


@dataclass
class Credential(Record):
    """A secret or a public key of an identity. Among `credential_changes` it is stored, unless its version moved."""

    _case: ClassVar[str] = "Put"

    id: str
    label: str
    data: bytes = field(default=b"", repr=False)
    version: int = 0

    def read(self) -> Any:
        return json.loads(self.data)

    def holding(self, value: Any) -> Self:
        """This credential with other JSON data."""
        return dataclasses.replace(self, data=to_json(value).encode())


@dataclass
class RemoveCredential:
    _case: ClassVar[str] = "Remove"

    credential: Credential


@dataclass
class SetPassword:
    """The server checks the password against its policy, and keeps only a hash."""

    password: str = field(repr=False)


@dataclass
class ProviderTokens(Record):
    """Tokens for calling the provider in the person's name."""

    access_token: str = field(repr=False)
    _: KW_ONLY
    scheme: str = "Bearer"
    refresh_token: str | None = field(default=None, repr=False)
    expires_in: int | None = None
    scopes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


@dataclass
class Authenticated(Record):
    """Proof of who the person is. `subject` names them for good: an id, not a name that can change hands."""

    subject: str
    profile: Profile = field(default_factory=Profile)
    _: KW_ONLY
    amr: list[str] = field(default_factory=list)
    credential_changes: list[Credential | RemoveCredential | SetPassword] = field(default_factory=list)
    provider_tokens: ProviderTokens | None = None
    credential: str | None = extension("credential", is_json=False)
    """The id of the credential that was proved. If its owner removes it, the session ends."""
    auth_time: int | None = extension("auth-time")
    """When the person authenticated at the provider, in seconds since 1970."""
    old_password: bool = extension("old-password", empty=bool)
    """The `SetPassword` is an old system's. If it breaks the policy, the person replaces it."""


@dataclass
class Redirect(Record):
    """A trip to the provider. With `post`, the browser posts those fields to the URL."""

    url: str
    _: KW_ONLY
    post: dict[str, str] | None = None
    remember: Any = field(default=None, repr=False)

    @classmethod
    def begin_sign_in(cls) -> Self:
        """Answers an unsolicited callback: the server begins a sign-in with this instance."""
        return cls("")


@dataclass
class Denied(Record):
    """A refusal, with a message for the person."""

    reason: Literal["wrong-credentials", "cancelled", "not-allowed"]
    message: str
    wrong_guess: str | None = None
    """Counts towards the lockout of this subject or, if there is no such account, of the name typed."""

    @classmethod
    def wrong_credentials(cls, message: str, *, wrong_guess: str | None = None) -> Self:
        return cls("wrong-credentials", message, wrong_guess)

    @classmethod
    def cancelled(cls, message: str) -> Self:
        return cls("cancelled", message)

    @classmethod
    def not_allowed(cls, message: str) -> Self:
        return cls("not-allowed", message)


Reply = Authenticated | Form | Redirect | Denied


@dataclass
class ImsSite(Record):
    """One installation of a tracker. `url` has no trailing slash."""

    kind: str
    url: str


@dataclass
class Person(Record):
    """One account at the provider, with the subject and the profile that a sign-in would give."""

    subject: str
    profile: Profile = field(default_factory=Profile)
    disabled: bool = False


@dataclass
class Check(Record):
    """One thing that a sign-in depends on, with a sentence for the operator."""

    name: str
    outcome: Literal["passed", "failed", "not-tried"]
    detail: str
