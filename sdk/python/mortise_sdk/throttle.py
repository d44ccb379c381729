"""Limits how often something happens, across calls and nodes. Needs the capability `throttle`."""

from . import _host


def hit(key: str, limit: int, window_seconds: int) -> None:
    """Counts one event. Past `limit` in one window, it raises `RetryAfter`."""
    _host.call("throttle", "hit", None, key, limit, window_seconds)
