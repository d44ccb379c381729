"""The tenant's users. Needs the capability `users`, and the permission `users:read` or `users:write`."""

from dataclasses import dataclass, field
from typing import Any

from . import _management
from ._management import Page, perform
from ._records import known_fields


@dataclass
class User:
    id: str
    username: str | None = None
    email: str | None = None
    """Anyone can claim one, so look at `email_verified` too."""
    email_verified: bool = False
    display_name: str | None = None
    enabled: bool = True
    state: str = "active"
    attributes: dict[str, Any] = field(default_factory=dict)
    roles: list[str] = field(default_factory=list)
    effective_roles: list[str] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)


@dataclass
class Link:
    """A user's identity at an instance. It never holds a token or a credential."""

    instance: str
    subject: str
    authority: str = ""
    usable: bool = True
    sync: bool = False
    """Whether its instance is enabled, and has the switch `sync` on."""
    profile: dict[str, Any] = field(default_factory=dict)


def get(user_id: str) -> User | None:
    return _management.find(User, "get-user", user=user_id)


def find(login: str) -> User | None:
    """The user with this id, confirmed address or username."""
    return _management.find(User, "find-user", login=login)


def find_by_link(instance: str, subject: str) -> User | None:
    return _management.find(User, "find-linked-user", instance=instance, subject=subject)


def search(**query: Any) -> Page[User]:
    """A page of the users who meet a query of `GET /v1/admin/users`, as in `search(group="staff", cursor=...)`."""
    return _management.page(User, "list-users", **query)


def links(user_id: str) -> list[Link]:
    return [known_fields(Link, link) for link in perform("list-links", user=user_id)]


def create(**fields: Any) -> str:
    """Takes what `POST /v1/admin/users` does, as in `create(username="ada")`, and returns the new id."""
    user_id: str = perform("create-user", **fields)
    return user_id


def change(user_id: str, **patch: Any) -> None:
    """Applies a JSON merge patch, as in `change(user_id, enabled=False)`."""
    perform("change-user", user=user_id, patch=patch)


def end_sessions(user_id: str) -> None:
    """Signs a user out everywhere."""
    perform("end-sessions", user=user_id)
