"""Turns the SDK's dataclasses into plain data in the contract's shape, and back, by their annotations.

A record is a dict, a mapping a list of pairs, and a variant a `Case`. `Any` stands for JSON text.
"""

import dataclasses
import json
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

_CASES_OF_BUILT_INS: dict[type, str] = {str: "Text", float: "Number"}


class Case(NamedTuple):
    name: str
    payload: Any


class Member(NamedTuple):
    name: str
    hint: Any
    extension: str | None
    is_json: bool


@dataclasses.dataclass
class Record:
    """A record of the contract that can grow."""

    extensions: dict[str, str] = dataclasses.field(default_factory=dict, kw_only=True, repr=False)
    """Extensions for which this SDK has no field, each as it is sent."""


def extension(name: str, *, is_json: bool = True, empty: type | None = None) -> Any:
    """A field that travels as an extension, and is left out while it is None or False."""
    metadata = {"extension": name, "is_json": is_json}
    return dataclasses.field(default_factory=empty or NoneType, kw_only=True, metadata=metadata)


@cache
def members(record: Any) -> tuple[Member, ...]:
    hints = get_type_hints(record)
    return tuple(
        Member(one.name, hints[one.name], one.metadata.get("extension"), one.metadata.get("is_json", True))
        for one in dataclasses.fields(record)
    )


@cache
def shape(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """An annotation's class and its arguments. The class of any union is `Union`."""
    origin = get_origin(hint) or hint
    return (Union if origin is UnionType else origin), get_args(hint)


def to_json(value: Any) -> str:
    """Strict JSON, in which a dataclass is an object."""
    return json.dumps(value, allow_nan=False, separators=(",", ":"), default=_as_object)


def _as_object(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    raise TypeError(f"{type(value).__name__} is not JSON")


def _case_name(option: type) -> str:
    return _CASES_OF_BUILT_INS.get(option) or str(getattr(option, "_case", option.__name__))


def _fits(value: Any, kind: Any) -> bool:
    if kind in (int, float):
        return isinstance(value, int | kind) and not isinstance(value, bool)
    return isinstance(value, list | tuple if kind is list else kind)


def to_plain(value: Any, hint: Any, path: str) -> Any:
    """Raises a `TypeError` that names the field, where the bindings would only panic."""
    if hint is Any:
        try:
            return to_json(value)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{path} must be JSON: {error}") from None

    kind, arguments = shape(hint)
    if kind is Union:
        return _union_to_plain(value, arguments, path)
    if kind is Literal:
        if value not in arguments:
            raise TypeError(f"{path} must be one of {', '.join(arguments)}")
        return value
    if not _fits(value, kind):
        raise TypeError(f"{path} must be of type {kind.__name__}, not {type(value).__name__}")

    if kind is str and not value.isascii():
        # A lone surrogate, which JSON can bring in, has no UTF-8.
        value.encode()
    if kind is list:
        return [to_plain(item, arguments[0], f"{path}[{index}]") for index, item in enumerate(value)]
    if kind is tuple:
        return tuple(to_plain(item, item_hint, path) for item, item_hint in zip(value, arguments, strict=True))
    if kind is dict:
        return [
            (to_plain(key, str, f"a key of {path}"), to_plain(item, arguments[1], f"{path}[{key!r}]"))
            for key, item in value.items()
        ]
    if dataclasses.is_dataclass(kind):
        return _record_to_plain(value, kind, path)
    return value


def _union_to_plain(value: Any, arguments: tuple[Any, ...], path: str) -> Any:
    if value is None and NoneType in arguments:
        return None
    options = [option for option in arguments if option is not NoneType]
    if len(options) == 1:
        return to_plain(value, options[0], path)
    for option in options:
        if _fits(value, option):
            return Case(_case_name(option), to_plain(value, option, path))
    names = " or ".join(option.__name__ for option in options)
    raise TypeError(f"{path} must be of type {names}, not {type(value).__name__}")


def _record_to_plain(value: Any, record: Any, path: str) -> dict[str, Any]:
    plain = {}
    for member in members(record):
        item = getattr(value, member.name)
        converted = to_plain(item, member.hint, f"{path}.{member.name}")
        if member.extension is None:
            plain[member.name] = converted
        elif item is not None and item is not False:
            plain["extensions"].append((member.extension, to_json(item) if member.is_json else item))
    if hasattr(value, "_finish"):
        value._finish(plain)
    return plain


def from_plain(plain: Any, hint: Any) -> Any:
    if hint is Any:
        return json.loads(plain)
    if plain is None:
        return None

    kind, arguments = shape(hint)
    if kind is Union:
        options = [option for option in arguments if option is not NoneType]
        if not isinstance(plain, Case):
            return from_plain(plain, options[0])
        if plain.name == "Empty":
            return None
        return _case_from_plain(plain.payload, next(one for one in options if _case_name(one) == plain.name))
    if kind is list:
        return [from_plain(item, arguments[0]) for item in plain]
    if kind is dict:
        # The server reads the first value of a repeated name, so the plugin must too.
        mapping: dict[str, Any] = {}
        for key, item in plain:
            if key not in mapping:
                mapping[key] = from_plain(item, arguments[1])
        return mapping
    if dataclasses.is_dataclass(kind):
        return _record_from_plain(plain, kind)
    return plain


def _case_from_plain(payload: Any, option: Any) -> Any:
    if isinstance(payload, dict) or not dataclasses.is_dataclass(option):
        return from_plain(payload, option)
    record: Any = option
    items = payload if isinstance(payload, tuple) else (payload,)
    return _record_from_plain({member.name: item for member, item in zip(members(record), items, strict=False)}, record)


def _record_from_plain(plain: dict[str, Any], record: Any) -> Any:
    values: dict[str, Any] = {}
    for member in members(record):
        if member.extension is None:
            if member.name in plain:
                values[member.name] = from_plain(plain[member.name], member.hint)
        elif member.extension in values["extensions"]:
            text = values["extensions"].pop(member.extension)
            values[member.name] = _extension_value(text, member)
    return record(**values)


def _extension_value(text: str, member: Member) -> Any:
    if not member.is_json:
        return text
    value = json.loads(text)
    kind, options = shape(member.hint)
    if kind is Union and isinstance(value, dict) and dataclasses.is_dataclass(options[0]):
        return known_fields(options[0], value)
    return value


def known_fields(record: Any, values: dict[str, Any]) -> Any:
    """A flat dataclass from a JSON object, to which a later release may have added members."""
    return record(**{member.name: values[member.name] for member in members(record) if member.name in values})
