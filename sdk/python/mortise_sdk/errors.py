"""Why an operation gave no result. Capabilities raise these, and the class that a plugin raises tells the server
what to do next. Any other exception is logged with its file and line, and counts as `Unavailable`."""

from dataclasses import dataclass


@dataclass
class Problem:
    """What is wrong with one field of a form or of a configuration. An empty `field` means the whole."""

    field: str
    message: str


class MortiseError(Exception):
    """Catch this for any of the errors below. Raise one of those."""


class Refused(MortiseError):
    """The other side said no, and will say no again."""


class CredentialsDead(MortiseError):
    """The token or key in use will never work again; someone must reconnect."""


class Unavailable(MortiseError):
    """The other side is down, slow or talking nonsense. Nothing was changed there."""


class NotFound(MortiseError):
    """The thing asked for does not exist, and the credentials are known to work."""


class OutcomeUnknown(MortiseError):
    """A request was sent and its reply lost: it may or may not have taken effect."""


class RetryAfter(MortiseError):
    """The other side asks for a pause."""

    def __init__(self, seconds: int) -> None:
        super().__init__(f"retry after {seconds} seconds")
        self.seconds = seconds


class BadConfiguration(MortiseError):
    """The operator must change this key of the configuration."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(f"{field} {message}".strip())
        self.problem = Problem(field, message)
