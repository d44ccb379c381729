"""The tenant's groups. Needs what `users` needs and, to change who is in one, `mortise:group:NAME`."""

from dataclasses import dataclass, field
from typing import Any

from . import _management
from ._management import Page, perform
from ._records import known_fields


@dataclass
class Group:
    id: str
    name: str
    description: str | None = None
    roles: list[str] = field(default_factory=list)
    parent: str | None = None


@dataclass
class Member:
    id: str
    username: str | None = None
    email: str | None = None
    display_name: str | None = None


def get(group_id: str) -> Group | None:
    return _management.find(Group, "get-group", group=group_id)


def search(**query: Any) -> Page[Group]:
    """A page of groups, by `q`, `cursor` and `limit`."""
    return _management.page(Group, "list-groups", **query)


def find(name: str) -> Group | None:
    """The group with exactly this name."""
    cursor = None
    while True:
        page = search(q=name, cursor=cursor, limit=500)
        for group in page.items:
            if group.name == name:
                return group
        cursor = page.next_cursor
        if cursor is None:
            return None


def members(group_id: str, cursor: str | None = None) -> Page[Member]:
    """A page of a group's own members, without those of its subgroups."""
    return _management.page(Member, "list-members", group=group_id, cursor=cursor)


def create(name: str, **fields: Any) -> Group:
    """`fields` are the others of `POST /v1/admin/groups`."""
    group: Group = known_fields(Group, perform("create-group", name=name, **fields))
    return group


def change(group_id: str, **patch: Any) -> None:
    perform("change-group", group=group_id, patch=patch)


def delete(group_id: str) -> None:
    perform("delete-group", group=group_id)


def add_member(group_id: str, user_id: str, *, expires_at: str | None = None) -> None:
    """`expires_at` is a time as in RFC 3339."""
    terms = {} if expires_at is None else {"expires_at": expires_at}
    perform("add-member", group=group_id, user=user_id, **terms)


def remove_member(group_id: str, user_id: str) -> None:
    perform("remove-member", group=group_id, user=user_id)
