"""A stand-in for the server's capabilities, with no network."""

import json
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import urlsplit

from .. import http, mail, sms
from .._records import Case
from ..errors import MortiseError, NotFound, Refused, RetryAfter
from ..signin import Credential, Profile
from ..users import User

Answer = http.Response | MortiseError | Callable[[http.Request], http.Response]
ORIGIN = "https://id.example.org"


class FakeHost:
    """Set the scene in its attributes, and read there what the plugin did."""

    def __init__(self, hosts: list[str]) -> None:
        self.requests: list[http.Request] = []
        self.mails: list[mail.Message] = []
        self.texts: list[sms.TextMessage] = []
        self.log_lines: list[str] = []
        self.signed_out: list[str] = []
        self.profiles: dict[str, Profile] = {}
        """The instance's identities, by subject."""
        self.passwords: dict[str, str] = {}
        self.credentials: dict[str, dict[str, Credential]] = defaultdict(dict)
        """By subject, and then by id."""
        self.users: list[User] = []
        self.tokens: dict[str, dict[str, Any]] = {}
        """The claims of each token that `jwt.verify` takes as signed."""
        self._hosts = hosts
        self._answers: dict[tuple[str, str], Answer] = {}
        self._stubs: dict[str, Callable[..., Any]] = {}
        self._entries: dict[tuple[str, str], tuple[Any, float]] = {}
        self._now = 0.0

    def on(self, method: str, url: str, answer: Answer) -> None:
        """Answers requests to a URL, whatever their query. An error is raised in the plugin."""
        self._answers[method.upper(), url] = answer

    def stub(self, name: str, function: Callable[..., Any]) -> None:
        """Stands in for a function of the contract, such as `own-key.sign`, or an operation such as `create-group`."""
        self._stubs[name] = function

    def advance(self, seconds: float) -> None:
        """Moves the clock of `storage` and `throttle`."""
        self._now += seconds

    def _lend(self, capability: str, function: str, _returns: Any, arguments: tuple[Any, ...]) -> Any:
        name = f"{capability}.{function}"
        stand_in = self._stubs.get(name) or getattr(self, f"_{capability}_{function}", None)
        if stand_in is None:
            raise AssertionError(f'the test kit has no answer; give one with stub("{name}", ...)')
        return stand_in(*arguments)

    def _http_send(self, request: http.Request) -> Any:
        url = urlsplit(request.url)
        port = url.port or (443 if url.scheme == "https" else 80)
        if not any(
            fnmatchcase(name, host) for host in self._hosts for name in (f"{url.hostname}", f"{url.hostname}:{port}")
        ):
            raise Refused(f"{url.hostname} is neither in the manifest's `reaches` nor in the configuration")

        self.requests.append(request)
        answer = self._answers.get((request.method, request.url.partition("?")[0]))
        if answer is None:
            raise AssertionError(f"the test has no answer to {request.method} {request.url}; give one with on(...)")
        if isinstance(answer, MortiseError):
            raise answer
        response = answer(request) if callable(answer) else answer
        return http._Received(response.status_code, list(response.headers.items()), response.content, request.url)

    def _live(self, kind: str, key: str) -> tuple[Any, float] | None:
        entry = self._entries.get((kind, key))
        return entry if entry and entry[1] > self._now else None

    def _count(self, kind: str, key: str, by: int, seconds: int) -> int:
        count, end = self._live(kind, key) or (0, self._now + seconds)
        self._entries[kind, key] = (count + by, end)
        return int(count + by)

    def _storage_get(self, key: str) -> Any:
        entry = self._live("value", key)
        return entry[0] if entry else None

    def _storage_set(self, key: str, value: bytes, seconds: int) -> None:
        self._entries["value", key] = (value, self._now + seconds)

    def _storage_take(self, key: str) -> Any:
        value = self._storage_get(key)
        self._entries.pop(("value", key), None)
        return value

    def _storage_increment(self, key: str, by: int, seconds: int) -> int:
        return self._count("counter", key, by, seconds)

    def _throttle_hit(self, key: str, limit: int, seconds: int) -> None:
        if self._count("throttle", key, 1, seconds) > limit:
            raise RetryAfter(int(self._entries["throttle", key][1] - self._now))

    def _log_write(self, _level: str, message: str) -> None:
        self.log_lines.append(message)

    def _mail_send(self, message: mail.Message) -> None:
        self.mails.append(message)

    def _sms_send(self, message: sms.TextMessage) -> None:
        self.texts.append(message)

    def _accounts_resolve(self, login: str) -> str | None:
        for subject, profile in self.profiles.items():
            if login.lower() in (name.lower() for name in (profile.username, profile.email) if name):
                return subject
        return None

    def _accounts_get_profile(self, subject: str) -> Profile | None:
        return self.profiles.get(subject)

    def _accounts_credentials(self, subject: str) -> list[Credential]:
        return list(self.credentials[subject].values())

    def _passwords_verify(self, subject: str | None, password: str) -> bool:
        return subject is not None and self.passwords.get(subject) == password

    def _passwords_check_policy(self, password: str, _personal: list[str]) -> list[str]:
        return [] if len(password) >= 8 else ["It must have at least 8 characters."]

    def _jwt_verify(self, token: str, _keys: Case, expected: Any) -> Any:
        claims = self.tokens.get(token)
        if claims is None:
            raise Refused("the token's signature is wrong")
        if "exp" not in claims and not expected.optional_expiry:
            raise Refused("the token has no `exp`")
        if "exp" in claims and claims["exp"] + expected.leeway_seconds < time.time():
            raise Refused("the token has expired")
        if expected.issuer not in (None, claims.get("iss")):
            raise Refused("the token is from another issuer")
        audiences = claims["aud"] if isinstance(claims.get("aud"), list) else [claims.get("aud")]
        if expected.audience not in (None, *audiences):
            raise Refused("the token is for another audience")
        return claims

    def _routes_url(self) -> str:
        return f"{ORIGIN}/plugins/strategies/test"

    def _routes_end_sessions(self, subject: str) -> None:
        self.signed_out.append(subject)

    def _users_perform(self, operation: str, text: str) -> Any:
        arguments = json.loads(text)
        if operation in self._stubs:
            return self._stubs[operation](**arguments)
        if operation == "list-users":
            return {"items": [asdict(user) for user in self.users], "next_cursor": None}
        if operation not in ("get-user", "find-user", "change-user", "end-sessions"):
            raise AssertionError(f'the test kit has no answer; give one with stub("{operation}", ...)')

        user = self._find_user(arguments)
        if operation == "end-sessions":
            self.signed_out.append(user.id)
        for name, value in arguments.get("patch", {}).items():
            if name == "attributes":
                value = {key: item for key, item in (user.attributes | value).items() if item is not None}
            setattr(user, name, value)
        return asdict(user)

    def _find_user(self, arguments: dict[str, Any]) -> User:
        for user in self.users:
            logins = (user.id, user.username, user.email if user.email_verified else None)
            if arguments.get("user") == user.id or arguments.get("login", "") in logins:
                return user
        raise NotFound("there is no such user")
