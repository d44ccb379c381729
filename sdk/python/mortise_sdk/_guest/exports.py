"""The functions that the component exports. Each takes plain data, calls the plugin, and returns plain data."""

import json
from collections.abc import Callable
from typing import Any

from .. import _host, config, ims, job, routes
from .._records import Case, from_plain, to_json, to_plain
from ..hooks import HookEvent, Verdict
from ..messages import Event, Outgoing
from ..signin import Check, ImsSite, Person, Profile, ProviderTokens, Reply, Step

_BATCH_PEOPLE = 200
_BATCH_CHARACTERS = 512 * 1024


class Exports:
    def __init__(self, plugin_type: Any) -> None:
        self._plugin_type = plugin_type

    def _plugin(self, text: str, *, strict: bool = False) -> Any:
        return self._plugin_type(config.parse(self._plugin_type.config_type, json.loads(text), strict=strict))

    def check_config(self, text: str) -> Any:
        plugin = self._plugin(text, strict=True)
        plugin.check()
        return {"authority": to_plain(plugin.authority(), str | None, "authority"), "extensions": []}

    def step(self, request: Any) -> Any:
        reply = self._plugin(request["config"]).step(from_plain(request, Step))
        outcome = to_plain(reply, Reply, "reply")
        remembered = getattr(reply, "remember", None)
        expired = getattr(reply, "password_expired", None)
        return {
            "outcome": outcome,
            "state": None if remembered is None else to_json(remembered).encode(),
            # A server that does not know the extension counts a wrong guess.
            "wrong_guess": expired or getattr(reply, "wrong_guess", None),
            "extensions": [("password-expired", expired)] if expired else [],
        }

    def revalidate(self, text: str, subject: str) -> Any:
        profile = self._plugin(text).revalidate(subject)
        return Case("Gone", None) if profile is None else Case("Present", to_plain(profile, Profile, "profile"))

    def refresh(self, text: str, tokens: Any) -> Any:
        return to_plain(self._plugin(text).refresh(from_plain(tokens, ProviderTokens)), ProviderTokens, "tokens")

    def sites(self, text: str) -> Any:
        return to_plain(self._plugin(text).sites(), list[ImsSite], "sites")

    def ims_users_of(self, text: str, subject: str) -> Any:
        return to_plain(self._plugin(text).ims_users_of(subject), list[str], "ids")

    def test_connection(self, request: Any) -> Any:
        checks = self._plugin(request["config"]).test_connection(request["callback_url"])
        return to_plain(checks, list[Check], "checks")

    def list_directory(self, request: Any) -> Any:
        batch = _Batch()
        complete = self._plugin(request["config"]).list_directory(batch.push)
        batch.deliver()
        return {"complete": to_plain(complete, bool, "result_of_list_directory"), "extensions": []}

    def find_person(self, text: str, login: str) -> Any:
        return to_plain(self._plugin(text).find_person(login), Person | None, "person")

    def run(self, event: Any) -> Any:
        return to_plain(self._plugin(event["config"]).run(from_plain(event, HookEvent)), Verdict, "verdict")

    def screen_password(self, event: Any, password: str) -> Any:
        verdict = self._plugin(event["config"]).screen_password(from_plain(event, HookEvent), password)
        return to_plain(verdict, Verdict, "verdict")

    def handle(self, text: str, event: Any) -> None:
        self._plugin(text).handle(from_plain(event, Event))

    def send(self, text: str, message: Any) -> None:
        self._plugin(text).send(from_plain(message, Outgoing))

    def serve(self, request: Any) -> Any:
        response = self._plugin(request["config"]).serve(from_plain(request, routes.Request))
        return to_plain(response, routes.Response, "response")

    def run_job(self, request: Any) -> Any:
        order = json.loads(dict(request["extensions"]).get("order", "null"))
        return to_plain(self._plugin(request["config"]).run_and_report(order), job.Outcome, "result_of_run_job")

    def _connect(self, method: str, context: Any, *arguments: Any) -> Any:
        function: Callable[..., Any] = getattr(self._plugin(context["config"]), method)
        return function(from_plain(context, ims.Context), *arguments)

    def describe_project(self, context: Any) -> Any:
        return to_plain(self._connect("describe_project", context), ims.ProjectInfo, "project")

    def check_filter(self, context: Any, filter: str) -> None:
        self._connect("check_filter", context, filter)

    def read(self, context: Any, query: Any) -> Any:
        return to_plain(self._connect("read", context, from_plain(query, ims.Query)), ims.Page, "page")

    def apply(self, context: Any, write: Any) -> Any:
        return to_plain(self._connect("apply", context, from_plain(write, ims.Write)), ims.Receipt, "receipt")

    def find_write(self, context: Any, write: Any) -> Any:
        receipt = self._connect("find_write", context, from_plain(write, ims.Write))
        return to_plain(receipt, ims.Receipt | None, "receipt")

    def read_webhook(self, text: str, delivery: Any) -> Any:
        return to_plain(self._plugin(text).read_webhook(from_plain(delivery, ims.Delivery)), ims.Hint, "hint")


class _Batch:
    """Keeps a listing's deliveries within the server's limits on their length and size."""

    def __init__(self) -> None:
        self._people: list[Any] = []
        self._characters = 0

    def push(self, person: Person) -> None:
        plain = to_plain(person, Person, "person")
        self._people.append(plain)
        self._characters += len(repr(plain))
        if len(self._people) >= _BATCH_PEOPLE or self._characters >= _BATCH_CHARACTERS:
            self.deliver()

    def deliver(self) -> None:
        if self._people:
            _host.call("sink", "deliver", None, self._people)
        self._people = []
        self._characters = 0
