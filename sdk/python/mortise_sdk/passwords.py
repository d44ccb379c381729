"""Passwords, hashed by the server. Needs the capability `passwords`."""

from collections.abc import Sequence

from . import _host


def verify(subject: str | None, password: str) -> bool:
    """With no subject it takes as long, and says no."""
    return _host.call("passwords", "verify", bool, subject, password)


def check_policy(password: str, personal: Sequence[str] = ()) -> list[str]:
    """The rules that a new password breaks, as sentences. `personal` is what it must not contain."""
    return _host.call("passwords", "check_policy", list[str], password, list(personal))
