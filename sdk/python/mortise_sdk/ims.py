"""What a connector reads and writes. `wit/deps/ims/ims.wit` has the rules for each record."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

from ._records import Record, extension


@dataclass
class Context(Record):
    """Where, and in whose name, a call is made. Without `authorization`, use the configured token."""

    project: str
    authorization: str | None = field(default=None, repr=False)
    token_details: dict[str, Any] = field(default_factory=dict)


@dataclass
class ImsUser(Record):
    id: str
    username: str | None = None
    display_name: str | None = None


@dataclass
class RichText:
    markdown: str
    original: str | None = None


@dataclass
class Choice(Record):
    id: str
    name: str


@dataclass
class Date:
    text: str
    """RFC 3339: a date, or a date and a time."""


@dataclass
class Choices:
    items: list[Choice]


@dataclass
class Users:
    items: list[ImsUser]


@dataclass
class Other:
    """A kind of value that the contract has no case for."""

    data: Any


Value = str | RichText | float | Date | Choices | Users | Other | None


@dataclass
class Stamp:
    at: int
    """Milliseconds since 1970."""
    by: ImsUser | None = None


@dataclass(kw_only=True)
class Issue(Record):
    id: str
    key: str
    url: str
    project: str
    fields: dict[str, Value]
    created: Stamp
    updated: Stamp
    restricted: bool = False
    marker: str | None = None
    comments_complete: bool = extension("comments-complete", empty=bool)
    """All of its comments follow in this page, so any other was deleted."""
    comments_apart: bool = extension("comments-apart", empty=bool)
    """It has comments that this read leaves out."""


@dataclass(kw_only=True)
class Comment(Record):
    id: str
    issue: str
    body: RichText
    created: Stamp
    updated: Stamp
    restricted: bool = False
    marker: str | None = None


@dataclass(kw_only=True)
class FieldChange(Record):
    id: str
    issue: str
    field: str
    before: Value
    after: Value
    made: Stamp


@dataclass
class Unreadable:
    id: str
    reason: str


Item = Issue | Comment | FieldChange | Unreadable


@dataclass
class ChangedSince:
    checkpoint: str | None = None


@dataclass
class Issues:
    ids: list[str]


@dataclass
class CommentsOf:
    issue: str


@dataclass
class HistoryOf:
    issue: str


Selection = ChangedSince | Issues | CommentsOf | HistoryOf


@dataclass
class Query(Record):
    selection: Selection
    filter: str | None = None
    fields: list[str] = field(default_factory=list)
    page: str | None = None


@dataclass
class Page(Record):
    items: list[Item]
    next: str | None = None
    checkpoint: str | None = None


@dataclass
class Edit:
    field: str
    before: Value
    after: Value


@dataclass
class CreateIssue:
    fields: dict[str, Value]


@dataclass
class EditIssue:
    issue: str
    edits: list[Edit]


@dataclass
class AddComment:
    issue: str
    body: RichText


@dataclass
class EditComment:
    issue: str
    comment: str
    body: RichText


@dataclass
class DeleteComment:
    issue: str
    comment: str


@dataclass
class CreateChoice:
    field: str
    name: str


@dataclass
class OtherOperation:
    """Refuse the names that you do not know."""

    _case: ClassVar[str] = "Other"

    name: str
    value: Any


Operation = CreateIssue | EditIssue | AddComment | EditComment | DeleteComment | CreateChoice | OtherOperation


@dataclass
class Write(Record):
    operation: Operation
    marker: str
    """Store it with what is created, so that `find_write` can find that after a lost reply."""
    intended_at: int


@dataclass
class Receipt(Record):
    id: str
    author: ImsUser | None = None
    stored: Item | None = None
    text_cut: bool = extension("text-cut", empty=bool)
    retry_after: int | None = extension("retry-after")


@dataclass
class FieldInfo(Record):
    id: str
    name: str
    kind: str
    """`text`, `rich-text`, `number`, `date`, `choices`, `users` or `other`."""
    _: KW_ONLY
    choices: list[Choice] = field(default_factory=list)
    character_limit: int | None = None
    required: bool = False


@dataclass(kw_only=True)
class ProjectInfo(Record):
    name: str
    board_url: str
    caller: ImsUser
    issue_fields: list[FieldInfo]
    values: dict[str, Value] = field(default_factory=dict)


@dataclass
class Delivery(Record):
    """A webhook's request, untouched."""

    headers: dict[str, str]
    body: bytes
    path_secret: str | None = field(default=None, repr=False)


@dataclass
class Hint(Record):
    """What a webhook suggests fetching."""

    issues: list[str]
    project: str | None = None
    delivery_id: str | None = None
