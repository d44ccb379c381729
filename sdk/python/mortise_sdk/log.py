"""Log lines with a level. Needs the capability `log`; `print` needs none."""

from . import _host


def debug(message: str) -> None:
    _host.call("log", "write", None, "debug", message)


def info(message: str) -> None:
    _host.call("log", "write", None, "info", message)


def warn(message: str) -> None:
    _host.call("log", "write", None, "warn", message)


def error(message: str) -> None:
    _host.call("log", "write", None, "error", message)
