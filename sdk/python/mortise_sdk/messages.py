"""What listeners and senders are given."""

from dataclasses import dataclass, field
from typing import Any

from ._records import Record


@dataclass
class Event(Record):
    """Something that has happened. Once its user has been erased, `data` lacks their part."""

    id: str
    """The same at each delivery."""
    kind: str
    timestamp: str
    data: Any


@dataclass
class Outgoing(Record):
    """One message to one recipient. Only a mail has a sender, a subject and HTML."""

    id: str
    """The same on each attempt."""
    channel: str
    """`mail` or `sms`."""
    to: str
    text: str = field(repr=False)
    from_address: str | None = None
    from_name: str | None = None
    subject: str | None = None
    html: str | None = field(default=None, repr=False)
