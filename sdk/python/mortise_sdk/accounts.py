"""The identities of this instance, and of no other. Needs the capability `accounts`."""

from . import _host
from .signin import Credential, Profile


def resolve(login: str) -> str | None:
    """The subject of the user with this username or email address, in any letter case."""
    subject: str | None = _host.call("accounts", "resolve", str | None, login)
    return subject


def get_profile(subject: str) -> Profile | None:
    profile: Profile | None = _host.call("accounts", "get_profile", Profile | None, subject)
    return profile


def credentials(subject: str) -> list[Credential]:
    """Oldest first. Password hashes are never among them."""
    return _host.call("accounts", "credentials", list[Credential], subject)
