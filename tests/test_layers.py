import ast
import re
import tomllib

import pytest

from support.needs import ROOT

BELOW_AGENTS = {"schemas", "models", "stages", "sources", "web"}
MAY_IMPORT = {
    "schemas": set(),
    "models": {"schemas"},
    "stages": {"schemas", "models"},
    "sources": {"schemas", "models"},
    "web": {"schemas"},
    "agents": BELOW_AGENTS,
    "experiments": BELOW_AGENTS,
}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        modules = [
            node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
        ]
        used = set(re.findall(r"\bstringwatch\.(\w+)", " ".join(filter(None, modules))))
        assert used <= MAY_IMPORT[folder] | {folder}, path


def test_a_wheel_would_hold_every_source_file():
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = (path for folder in build["package-dir"].values() for path in (ROOT / folder).rglob("[!.]*"))
    for path in (path for path in found if path.is_file() and path.parent.name != "__pycache__"):
        assert ".".join(("stringwatch", *path.parent.relative_to(ROOT).parts)) in build["packages"], path
        assert f"*{path.suffix}" in ["*.py", *build["package-data"]["*"]], path
