"""Between plain data and the generated bindings."""

import dataclasses
import sys
from enum import Enum
from functools import cache
from importlib import import_module
from types import NoneType
from typing import Any, Union, get_type_hints

from .. import errors
from .._records import Case, from_plain, members, shape, to_plain

Err: Any = import_module("componentize_py_types").Err

_INTERFACES = {
    "http": "plugin_http",
    "tcp": "plugin_tcp",
    "jwt": "plugin_jwt",
    "mail": "plugin_mail",
    "throttle": "plugin_throttle",
    "storage": "plugin_storage",
    "log": "plugin_log",
    "accounts": "signin_accounts",
    "passwords": "signin_passwords",
    "sms": "messages_sms",
    "signing": "signing_signer",
    "own-key": "signing_own_key",
    "users": "management_operations",
    "routes": "routes_context",
    "sink": "directory_sink",
}
# The bindings panic at a number that does not fit, and their annotations do not give the width.
_I64 = range(-(2**63), 2**63)
_RANGES = {"at": _I64, "intended_at": _I64, "by": range(-(2**31), 2**31), "version": range(2**64), "port": range(2**16)}
_U32 = range(2**32)
_ERRORS_WITH_TEXT = (errors.Refused, errors.CredentialsDead, errors.NotFound, errors.OutcomeUnknown, errors.Unavailable)


def module_name(interface: str) -> str:
    return f"wit_world.imports.mortise_{interface}_1_0_0"


@cache
def hints(function: Any) -> dict[str, Any]:
    return get_type_hints(function)


@cache
def _cases(variant: Any) -> dict[str, Any]:
    return {option.__name__.partition("_")[2]: option for option in shape(variant)[1]}


def lower(plain: Any, hint: Any, name: str = "a number") -> Any:
    """Plain data as the generated type `hint`."""
    kind, arguments = shape(hint)
    if kind is Union:
        if plain is None and NoneType in arguments:
            return None
        if len(arguments) == 2 and NoneType in arguments:
            return lower(plain, arguments[0], name)
        return _lower_case(plain or Case("Empty", None), hint)
    if kind is list:
        return [lower(item, arguments[0]) for item in plain]
    if kind is tuple:
        items = plain.values() if isinstance(plain, dict) else plain
        return tuple(lower(item, item_hint) for item, item_hint in zip(items, arguments, strict=True))
    if kind in (str, bytes, bool, int, float):
        return _lower_scalar(plain, kind, name)
    if issubclass(kind, Enum):
        return kind[plain.upper().replace("-", "_")]

    fields = members(kind)
    if isinstance(plain, tuple):
        plain = {member.name: item for member, item in zip(fields, plain, strict=True)}
    return kind(*(lower(plain[member.name], member.hint, member.name) for member in fields))


def _lower_scalar(plain: Any, kind: type, name: str) -> Any:
    to_plain(plain, kind, name)
    if kind is int and plain not in _RANGES.get(name, _U32):
        raise ValueError(f"{name} is out of range: {plain}")
    return float(plain) if kind is float else plain


def _lower_case(case: Case, variant: Any) -> Any:
    option = _cases(variant)[case.name]
    if not members(option):
        return option()
    hint = members(option)[0].hint
    payload = case.payload
    # The SDK wraps a bare payload in a class with one field, such as `Deny`.
    if isinstance(payload, dict) and len(payload) == 1:
        (payload,) = payload.values()
    return option(lower(payload, hint))


def lift(value: Any) -> Any:
    """A value of the bindings as plain data."""
    if value is None or isinstance(value, str | bytes | int | float):
        return value
    if isinstance(value, list | tuple):
        return type(value)(map(lift, value))
    if isinstance(value, Enum):
        return value.name.lower().replace("_", "-")
    if not dataclasses.is_dataclass(value):
        return value

    name, _, case = type(value).__name__.partition("_")
    fields = {field: lift(item) for field, item in vars(value).items()}
    if case:
        return Case(case, fields.get("value"))
    return (fields["name"], fields["value"]) if name == "Extension" else fields


def lower_error(error: errors.MortiseError) -> Any:
    types = sys.modules[module_name("plugin_types")]
    if isinstance(error, errors.RetryAfter):
        return types.Error_RetryAfter(max(0, min(int(error.seconds), _U32[-1])))
    if isinstance(error, errors.BadConfiguration):
        return types.Error_BadConfiguration(lower_problem(error.problem))
    kind = next((one for one in _ERRORS_WITH_TEXT if isinstance(error, one)), errors.Unavailable)
    return getattr(types, f"Error_{kind.__name__}")(_as_text(error))


def lower_problem(problem: errors.Problem) -> Any:
    return sys.modules[module_name("plugin_types")].Problem(_as_text(problem.field), _as_text(problem.message))


def _as_text(value: object) -> str:
    return str(value).encode(errors="replace").decode()


def _lift_error(value: Any) -> errors.MortiseError:
    case = lift(value)
    if case.name == "BadConfiguration":
        return errors.BadConfiguration(**case.payload)
    error: errors.MortiseError = getattr(errors, case.name)(case.payload)
    return error


def call_host(capability: str, name: str, returns: Any, arguments: tuple[Any, ...]) -> Any:
    module = sys.modules[module_name(_INTERFACES[capability])]
    function = getattr(module.Connection if capability == "tcp" else module, name)
    parameters = [(parameter, hint) for parameter, hint in hints(function).items() if parameter != "return"]

    # A connection's methods take it as `self`, which has no annotation.
    lowered = list(arguments[: len(arguments) - len(parameters)])
    for argument, (parameter, hint) in zip(arguments[len(lowered) :], parameters, strict=True):
        if dataclasses.is_dataclass(argument):
            argument = to_plain(argument, type(argument), parameter)
        lowered.append(lower(argument, hint, parameter))

    try:
        result = function(*lowered)
    except Err as error:
        raise _lift_error(error.value) from None
    return from_plain(lift(result), returns)
