"""Runs in the project's folder, with the interpreter of an environment that has componentize-py."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import traceback
from importlib import import_module
from pathlib import Path

from .. import _describe
from . import BuildError, imports
from .prune import prune

_SDK = Path(__file__).parent.parent
_NOT_SOURCE = shutil.ignore_patterns(".*", "__pycache__", "dist", "venv", "mortise-sdk", "test_*.py", "conftest.py")


def install_libraries(project: Path) -> Path:
    """A folder with what `requirements.txt` lists and nothing else, so that no tool is bundled."""
    folder = project / ".mortise" / "libraries"
    requirements = project / "requirements.txt"
    wanted = requirements.read_text() if requirements.exists() else ""
    # It is a module, so that the component can find the folder.
    stamp = folder / "_mortise_libraries.py"
    if stamp.exists() and (folder.parent / "requirements.txt").read_text() == wanted:
        return folder

    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    if re.search(r"^\s*[^#\s]", wanted, re.MULTILINE):
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"]
        if subprocess.run([*pip, "--target", str(folder), "-r", str(requirements)], check=False).returncode != 0:
            raise BuildError("pip could not install requirements.txt")
    (folder.parent / "requirements.txt").write_text(wanted)
    stamp.touch()
    return folder


def write_world(project: Path, libraries: Path, folder: Path) -> None:
    """Imports the plugin here first, since its class decides what the component exports."""
    sys.path[:0] = [str(project), str(libraries)]
    try:
        plugin_type = _describe.find_plugin(import_module("plugin"))
        _describe.manifest(plugin_type)
    except Exception as error:  # noqa: BLE001
        frames = [one for one in traceback.extract_tb(error.__traceback__) if one.filename.startswith(str(project))]
        own_frames = [one for one in frames if not one.filename.startswith(str(_SDK))]
        text = "".join(traceback.format_list(own_frames) + traceback.format_exception_only(error))
        raise BuildError(_explained(text.replace(f"{project}/", ""), libraries)) from None

    shutil.copytree(_SDK / "wit" / "deps", folder / "deps")
    (folder / "deps" / "worlds").mkdir()
    shutil.copy(_SDK / "wit" / "worlds.wit", folder / "deps" / "worlds")
    (folder / "world.wit").write_text(_describe.world(plugin_type))


def _explained(output: str, libraries: Path) -> str:
    return "\n".join(filter(None, [imports.explain(output, libraries), output.strip()]))


def componentize(project: Path, libraries: Path, late_imports: list[str], scratch: Path, component: Path) -> None:
    shutil.copytree(project, scratch / "project", ignore=_NOT_SOURCE)
    shutil.copytree(_SDK, scratch / "entry" / "mortise_sdk", ignore=shutil.ignore_patterns("wit", "__pycache__"))
    entry = f"from mortise_sdk._guest.start import start\n\nstart(globals(), {late_imports!r})\n"
    (scratch / "entry" / "_mortise_entry.py").write_text(entry)
    # Given no environment, componentize-py would search the machine's own packages.
    (scratch / "empty" / "lib" / "site-packages").mkdir(parents=True)

    command = [str(Path(sysconfig.get_path("scripts"), "componentize-py")), "-d", "wit", "-w", "plugin", "--full-names"]
    command += ["componentize", "_mortise_entry", "-p", "entry", "-p", "project", "-p", str(libraries)]
    environment = os.environ | {"VIRTUAL_ENV": str(scratch / "empty"), "RUST_BACKTRACE": "0"}
    result = subprocess.run(
        [*command, "-o", str(component)], cwd=scratch, env=environment, capture_output=True, text=True, check=False
    )
    if result.returncode != 0:
        # The plugin's traceback stands between that of componentize-py and that of the interpreter.
        output = result.stderr.split("AssertionError: ", 1)[-1].split("\nCaused by:")[0]
        raise BuildError(_explained(output, libraries))


def build(project: Path, component: Path) -> None:
    libraries = install_libraries(project)
    late_imports = imports.scan(project, libraries)
    with tempfile.TemporaryDirectory() as scratch:
        write_world(project, libraries, Path(scratch, "wit"))
        keep_sqlite = "sqlite3" in sys.modules or "sqlite3" in late_imports
        if keep_sqlite:
            late_imports.append("sqlite3")
        componentize(project, libraries, late_imports, Path(scratch), component)
    component.write_bytes(prune(component.read_bytes(), keep_sqlite=keep_sqlite))
    for name in imports.native_libraries(libraries):
        print(f"warning: the native extension of `{name}` is left out; what needs it will fail", file=sys.stderr)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -m mortise_sdk.build FILE.wasm")
    # A cached file is taken for fresh if its source is saved twice in one second.
    sys.dont_write_bytecode = True
    try:
        build(Path.cwd(), Path(sys.argv[1]).resolve())
    except SyntaxError as error:
        sys.exit(f"error: {error.filename}:{error.lineno}: {error.msg}")
    except BuildError as error:
        sys.exit(f"error: {error}")
