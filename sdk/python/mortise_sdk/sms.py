"""Text messages, through the tenant's sender. Needs the capability `sms`."""

from dataclasses import dataclass

from . import _host
from ._records import Record


@dataclass
class TextMessage(Record):
    to: str
    text: str
    lifetime_seconds: int


def send(to: str, text: str, lifetime_seconds: int) -> None:
    """`to` is a number such as `+4915112345678`. After its lifetime the message is no longer sent."""
    _host.call("sms", "send", None, TextMessage(to, text, lifetime_seconds))
