"""Requests below a path of the instance's own, for a plugin that inherits from `Routes`."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any, Self

from . import _host
from ._records import Record, extension, to_json
from .errors import Refused, Unavailable
from .signin import first_values


@dataclass
class Request(Record):
    """A request from anyone. Names of headers are in lower case."""

    method: str
    path: str
    query: str = ""
    headers: dict[str, str] = dataclasses.field(default_factory=dict)
    body: bytes = b""
    address: str | None = extension("address")
    is_internal: bool = extension("internal", empty=bool)

    def param(self, name: str) -> str | None:
        """A parameter of the query."""
        return first_values(self.query).get(name)

    def field(self, name: str) -> str | None:
        """A field of a form-encoded body."""
        return first_values(self.body).get(name)

    def json(self) -> Any:
        try:
            return json.loads(self.body)
        except ValueError:
            raise Refused("the body is not the JSON that is expected") from None


@dataclass
class Response(Record):
    status: int = 200
    headers: dict[str, str] = dataclasses.field(default_factory=dict)
    body: bytes = b""

    def __post_init__(self) -> None:
        if not 100 <= self.status <= 599:
            raise ValueError(f"{self.status} is no HTTP status")

    @classmethod
    def text(cls, text: str, status: int = 200) -> Self:
        return cls(status, {"content-type": "text/plain"}, text.encode())

    @classmethod
    def json(cls, value: Any, status: int = 200) -> Self:
        return cls(status, {"content-type": "application/json"}, to_json(value).encode())

    @classmethod
    def redirect(cls, url: str) -> Self:
        return cls(303, {"location": url})


def url(path: str = "") -> str:
    """The full URL of one of this instance's paths."""
    base = _host.call("routes", "url", str | None)
    if base is None:
        raise Unavailable("this call is not told the URL of its routes")
    return f"{base}{path}"


def end_sessions(subject: str) -> None:
    """While serving: ends the sessions that one of this strategy's subjects has begun through it."""
    _host.call("routes", "end_sessions", None, subject)
