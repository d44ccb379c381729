"""Questions to a person. The server draws them, and all of their text is plain."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Literal, Self

from ._records import Record, extension
from .errors import Problem

FieldKind = Literal[
    "text", "username", "email", "tel", "password", "new-password", "secret", "one-time-code", "checkbox", "select",
    "hidden", "note", "link", "list", "qr", "code-list", "webauthn-create", "webauthn-get",
]  # fmt: skip
_ONLY_SHOWN = ("note", "link", "list", "qr", "code-list")


@dataclass
class Field(Record):
    """One input of a form. A kind that only shows its `value`, such as `qr`, is never required."""

    name: str
    label: str
    kind: FieldKind = "text"
    _: KW_ONLY
    required: bool = True
    value: str | None = None
    hint: str | None = None
    options: dict[str, str] = field(default_factory=dict)
    """Values and their labels, for a `select`."""

    def __post_init__(self) -> None:
        if self.kind in _ONLY_SHOWN:
            self.required = False

    @classmethod
    def username(cls, name: str, label: str) -> Self:
        return cls(name, label, "username")

    @classmethod
    def password(cls, name: str, label: str) -> Self:
        return cls(name, label, "password")

    @classmethod
    def secret(cls, name: str, label: str) -> Self:
        """A masked value that is not the person's password."""
        return cls(name, label, "secret")


@dataclass
class Action(Record):
    """A further button. `Step.action` tells when it was pressed."""

    name: str
    label: str


@dataclass
class Wait:
    """Has a form submit itself once `storage` has a value under `key`, or after `timeout` seconds."""

    key: str
    timeout: int


@dataclass
class Form(Record):
    _case: ClassVar[str] = "Challenge"

    fields: list[Field]
    _: KW_ONLY
    title: str | None = None
    message: str | None = None
    submit_label: str | None = None
    actions: list[Action] = field(default_factory=list)
    errors: list[Problem] = field(default_factory=list)
    remember: Any = field(default=None, repr=False)
    """JSON data that stays on the server, for the next step's `Step.recall`."""
    wrong_guess: str | None = None
    """Counts towards the lockout of this subject or, if there is no such account, of the name typed."""
    password_expired: str | None = None
    """The subject whose password was right, but must be replaced in this form."""
    closing: bool = extension("closing", empty=bool)
    """Marks an enrolment's last form, which only shows something."""
    wait: Wait | None = extension("wait")
