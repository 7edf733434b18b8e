"""The shape of the project, which no single module can keep."""

import ast
import subprocess
import sys
import tomllib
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


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package_of(path))
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("fairtick."))


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_go_one_way(package):
    used = {name for path in (ROOT / package).rglob("*.py") for name in imported_packages(path)}
    assert "protocol" in used
    assert used <= MAY_IMPORT[package]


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
