"""Mail, as plain text from the server's own address. Needs the capability `mail`."""

from dataclasses import dataclass

from . import _host
from ._records import Record


@dataclass
class Message(Record):
    to: str
    subject: str
    text: str


def send(to: str, subject: str, text: str) -> None:
    """Returns once the message is safe in the outbox."""
    _host.call("mail", "send", None, Message(to, subject, text))
