"""A configuration is a dataclass. Its annotations give the JSON Schema, and a field's docstring the description."""

import ast
import dataclasses
import hashlib
import hmac
import inspect
import json
import textwrap
from enum import Enum
from functools import cache
from itertools import pairwise
from types import NoneType
from typing import Annotated, Any, Literal, Self, TypeVar, Union, get_type_hints

from . import _host
from ._records import Record, shape, to_json
from .errors import BadConfiguration

T = TypeVar("T")


@dataclasses.dataclass
class NoConfig:
    """The configuration of a plugin that has none."""


class Secret:
    """A secret in a configuration. The server never shows it again, and masks it in the plugin's log lines."""

    def __init__(self, value: str) -> None:
        self._value = value

    def __repr__(self) -> str:
        return "[secret]"

    def expose(self) -> str:
        return self._value

    def matches(self, guess: str) -> bool:
        """Compares digests, so that the time taken says nothing about how much of a guess was right."""
        own, guessed = (hashlib.sha256(text.encode()).digest() for text in (self._value, guess))
        return hmac.compare_digest(own, guessed)


class BaseUrl(str):
    """An `http` or `https` URL to which paths can be appended. The plugin may reach its host."""

    def __new__(cls, url: str) -> Self:
        scheme, _, rest = url.partition("://")
        if scheme not in ("https", "http"):
            raise ValueError("must be a URL that starts with https:// or http://")
        host, slash, path = rest.partition("/")
        if not host or "@" in host or any(character in "?#\\" or character <= " " for character in rest):
            raise ValueError("must be a URL with a host, and without a user, query, fragment or space")
        return super().__new__(cls, f"{scheme}://{host.lower()}{slash}{path}".rstrip("/"))


class RoleName(str):
    """One of the tenant's roles. The server refuses a name that is no role."""


@dataclasses.dataclass
class _JwtRequest(Record):
    key: str
    algorithm: str
    key_id: str | None
    claims: Any


class PrivateKey:
    """A private key, which the operator gives in PEM. It stays in the server, and the plugin holds a handle."""

    def __init__(self, handle: str) -> None:
        self._handle = handle

    def sign_jwt(self, algorithm: str, claims: dict[str, Any], key_id: str | None = None) -> str:
        """Needs the capability `signing`."""
        return _host.call("signing", "sign_jwt", str, _JwtRequest(self._handle, algorithm, key_id, claims))


_SCALARS: dict[Any, dict[str, Any]] = {
    str: {"type": "string"},
    bool: {"type": "boolean"},
    int: {"type": "integer"},
    float: {"type": "number"},
    Secret: {"type": "string", "format": "password", "writeOnly": True},
    BaseUrl: {"type": "string", "format": "uri"},
    RoleName: {"type": "string", "format": "mortise-role"},
    PrivateKey: {"type": "string", "format": "mortise-private-key", "writeOnly": True},
}
_JSON_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "string": ((str,), "a string"),
    "boolean": ((bool,), "true or false"),
    "integer": ((int,), "a whole number"),
    "number": ((int, float), "a number"),
    "array": ((list,), "a list"),
    "object": ((dict,), "a table"),
}


@dataclasses.dataclass(frozen=True)
class Schema:
    """Limits and further keywords, as in `Annotated[int, Schema(minimum=1)]`."""

    minimum: float | None = None
    maximum: float | None = None
    prominent: bool = False
    """Keeps an optional key in sight in the console's form."""


@cache
def _hints(record: Any) -> dict[str, Any]:
    hints = get_type_hints(record, include_extras=True)
    return {one.name: hints[one.name] for one in dataclasses.fields(record) if one.init}


def _has_default(one: dataclasses.Field[Any]) -> bool:
    return one.default is not dataclasses.MISSING or one.default_factory is not dataclasses.MISSING


def _is_optional(hint: Any) -> bool:
    kind, arguments = shape(hint)
    return _is_optional(arguments[0]) if kind is Annotated else NoneType in arguments


def _only_option(arguments: tuple[Any, ...]) -> Any:
    options = [option for option in arguments if option is not NoneType]
    if len(options) != 1:
        raise TypeError("a configuration takes no union but `X | None`")
    return options[0]


def _choices(hint: Any) -> list[Any] | None:
    kind, arguments = shape(hint)
    if kind is Literal:
        return list(arguments)
    if isinstance(kind, type) and issubclass(kind, Enum):
        return [member.value for member in kind]
    return None


