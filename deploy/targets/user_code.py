"""The files of a user's own game, rule or operator, which every node needs.

Only what the code imports is taken. Its folder also holds the data, and perhaps scripts that are
nobody else's business.
"""

import ast
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ...coordinator.market.market import Market
from ...peer.operators import load_operator
from ...protocol.errors import InputError
from ...protocol.splits.user import load_code


def named_modules(market: Market) -> list[str]:
    rules = market.rules
    specs = (rules.game, rules.solution, rules.tracking.operator or "", *market.own_rules)
    return [spec.partition(":")[0] for spec in specs if ":" in spec]


def source_files(modules: list[str], folder: Path) -> dict[str, Path]:
    """These modules and all that they import from `folder`, by their paths within it."""
    found: dict[str, Path] = {}
    waiting = [module.split(".") for module in modules]
    while waiting:
        for path in _files_run_by(waiting.pop(), folder):
            relative = path.relative_to(folder)
            if relative.as_posix() not in found:
                found[relative.as_posix()] = path
                waiting += _imports(path, list(relative.parent.parts))
    return found


def check_complete(market: Market, files: dict[str, Path]) -> None:
    """Load the code from these files alone, as a peer will."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, source in files.items():
            (copy := Path(scratch, name)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
        try:
            for change in market.stretches:
                load_code(change.rules, Path(scratch))
            load_operator(market.rules, Path(scratch))
        except InputError as error:
            raise InputError(
                f"{market.path}: a peer could not load the market's code: "
                f"{str(error).replace(scratch + '/', '')}. List the files that it needs under "
                '[hosts], like files = ["weights.csv"]; every member gets a copy'
            ) from None


def _files_run_by(module: list[str], folder: Path) -> Iterator[Path]:
    for depth in range(1, len(module) + 1):
        stem = folder.joinpath(*module[:depth])
        yield from filter(Path.is_file, (stem / "__init__.py", stem.with_suffix(".py")))


def _imports(path: Path, package: list[str]) -> Iterator[list[str]]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        return  # If the module is ever used, loading it says what is wrong.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base = base + (node.module.split(".") if node.module else [])
            yield from ([*base, alias.name] for alias in node.names)
