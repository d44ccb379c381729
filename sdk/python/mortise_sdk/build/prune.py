"""Empties the interpreter's functions that no call can reach, so that the server need not compile them.

The component is a snapshot, taken after the interpreter has started. What starts it is a few huge functions, and
the time to compile a function grows faster than its size. An emptied function traps.
"""

from collections.abc import Iterator

_HEADER_BYTES = 8
_CORE_MODULE_SECTION = 1
_CUSTOM_SECTION = 0
_CODE_SECTION = 10
_FUNCTION_NAMES = 1
# No locals, `unreachable`, `end`.
_TRAP = b"\x00\x00\x0b"
_START_AND_END = ("__wasm_apply_data_relocs", "_PyUnicode_InitStaticStrings", "add_ast_annotations", "_PyAST_Fini")


def _read_number(data: bytes, position: int) -> tuple[int, int]:
    """An unsigned LEB128, and the position after it."""
    number = 0
    shift = 0
    while True:
        byte = data[position]
        position += 1
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            return number, position


def _read_sized(data: bytes, position: int) -> tuple[bytes, int]:
    size, start = _read_number(data, position)
    return data[start : start + size], start + size


def _number(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _number(number >> 7)


def _sized(data: bytes) -> bytes:
    return _number(len(data)) + data


def _sections(data: bytes, position: int = _HEADER_BYTES) -> Iterator[tuple[int, bytes]]:
    while position < len(data):
        kind = data[position]
        content, position = _read_sized(data, position + 1)
        yield kind, content


def _function_names(module: bytes) -> dict[int, str]:
    names = {}
    for kind, content in _sections(module):
        if kind != _CUSTOM_SECTION or not content.startswith(_sized(b"name")):
            continue
        entries = dict(_sections(content, len(_sized(b"name")))).get(_FUNCTION_NAMES, b"\x00")
        count, position = _read_number(entries, 0)
        for _ in range(count):
            index, position = _read_number(entries, position)
            name, position = _read_sized(entries, position)
            names[index] = name.decode()
    return names


def _unreachable(names: dict[int, str], keep_sqlite: bool) -> set[int]:
    indices = {index for index, name in names.items() if name in _START_AND_END}
    # SQLite is one source file, so its functions lie together, also those without its prefix.
    sqlite = [index for index, name in names.items() if name.startswith("sqlite3")]
    if sqlite and not keep_sqlite:
        together = range(min(sqlite), max(sqlite) + 1)
        if not any(names.get(index, "").startswith(("Py", "_Py")) for index in together):
            indices.update(together)
    return indices


def _prune_module(module: bytes, keep_sqlite: bool) -> bytes:
    names = _function_names(module)
    if "_PyUnicode_InitStaticStrings" not in names.values() or max(names) + 1 != len(names):
        return module
    unreachable = _unreachable(names, keep_sqlite)

    parts = [module[:_HEADER_BYTES]]
    for kind, content in _sections(module):
        if kind == _CODE_SECTION:
            count, position = _read_number(content, 0)
            bodies = [_number(count)]
            # Imported functions come first in the numbering, and each function has a name.
            for index in range(len(names) - count, len(names)):
                body, position = _read_sized(content, position)
                bodies.append(_sized(_TRAP if index in unreachable else body))
            content = b"".join(bodies)
        parts += [bytes([kind]), _sized(content)]
    return b"".join(parts)


def prune(component: bytes, *, keep_sqlite: bool) -> bytes:
    parts = [component[:_HEADER_BYTES]]
    for kind, content in _sections(component):
        if kind == _CORE_MODULE_SECTION:
            content = _prune_module(content, keep_sqlite)
        parts += [bytes([kind]), _sized(content)]
    return b"".join(parts)
