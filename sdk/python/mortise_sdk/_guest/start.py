"""Runs once, during the build. Each call then begins with a copy of the memory that this leaves."""

import dataclasses
import gc
import os
import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

from .. import _describe, _host
from .._records import members, shape
from ..errors import BadConfiguration, MortiseError, OutcomeUnknown, Problem, Unavailable
from . import bundle, wire
from .exports import Exports

# C code imports these, at a cost that each call would pay again.
_COMMON_LATE_IMPORTS = ["_strptime", "encodings.idna", "encodings.ascii", "encodings.latin_1"]
_SDK_FOLDER = os.path.dirname(os.path.dirname(__file__))
_MAX_FRAMES = 8


def start(namespace: dict[str, Any], late_imports: list[str]) -> None:
    """Imports the plugin, and gives `namespace` a class for each exported interface."""
    if "sqlite3" not in late_imports:
        # The build removes its code. This makes an import of it an `ImportError`.
        modules: dict[str, Any] = sys.modules
        modules["_sqlite3"] = None
    module = import_module("plugin")
    plugin_type = _describe.find_plugin(module)
    for name in [*_COMMON_LATE_IMPORTS, *late_imports]:
        import_module(name)
    for file in os.listdir(import_module("wit_world.imports").__path__[0]):
        if file.startswith("mortise_"):
            import_module(f"wit_world.imports.{file.removesuffix('.py')}")

    lender = _host.Lender(plugin_type.manifest.needs, wire.call_host)
    exports = Exports(plugin_type)
    for name, protocol in vars(import_module("wit_world.exports")).items():
        if not name.startswith("Mortise"):
            continue
        methods = {}
        for method in protocol.__abstractmethods__:
            returns = wire.hints(getattr(protocol, method))["return"]
            if method == "get_manifest":
                methods[method] = _constant(wire.lower(_describe.manifest(plugin_type), returns))
            else:
                methods[method] = _export(getattr(exports, method), returns, lender)
        namespace[name] = type(name, (), methods)

    for name, loaded in list(sys.modules.items()):
        if name.startswith(("mortise_sdk.", "wit_world.imports.")):
            _read_annotations(loaded)
    libraries = os.path.dirname(str(import_module("_mortise_libraries").__file__))
    bundle.install(os.path.dirname(str(module.__file__)), libraries)

    # Standard output is no terminal, so Python would hold lines back, and lose them if the call is cut off.
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure")(line_buffering=True, encoding="utf-8", errors="replace")  # noqa: B009
    # A collection writes to each object that it visits, which would copy the whole heap in every call.
    gc.collect()
    gc.freeze()


def _read_annotations(module: ModuleType) -> None:
    """Fills the caches, which a call could not keep."""
    for value in list(vars(module).values()):
        if isinstance(value, type) and dataclasses.is_dataclass(value):
            shape(value)
            for member in members(value):
                shape(member.hint)
        elif module.__name__.startswith("wit_world") and getattr(value, "__module__", None) == module.__name__:
            wire.hints(value)


def _constant(value: Any) -> Callable[..., Any]:
    return lambda _self: value


def _export(function: Callable[..., Any], returns: Any, lender: _host.Lender) -> Callable[..., Any]:
    is_check = function.__name__ == "check_config"
    # A write that crashed may have reached the tracker.
    crash = OutcomeUnknown if function.__name__ == "apply" else Unavailable

    def exported(_self: object, *arguments: Any) -> Any:
        _host.current.set(None if is_check else lender)
        try:
            plain = function(*map(wire.lift, arguments))
            return None if plain is None else wire.lower(plain, returns)
        except MortiseError as error:
            failure = error
        except BaseException as error:  # noqa: BLE001
            # Any exception but `Err` makes the bindings panic.
            failure = crash(_report(error))
        finally:
            sys.stdout.flush()

        if not is_check:
            raise wire.Err(wire.lower_error(failure))
        problem = failure.problem if isinstance(failure, BadConfiguration) else Problem("", str(failure))
        raise wire.Err([wire.lower_problem(problem)])

    return exported


def _report(error: BaseException) -> str:
    """One line, with the innermost frame first, and without the SDK's own frames."""
    frames = []
    entry = error.__traceback__
    while entry is not None:
        code = entry.tb_frame.f_code
        if not code.co_filename.startswith((_SDK_FOLDER, "<")):
            # The first part of a path is the name under which the build mounted a folder.
            frames.append(f"{code.co_filename.split('/', 2)[-1]}:{entry.tb_lineno} in {code.co_name}")
        entry = entry.tb_next

    frames.reverse()
    if len(frames) > _MAX_FRAMES:
        frames[_MAX_FRAMES // 2 : -_MAX_FRAMES // 2] = ["..."]
    where = f" (at {', from '.join(frames)})" if frames else ""
    return f"{type(error).__name__}: {error}{where}"
