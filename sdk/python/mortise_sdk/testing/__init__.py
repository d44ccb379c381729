"""Runs a plugin under pytest, with no server and no network.

    guests = Instance(Guests, {"phrase": "open sesame"})
    assert guests.sign_in().submit(username="ada", password="open sesame") == Authenticated("ada")

The rules on capabilities, hosts, types and credential versions hold, but the caps on memory and time do not. An
exception of the plugin reaches the test as it is.
"""

import dataclasses
import io
import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from typing import Any, Generic, TypeVar, get_type_hints
from urllib.parse import urlencode, urlsplit

from .. import _describe, _host, ims, job, routes
from .._records import to_json, to_plain
from ..config import parse
from ..hooks import HookEvent, Verdict
from ..messages import Event, Outgoing
from ..plugin import Connector, DirectoryListing, Hook, Listener, Plugin, Routes, Scheduled, Sender, Strategy
from ..signin import (
    Authenticated,
    Callback,
    Credential,
    Person,
    Profile,
    Purpose,
    RemoveCredential,
    Reply,
    Start,
    Step,
    Submission,
)
from .host import ORIGIN, FakeHost

__all__ = ["FakeHost", "Flow", "Instance"]

P = TypeVar("P", bound=Plugin[Any])
T = TypeVar("T")


def _hosts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str) and value.startswith(("https://", "http://")):
        url = urlsplit(value)
        yield f"{url.hostname}:{url.port or (443 if url.scheme == 'https' else 80)}"
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _hosts_in(item)


class _Printed(io.StringIO):
    """Adds what a plugin prints to its log, line by line, as the server does."""

    def __init__(self, lines: list[str]) -> None:
        super().__init__()
        self._lines = lines
        self._unfinished = ""

    def write(self, text: str) -> int:
        *finished, self._unfinished = (self._unfinished + text).split("\n")
        self._lines.extend(line for line in finished if line)
        return len(text)

    def close(self) -> None:
        self.write("\n")
        super().close()


class Instance(FakeHost, Generic[P]):
    """A configured plugin of any kind. A configuration that the server would refuse raises `BadConfiguration`."""

    def __init__(self, plugin_type: type[P], config: dict[str, Any] | None = None) -> None:
        _describe.manifest(plugin_type)
        super().__init__([*plugin_type.manifest.reaches, *_hosts_in(config)])
        self._plugin_type = plugin_type
        self._config = to_json(config or {})
        self._fresh().check()

    def _fresh(self) -> P:
        return self._plugin_type(parse(self._plugin_type.config_type, json.loads(self._config), strict=True))

    def call(self, action: Callable[[P], T]) -> T:
        """Calls any method with the capabilities lent, as in `call(lambda plugin: plugin.revalidate("ada"))`."""
        token = _host.current.set(_host.Lender(self._plugin_type.manifest.needs, self._lend))
        printed = _Printed(self.log_lines)
        try:
            with printed, redirect_stdout(printed), redirect_stderr(printed):
                return action(self._fresh())
        finally:
            _host.current.reset(token)

    def _invoke(self, declared: Callable[..., T], *arguments: Any) -> T:
        """Holds the result to the type that the kind declares, as a component does."""
        result: T = self.call(lambda plugin: getattr(plugin, declared.__name__)(*arguments))
        returns = get_type_hints(declared)["return"]
        if returns is not type(None):
            to_plain(result, returns, f"{declared.__name__}()")
        return result

    def sign_in(self, purpose: Purpose = "sign-in", **facts: Any) -> "Flow":
        """Begins a flow. `facts` are fields of `Step`, such as `expected_subject` or `max_age`."""
        return Flow(self, purpose, facts)

    def run(self, point: str, username: str | None = None, **facts: Any) -> Verdict:
        """Asks a hook, as in `run("before-sign-in", "ada")`. `facts` are fields of `HookEvent`."""
        if username is not None:
            facts.setdefault("profile", Profile(username=username))
        return self._invoke(Hook.run, HookEvent(point, **facts))

    def deliver(self, kind: str, data: dict[str, Any]) -> None:
        """Tells a listener of an event."""
        event = Event(secrets.token_hex(8), kind, "2030-01-01T00:00:00Z", data)
        self._invoke(Listener.handle, event)

    def send(self, to: str, text: str, subject: str | None = None) -> None:
        """Gives a sender a mail or, if `to` is a number, a text message."""
        message = Outgoing(secrets.token_hex(8), "sms" if to.startswith("+") else "mail", to, text, subject=subject)
        self._invoke(Sender.send, message)

    def read(self, project: str, selection: ims.Selection | None = None) -> ims.Page:
        """A connector's first page; by default, of everything."""
        return self._invoke(Connector.read, ims.Context(project), ims.Query(selection or ims.ChangedSince()))

    def apply(self, project: str, operation: ims.Operation) -> ims.Receipt:
        return self._invoke(Connector.apply, ims.Context(project), ims.Write(operation, secrets.token_hex(8), 0))

    def serve(self, request: routes.Request) -> routes.Response:
        return self._invoke(Routes.serve, request)

    def run_job(self) -> int:
        return self._invoke(Scheduled.run_job)

    def run_and_report(self, order: job.Order | None = None) -> job.Outcome:
        return self._invoke(Scheduled.run_and_report, order)

    def list_directory(self) -> list[Person]:
        people: list[Person] = []
        self._invoke(DirectoryListing.list_directory, people.append)
        to_plain(people, list[Person], "people")
        return people

    def _store(self, proof: Authenticated) -> None:
        held = self.credentials[proof.subject]
        for change in proof.credential_changes:
            if isinstance(change, RemoveCredential):
                _require_unchanged(held, change.credential)
                del held[change.credential.id]
            elif isinstance(change, Credential):
                _require_unchanged(held, change)
                held[change.id] = dataclasses.replace(change, version=change.version + 1)
            else:
                self.passwords[proof.subject] = change.password
        self.profiles[proof.subject] = proof.profile


def _require_unchanged(held: dict[str, Credential], read: Credential) -> None:
    if read.version != (held[read.id].version if read.id in held else 0):
        raise AssertionError(f"the credential `{read.id}` has changed since it was read, so nobody is signed in")


class Flow:
    """One sign-in. Each method takes a step, and returns the plugin's reply."""

    def __init__(self, instance: Instance[Any], purpose: Purpose, facts: dict[str, Any]) -> None:
        self._instance = instance
        handle = secrets.token_urlsafe()
        step = Step(
            input=Start(), purpose=purpose, origin=ORIGIN, callback_url=f"{ORIGIN}/callback", flow_handle=handle
        )
        self._next = dataclasses.replace(step, **facts)

    def start(self) -> Reply:
        return self._step(Start())

    def submit(self, **fields: str) -> Reply:
        return self._step(Submission(fields))

    def press(self, action: str) -> Reply:
        return self._step(Submission({}, action))

    def callback(self, **params: str) -> Reply:
        """Comes back from the provider. Unless it is given, `state` is the flow's handle."""
        return self._step(Callback("GET", urlencode({"state": self._next.flow_handle} | params)))

    def _step(self, given: Start | Submission | Callback) -> Reply:
        reply = self._instance._invoke(Strategy.step, dataclasses.replace(self._next, input=given))
        remembered = getattr(reply, "remember", None)
        self._next.state = None if remembered is None else to_json(remembered).encode()
        if isinstance(reply, Authenticated):
            if self._next.expected_subject not in (None, reply.subject):
                raise AssertionError(f"the server expects `{self._next.expected_subject}`, and refuses any other")
            self._instance._store(reply)
        return reply
