from pathlib import Path

import pytest

from mortise_sdk.build import BuildError, imports


def test_imports_inside_functions_are_found_unless_they_are_optional(tmp_path: Path) -> None:
    (tmp_path / "plugin.py").write_text("from rules import names\ntry:\n import ssl\nexcept ImportError:\n pass")
    (tmp_path / "rules").mkdir()
    (tmp_path / "rules/names.py").write_text("def check():\n import unicodedata\n from . import names")
    assert imports.scan(tmp_path, tmp_path / "none") == ["plugin", "rules", "rules.names", "unicodedata"]


@pytest.mark.parametrize("line", ["import socket", "from urllib import request", "from requests.auth import X"])
def test_sockets_are_refused_with_their_line(tmp_path: Path, line: str) -> None:
    (tmp_path / "plugin.py").write_text(f"def late():\n    {line}")
    with pytest.raises(BuildError, match="plugin.py:2: `.*` needs sockets"):
        imports.scan(tmp_path, tmp_path / "none")


def test_a_failed_import_names_the_library(tmp_path: Path) -> None:
    (tmp_path / "fast").mkdir()
    (tmp_path / "fast/_core.abi3.so").touch()
    assert "`fast` has a native extension" in str(imports.explain("No module named 'fast._core'", tmp_path))
    in_library = "File \"/2/client/net.py\", line 1\nNo module named '_ssl'"
    assert "`client` imports `_ssl`, which needs sockets" in str(imports.explain(in_library, tmp_path))
