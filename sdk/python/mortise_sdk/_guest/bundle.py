"""Keeps files in memory, since a call has no file system and Python imports modules when it first needs them."""

import builtins
import io
import os
import sys
import typing
import zlib
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from types import ModuleType
from typing import Any, NoReturn

_files: dict[str, bytes] = {}
_folders: set[str] = set()
_open = io.open
_SKIPPED_FOLDERS = ("__pycache__", "test", "tests")
_SKIPPED_ENDINGS = (".pyc", ".pyi", ".so", ".pyd", ".dylib", ".c", ".h", ".a", ".exe")
_UNUSABLE_STANDARD_PACKAGES = ("idlelib", "tkinter", "turtledemo", "ensurepip", "pydoc_data", "venv", "_pyrepl")


def _walk(folder: str, skipped: tuple[str, ...]) -> Iterator[str]:
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if name not in skipped]
        yield from (f"{parent}/{name}" for name in files if not name.endswith(_SKIPPED_ENDINGS))


def install(project: str, libraries: str) -> None:
    """Of the project it takes only Python files, so that no `.env` or the like ends up in the component."""
    paths = list(_walk(libraries, ("__pycache__",)))
    paths += [path for path in _walk(project, _SKIPPED_FOLDERS) if path.endswith(".py")]
    # `os` is frozen into the interpreter, and its `__file__` names a folder that is not there.
    standard = _walk(os.path.dirname(typing.__file__), _SKIPPED_FOLDERS + _UNUSABLE_STANDARD_PACKAGES)
    loaded = {getattr(module, "__file__", None) for module in sys.modules.values()}
    paths += [path for path in standard if path.endswith(".py") and path not in loaded]
    for path in paths:
        with _open(path, "rb") as file:
            _files[path] = zlib.compress(file.read(), 3)
        _folders.add(os.path.dirname(path))

    sys.meta_path.insert(-1, _Finder())
    setattr(builtins, "open", _open_bundled)  # noqa: B010
    setattr(io, "open", _open_bundled)  # noqa: B010
    setattr(SourceFileLoader, "get_data", lambda _, path: _read(path))  # noqa: B010
    if "socket" in sys.modules:
        _refuse_sockets(sys.modules["socket"])


def _read(path: Any) -> bytes:
    packed = _files.get(os.path.normpath(path))
    if packed is not None:
        return zlib.decompress(packed)
    try:
        # The rest of the build still has a file system.
        with _open(path, "rb") as file:
            return file.read()
    except OSError:
        raise FileNotFoundError(f"{path}: a call has no files but those of libraries; read it at import") from None


def _open_bundled(
    file: Any,
    mode: str = "r",
    buffering: int = -1,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
    **_: Any,
) -> Any:
    if set(mode) & set("wax+"):
        raise PermissionError(f"{file}: a plugin cannot write files; use `mortise_sdk.storage`")
    data = io.BytesIO(_read(file))
    return data if "b" in mode else io.TextIOWrapper(data, encoding or "utf-8", errors, newline)


def _refuse_sockets(socket: Any) -> None:
    def refuse(*_arguments: Any, **_options: Any) -> NoReturn:
        raise OSError("a plugin has no sockets; use `mortise_sdk.http` or `mortise_sdk.tcp`")

    socket.socket.__init__ = refuse
    socket.getaddrinfo = refuse


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        if module.__name__ == "socket":
            _refuse_sockets(module)


class _Finder:
    def find_spec(self, name: str, path: Any, target: ModuleType | None = None) -> ModuleSpec | None:
        stems = [f"{folder}/{name.rpartition('.')[2]}" for folder in (sys.path if path is None else path)]
        for stem in stems:
            for file, search in ((f"{stem}/__init__.py", [stem]), (f"{stem}.py", None)):
                if file in _files:
                    loader = _Loader(name, file)
                    return spec_from_file_location(name, file, loader=loader, submodule_search_locations=search)

        # A namespace package is a folder without `__init__.py`.
        portions = [stem for stem in stems if any(f"{folder}/".startswith(f"{stem}/") for folder in _folders)]
        if not portions:
            return None
        spec = ModuleSpec(name, None, is_package=True)
        spec.submodule_search_locations = portions
        return spec
