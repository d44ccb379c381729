"""Verifies another issuer's JSON Web Tokens. Needs the capability `jwt`."""

from dataclasses import dataclass
from typing import Any

from . import _host
from ._records import Case, Record, extension


@dataclass
class _Expectation(Record):
    algorithms: list[str]
    issuer: str | None
    audience: str | None
    leeway_seconds: int
    optional_expiry: bool = extension("optional-expiry", empty=bool)


def verify(
    token: str,
    *,
    algorithms: list[str],
    issuer: str | None,
    audience: str | None,
    jwks_url: str | None = None,
    pem: str | None = None,
    leeway_seconds: int = 60,
    optional_expiry: bool = False,
) -> dict[str, Any]:
    """The claims of a token that is signed and in date, or `Refused`. None leaves `iss` or `aud` to the caller."""
    if (jwks_url is None) == (pem is None):
        raise TypeError("give either `jwks_url` or `pem`")
    keys = Case("JwksUrl", jwks_url) if pem is None else Case("Pem", pem)
    expected = _Expectation(algorithms, issuer, audience, leeway_seconds, optional_expiry=optional_expiry)
    claims: dict[str, Any] = _host.call("jwt", "verify", Any, token, keys, expected)
    return claims