def schema(hint: Any) -> dict[str, Any]:
    """The JSON Schema of an annotation, without references, so that a form can be drawn from it."""
    kind, arguments = shape(hint)
    if hint is Any:
        return {}
    if kind in _SCALARS:
        return dict(_SCALARS[kind])
    if kind is Annotated:
        return schema(arguments[0]) | _keywords(arguments[1:])
    if kind is Union:
        inner = schema(_only_option(arguments))
        if "enum" in inner:
            inner["enum"].append(None)
        return inner | {"type": [inner["type"], "null"]} if "type" in inner else inner
    if choices := _choices(hint):
        return _SCALARS[type(choices[0])] | {"enum": choices}
    if kind is list and arguments:
        return {"type": "array", "items": schema(arguments[0])}
    if kind is dict and arguments[:1] == (str,):
        return {"type": "object", "additionalProperties": schema(arguments[1])}
    if dataclasses.is_dataclass(kind):
        return _record_schema(kind)
    raise TypeError(f"a configuration cannot hold {hint}")


def _keywords(notes: tuple[Any, ...]) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    for note in notes:
        if isinstance(note, str):
            keywords["description"] = note
        elif isinstance(note, Schema):
            given = {"minimum": note.minimum, "maximum": note.maximum, "x-mortise-prominent": note.prominent or None}
            keywords |= {name: value for name, value in given.items() if value is not None}
    return keywords


def _record_schema(record: Any) -> dict[str, Any]:
    descriptions = _descriptions(record)
    properties = {}
    required = []
    for name, hint in _hints(record).items():
        try:
            properties[name] = schema(hint)
        except TypeError as error:
            raise TypeError(f"{record.__name__}.{name}: {error}") from None
        if name in descriptions:
            properties[name]["description"] = descriptions[name]

        one = record.__dataclass_fields__[name]
        if _has_default(one):
            properties[name] |= _default(one)
        elif not _is_optional(hint):
            required.append(name)
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}


def _default(one: dataclasses.Field[Any]) -> dict[str, Any]:
    value = one.default if one.default_factory is dataclasses.MISSING else one.default_factory()
    try:
        return {"default": json.loads(to_json(value.value if isinstance(value, Enum) else value))}
    except TypeError:
        # A secret is no JSON, and must not be shown.
        return {}


def _descriptions(record: type) -> dict[str, str]:
    """Python keeps a field's docstring only in the source."""
    found = {}
    for base in filter(dataclasses.is_dataclass, reversed(record.__mro__)):
        try:
            definition = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]
        except (OSError, TypeError, SyntaxError):
            continue
        for pair in pairwise(getattr(definition, "body", [])):
            match pair:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = " ".join(text.split())
    return found


def parse(record: type[T], value: Any, *, strict: bool = False) -> T:
    """Reads JSON data into a dataclass, or raises `BadConfiguration`. With `strict`, an unknown key is an error."""
    parsed: T = _parse(record, value, "", strict)
    return parsed


def _expect(json_type: str, value: Any, path: str) -> None:
    types, words = _JSON_TYPES[json_type]
    if type(value) not in types:
        raise BadConfiguration(path, f"must be {words}")


def _below(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key


def _parse(hint: Any, value: Any, path: str, strict: bool) -> Any:
    kind, arguments = shape(hint)
    if hint is Any:
        return value
    if kind in _SCALARS:
        _expect(_SCALARS[kind]["type"], value, path)
        try:
            return kind(value)
        except ValueError as error:
            raise BadConfiguration(path, str(error)) from None
    if kind is Annotated:
        parsed = _parse(arguments[0], value, path, strict)
        _check_limits(parsed, _keywords(arguments[1:]), path)
        return parsed
    if kind is Union:
        return None if value is None else _parse(_only_option(arguments), value, path, strict)
    if kind is list:
        _expect("array", value, path)
        return [_parse(arguments[0], item, f"{path}[{index}]", strict) for index, item in enumerate(value)]
    if kind is dict:
        _expect("object", value, path)
        return {key: _parse(arguments[1], item, _below(path, key), strict) for key, item in value.items()}
    if dataclasses.is_dataclass(kind):
        return _parse_record(kind, value, path, strict)

    choices = _choices(hint) or []
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise BadConfiguration(path, f"must be one of: {', '.join(map(str, choices))}")
    return value if kind is Literal else kind(value)


def _check_limits(value: Any, keywords: dict[str, Any], path: str) -> None:
    if value is None:
        return
    if "minimum" in keywords and value < keywords["minimum"]:
        raise BadConfiguration(path, f"must be at least {keywords['minimum']}")
    if "maximum" in keywords and value > keywords["maximum"]:
        raise BadConfiguration(path, f"must be at most {keywords['maximum']}")


def _parse_record(record: Any, given: Any, path: str, strict: bool) -> Any:
    _expect("object", given, path)
    hints = _hints(record)
    for key in given:
        if strict and key not in hints:
            raise BadConfiguration(_below(path, key), f"is unknown; the keys here are: {', '.join(hints) or 'none'}")

    values = {}
    for name, hint in hints.items():
        if name in given:
            values[name] = _parse(hint, given[name], _below(path, name), strict)
        elif not _has_default(record.__dataclass_fields__[name]):
            if not _is_optional(hint):
                raise BadConfiguration(_below(path, name), "is required")
            values[name] = None
    return record(**values)
