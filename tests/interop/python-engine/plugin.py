"""Exports each optional interface, and has a route for each capability and each thing that can go wrong."""

import importlib
import random
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import mortise_sdk as sdk
import phonenumbers
from mortise_sdk import (
    accounts,
    jwt,
    log,
    own_key,
    passwords,
    routes,
    storage,
    tcp,
    throttle,
    users,
)


@dataclass
class Config:
    url: sdk.BaseUrl


def number(request: routes.Request) -> str:
    parsed = phonenumbers.parse(request.param("text") or "", "DE")
    return phonenumbers.format_number(parsed, phonenumbers.PhoneNumberFormat.E164)


def stored(_: routes.Request) -> list[Any]:
    storage.set("key", "value", 60)
    return [(storage.take("key") or b"").decode(), storage.get("key"), storage.increment("count", -2, 60)]


def throttled(_: routes.Request) -> str:
    try:
        for _attempt in range(2):
            throttle.hit("key", 1, 60)
    except sdk.RetryAfter as error:
        return type(error).__name__
    return "not throttled"


def signed(_: routes.Request) -> Any:
    token = own_key.sign_jwt("RS256", {"sub": "kim"})
    pem = own_key.public_key().pem
    return jwt.verify(token, algorithms=["RS256"], issuer=None, audience=None, pem=pem, optional_expiry=True)


def connected(request: routes.Request) -> str:
    connection = tcp.Connection("127.0.0.1", int(request.param("port") or ""))
    connection.write(b"GET / HTTP/1.0\r\n\r\n")
    return connection.read().decode().split()[1]


ROUTES: dict[str, Callable[[routes.Request], Any]] = {
    "/number": number,
    "/date": lambda _: datetime.strptime("3 March 2031", "%d %B %Y").date().isoformat(),
    "/late": lambda _: [str(importlib.import_module("fractions").Fraction(2, 4)), "€".encode("cp1252").hex()],
    "/random": lambda _: random.random(),
    "/storage": stored,
    "/throttle": throttled,
    "/sign": signed,
    "/tcp": connected,
    "/accounts": lambda _: [accounts.resolve("nobody"), accounts.credentials("nobody"), passwords.verify(None, "x")],
    "/users": lambda _: [user.username for user in users.search().items],
    "/url": lambda _: routes.url("/url"),
    "/socket": lambda _: importlib.import_module("socket").socket(),
    "/unasked": lambda _: sdk.mail.send("kim@example.org", "Hello", "Hello"),
    "/range": lambda _: storage.set("key", "value", -1),
}


class Everything(
    sdk.Strategy[Config],
    sdk.Hook[Config],
    sdk.Revalidation,
    sdk.SyncCredentials,
    sdk.ConnectionTest,
    sdk.DirectoryListing,
    sdk.PersonLookup,
    sdk.PasswordScreening,
    sdk.Routes,
    sdk.Scheduled,
):
    manifest = sdk.Manifest.form_strategy(
        "everything",
        "1.0.0",
        needs=[
            "accounts",
            "jwt",
            "log",
            "own-key",
            "passwords",
            "signing",
            "sms",
            "storage",
            "tcp",
            "throttle",
            "users",
        ],
        wants=["users:read"],
    )

    def step(self, step: sdk.Step) -> sdk.Reply:
        name = step.field("username")
        if name is None:
            return sdk.Form([sdk.Field.username("username", "Name")], remember={"asked": True})
        roles: Any = 7 if name == "mistyped" else []
        credential = sdk.Credential("one", "One").holding({"count": 1})
        profile = sdk.Profile(username=name, groups=roles, attributes={"locale": "de"})
        return sdk.Authenticated(name, profile, credential_changes=[credential])

    def serve(self, request: routes.Request) -> routes.Response:
        return routes.Response.json(ROUTES[request.path](request))

    def run_job(self) -> int:
        log.info("the job has run")
        return 3600

    def run(self, event: sdk.HookEvent) -> sdk.Verdict:
        return sdk.Allow()

    def screen_password(self, event: sdk.HookEvent, password: str) -> sdk.Verdict:
        return sdk.Deny("That one is known.") if "breached" in password else sdk.Allow()

    def revalidate(self, subject: str) -> sdk.Profile | None:
        return sdk.Profile(username=subject)

    def refresh(self, tokens: sdk.ProviderTokens) -> sdk.ProviderTokens:
        return tokens

    def sites(self) -> list[sdk.ImsSite]:
        return [sdk.ImsSite("tracker", self.config.url)]

    def test_connection(self, callback_url: str) -> list[sdk.Check]:
        return [sdk.Check("Service", "not-tried", "There is none.")]

    def list_directory(self, push: Callable[[sdk.Person], None]) -> bool:
        push(sdk.Person("kim", sdk.Profile(username="kim")))
        return True

    def find_person(self, login: str) -> sdk.Person | None:
        return None
