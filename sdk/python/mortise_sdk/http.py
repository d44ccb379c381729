"""An HTTP client in the manner of `requests` and `httpx`. Needs the capability `http`.

    user = http.get("https://example.org/me", bearer=token).raise_for_status().json()

The server sets the timeout, follows the redirects of GET and HEAD, and decides which hosts may be reached.
"""

import base64
import json
import math
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Self, TypedDict, Unpack
from urllib.parse import urlencode

from . import _host
from ._records import Record, to_json
from .errors import RetryAfter, Unavailable

_DEFAULT_RETRY_AFTER_SECONDS = 60
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_HTTP_DATE = re.compile(r"\w{3}, (\d\d) (\w{3}) (\d{4}) (\d\d:\d\d:\d\d) GMT")


def _seconds_to_wait(value: str) -> int | None:
    """`Retry-After` is a number of seconds or a date. The package `email` would make every component larger."""
    if value.isdecimal():
        return int(value)
    date = _HTTP_DATE.fullmatch(value)
    if date is None:
        return None
    day, month, year, clock = date.groups()
    try:
        until = datetime.fromisoformat(f"{year}-{_MONTHS.index(month) + 1:02}-{day}T{clock}").replace(tzinfo=UTC)
    except ValueError:
        return None
    return max(math.ceil(until.timestamp() - time.time()), 1)


class Options(TypedDict, total=False):
    params: Mapping[str, Any]
    headers: Mapping[str, str]
    json: Any
    data: Mapping[str, Any]
    """Fields of a form-encoded body."""
    content: bytes | str
    auth: tuple[str, str]
    """A user and a password, for Basic authentication."""
    bearer: str


class Headers(dict[str, str]):
    """Names are in lower case, and are looked up in any. Repeated values are joined by commas."""

    def __getitem__(self, name: str) -> str:
        return super().__getitem__(name.lower())

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and super().__contains__(name.lower())

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(name.lower(), default)


@dataclass
class Request(Record):
    method: str
    url: str
    headers: dict[str, str] = field(default_factory=dict, repr=False)
    body: bytes = field(default=b"", repr=False)


@dataclass
class _Received:
    status: int
    headers: list[tuple[str, str]]
    body: bytes
    url: str


class Response:
    """Any status is a response. In a test, make one as in `Response(200, json={"id": 7})`."""

    def __init__(
        self,
        status_code: int = 200,
        *,
        content: bytes | str = b"",
        json: Any = None,
        headers: Mapping[str, str] | None = None,
        url: str = "",
    ) -> None:
        self.status_code = status_code
        self.content = _as_bytes(content if json is None else to_json(json))
        self.headers = Headers({name.lower(): value for name, value in (headers or {}).items()})
        self.url = url

    def __repr__(self) -> str:
        return f"<Response [{self.status_code}]>"

    @property
    def is_success(self) -> bool:
        return 200 <= self.status_code < 300

    @property
    def text(self) -> str:
        return self.content.decode(errors="replace")

    def json(self) -> Any:
        """The error never quotes the body, which may hold a token."""
        try:
            return json.loads(self.content)
        except ValueError:
            raise Unavailable(f"{self._loggable_url()} did not answer with JSON") from None

    def raise_for_status(self) -> Self:
        """Outside 2xx, raises `RetryAfter` if the reply asks for a pause, and otherwise `Unavailable`."""
        if self.is_success:
            return self
        seconds = _seconds_to_wait(self.headers.get("retry-after", ""))
        if seconds is not None:
            raise RetryAfter(seconds)
        if self.status_code == 429:
            raise RetryAfter(_DEFAULT_RETRY_AFTER_SECONDS)
        raise Unavailable(f"{self._loggable_url()} answered with status {self.status_code}")

    def _loggable_url(self) -> str:
        """The query may hold a secret."""
        return self.url.partition("?")[0]


def _as_bytes(content: bytes | str) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _encode(fields: Mapping[str, Any]) -> str:
    return urlencode({name: value for name, value in fields.items() if value is not None}, doseq=True)


def with_query(url: str, params: Mapping[str, Any]) -> str:
    """Adds parameters to a URL, which may already have some. A value of None is left out."""
    query = _encode(params)
    if not query:
        return url
    return f"{url}{'&' if '?' in url else '?'}{query}"


def request(method: str, url: str, **options: Unpack[Options]) -> Response:
    if unknown := options.keys() - Options.__optional_keys__:
        raise TypeError(f"a request takes no option `{min(unknown)}`")

    headers = {name.lower(): value for name, value in options.get("headers", {}).items()}
    if "bearer" in options:
        headers["authorization"] = f"Bearer {options['bearer']}"
    if "auth" in options:
        headers["authorization"] = f"Basic {base64.b64encode(':'.join(options['auth']).encode()).decode()}"

    body = options.get("content", b"")
    if "json" in options:
        body = to_json(options["json"])
        headers.setdefault("content-type", "application/json")
    elif "data" in options:
        body = _encode(options["data"])
        headers.setdefault("content-type", "application/x-www-form-urlencoded")

    sent = Request(method.upper(), with_query(url, options.get("params", {})), headers, _as_bytes(body))
    received = _host.call("http", "send", _Received, sent)
    joined: dict[str, str] = {}
    for name, value in received.headers:
        joined[name] = f"{joined[name]}, {value}" if name in joined else value
    return Response(received.status, content=received.body, headers=joined, url=received.url)


def get(url: str, **options: Unpack[Options]) -> Response:
    return request("GET", url, **options)


def head(url: str, **options: Unpack[Options]) -> Response:
    return request("HEAD", url, **options)


def post(url: str, **options: Unpack[Options]) -> Response:
    return request("POST", url, **options)


def put(url: str, **options: Unpack[Options]) -> Response:
    return request("PUT", url, **options)


def patch(url: str, **options: Unpack[Options]) -> Response:
    return request("PATCH", url, **options)


def delete(url: str, **options: Unpack[Options]) -> Response:
    return request("DELETE", url, **options)
