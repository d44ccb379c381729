"""Finds what a project imports, and names what cannot work in the sandbox."""

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from . import BuildError

_NO_SOCKETS = "needs sockets, which a plugin does not have; use `mortise_sdk.http` or `mortise_sdk.tcp`"
_NO_PROCESSES = "needs processes, which a plugin cannot start"
_NO_NATIVE_CODE = "loads native code, which a plugin cannot run"
_UNUSABLE = {
    **dict.fromkeys(["socket", "ssl", "_ssl", "http.client", "urllib.request", "smtplib", "ftplib"], _NO_SOCKETS),
    **dict.fromkeys(["requests", "httpx", "urllib3", "aiohttp"], _NO_SOCKETS),
    **dict.fromkeys(["subprocess", "multiprocessing"], _NO_PROCESSES),
    **dict.fromkeys(["ctypes", "_ctypes", "cffi"], _NO_NATIVE_CODE),
    "asyncio": "needs an event loop, which a plugin does not have; the SDK's functions block",
}
_NATIVE_ENDINGS = (".so", ".pyd", ".dylib")


def _imports(node: ast.AST, package: list[str], is_certain: bool) -> Iterator[tuple[str, list[str], int, bool]]:
    """Each import's module, names and line, and whether it is outside any `if` and `try`."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            for alias in child.names:
                yield alias.name, [], child.lineno, is_certain
        elif isinstance(child, ast.ImportFrom):
            parents = package[: len(package) + 1 - child.level] if child.level else []
            module = ".".join([*parents, child.module] if child.module else parents)
            yield module, [alias.name for alias in child.names], child.lineno, is_certain
        else:
            yield from _imports(child, package, is_certain and not isinstance(child, ast.If | ast.Try))


def _source(folder: Path, module: str) -> Path | None:
    stem = folder.joinpath(*module.split("."))
    return next((file for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")) if file.is_file()), None)


def _objection(module: str) -> str | None:
    return next((why for name, why in _UNUSABLE.items() if f"{module}.".startswith(f"{name}.")), None)


def scan(project: Path, libraries: Path) -> list[str]:
    """The modules that the plugin's own files are sure to import, also inside functions. The build imports them
    once, so that no call has to."""
    found = ["plugin"]
    for own in found:
        file = _source(project, own)
        if file is None:
            continue
        relative = file.relative_to(project)
        tree = ast.parse(file.read_bytes(), str(relative))
        for module, names, line, is_certain in _imports(tree, list(relative.parent.parts), True):
            if not is_certain or not module:
                continue
            for name in [module, *(f"{module}.{name}" for name in names)]:
                if (why := _objection(name)) and not _source(project, name):
                    raise BuildError(f"{relative}:{line}: `{name}` {why}")
                is_module = name == module or _source(project, name) or _source(libraries, name)
                if is_module and name not in found:
                    found.append(name)
    return found


def native_libraries(libraries: Path) -> list[str]:
    files = (file for file in libraries.rglob("*") if file.name.endswith(_NATIVE_ENDINGS))
    return sorted({file.relative_to(libraries).parts[0].partition(".")[0] for file in files})


def explain(output: str, libraries: Path) -> str | None:
    """The cause of a failed import, from its traceback."""
    frames = re.findall(r'File "(?:/\d+|[^"]*/libraries)/([^/".]+)', output)
    missing = re.findall(r"No module named '([\w.]+)'", output)
    module = missing[-1] if missing else ""
    top = module.partition(".")[0]
    if why := _objection(module):
        return f"`{frames[-1] if frames else 'the plugin'}` imports `{module}`, which {why}"
    if "ImportError" not in output and not missing:
        return None
    for library in native_libraries(libraries):
        if library == top or library in frames[-1:]:
            return f"`{library}` has a native extension, which cannot run in a plugin; use a pure Python library"
    if top in sys.stdlib_module_names:
        return f"`{module}` is not part of Python for WebAssembly"
    if module:
        return f"`{module}` is not installed; list its package in requirements.txt"
    return None
