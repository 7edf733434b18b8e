"""The shape of the project, which no single module can keep."""

import ast
import subprocess
import sys
import tomllib
from collections import Counter
from importlib import import_module
from importlib.util import resolve_name

import pytest

from tests.support import ROOT

MAY_IMPORT = {
    "protocol": {"protocol"},
    "peer": {"protocol", "peer"},
    "coordinator": {"protocol", "coordinator"},
    "deploy": {"protocol", "peer", "coordinator", "deploy"},
}


def package_of(path):
    return ".".join(["fairtick", *path.relative_to(ROOT).parts[:-1]])


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package_of(path))
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1:] for name in names if name.startswith("fairtick."))


def imports_of(folder):
    return [name for path in (ROOT / folder).rglob("*.py") for name in imported_modules(path)]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_go_one_way(package):
    used = {name[0] for name in imports_of(package)}
    assert "protocol" in used
    assert used <= MAY_IMPORT[package]


def test_the_thin_coordinator_knows_a_ledger_and_nothing_of_files_bills_or_pages():
    used = {name[1] for name in imports_of("coordinator/ticks") if name[0] == "coordinator"}
    assert used == {"ticks", "ledger"}


def test_a_class_name_has_one_meaning():
    names = Counter(
        node.name
        for top in MAY_IMPORT
        for path in (ROOT / top).rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef)
    )
    assert names["Coordinator"] == 1
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_every_public_name_exists(package):
    module = import_module(f"fairtick.{package}")
    assert module.__all__
    assert [name for name in module.__all__ if not hasattr(module, name)] == []


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {package_of(path) for top in MAY_IMPORT for path in (ROOT / top).rglob("__init__.py")}
    assert set(listed) == found


@pytest.mark.parametrize("module", ["deploy.local.child", "deploy.commands.peer"])
def test_a_peer_loads_none_of_the_heavy_libraries(module):
    program = f"import sys, fairtick.{module}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "zmq" in loaded
    assert not loaded & {"scipy", "matplotlib", "aiohttp", "jinja2", "rich", "sqlite3"}
