"""What `users` and `groups` share."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from . import _host
from ._records import known_fields, to_json
from .errors import NotFound

T = TypeVar("T")


@dataclass
class Page(Generic[T]):
    items: list[T]
    """It may be short, or empty, even if another page follows."""
    next_cursor: str | None


def perform(operation: str, **arguments: Any) -> Any:
    return _host.call("users", "perform", Any, operation, to_json(arguments))


def find(record: type[T], operation: str, **arguments: Any) -> T | None:
    try:
        found: T = known_fields(record, perform(operation, **arguments))
    except NotFound:
        return None
    return found


def page(record: type[T], operation: str, **arguments: Any) -> Page[T]:
    reply = perform(operation, **{name: value for name, value in arguments.items() if value is not None})
    return Page([known_fields(record, item) for item in reply["items"]], reply.get("next_cursor"))
