"""A store that is private to the instance. Every entry expires. Needs the capability `storage`."""

from . import _host


def get(key: str) -> bytes | None:
    value: bytes | None = _host.call("storage", "get", bytes | None, key)
    return value


def set(key: str, value: bytes | str, ttl_seconds: int) -> None:
    _host.call("storage", "set", None, key, value.encode() if isinstance(value, str) else value, ttl_seconds)


def take(key: str) -> bytes | None:
    """Removes an entry and returns it. Of several callers, exactly one gets it."""
    value: bytes | None = _host.call("storage", "take", bytes | None, key)
    return value


def increment(key: str, by: int, ttl_seconds: int) -> int:
    """Adds to a counter atomically. It starts at zero, and expires that long after its first increment."""
    return _host.call("storage", "increment", int, key, by, ttl_seconds)
