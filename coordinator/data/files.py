"""The files that `data` names: one, a folder, a glob, or a list of those."""

import glob
import os
from collections.abc import Iterator
from fnmatch import fnmatch
from itertools import islice
from pathlib import Path

from ...protocol.errors import InputError
from ..market.market import Market

# Three years of daily files for a hundred meters.
MAX_FILES = 120_000
_LITTER = ("thumbs.db", "desktop.ini", "__macosx")


def data_files(market: Market) -> list[Path]:
    """Each once, in a fixed order. The market's other files may lie among them, and are no data."""
    named = (market.path, market.prices, market.tariffs, market.preferences)
    seen = {os.path.realpath(path) for path in named if path}
    found = []
    for entry in filter(None, (market.data, *market.more_data)):
        is_pattern = not entry.exists() and glob.has_magic(_below(entry, market))
        if not (is_pattern or entry.is_dir()):
            found.append(entry)
            continue
        tops = _matches(entry, market) if is_pattern else [entry]
        paths = sorted(islice((path for top in tops for path in _files_in(top)), MAX_FILES + 1))
        if not (paths := [path for path in paths if os.path.realpath(path) not in seen]):
            raise InputError(
                f"{entry}: {'no file matches' if is_pattern else 'the folder has no data'}"
            )
        found += paths
    unique = list({os.path.realpath(path): path for path in found}.values())
    if len(unique) > MAX_FILES:
        raise InputError(f"{market.path}: `data` names more files than the limit of {MAX_FILES:,}")
    return unique


def _below(entry: Path, market: Market) -> str:
    """The part that the market file wrote. The folder that it lies in is no pattern."""
    folder = market.path.parent
    return str(entry.relative_to(folder) if entry.is_relative_to(folder) else entry)


def _matches(entry: Path, market: Market) -> Iterator[Path]:
    """Litter counts only where the pattern asks for it, as ".sync/*.csv" does."""
    folder, pattern = market.path.parent, _below(entry, market)
    asked = list(filter(is_litter, Path(pattern).parts))
    for name in glob.iglob(pattern, root_dir=folder, recursive=True):  # noqa: PTH207
        litter = filter(is_litter, Path(name).parts)
        if all(any(fnmatch(part, one) for one in asked) for part in litter):
            yield folder / name


def _files_in(top: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}")

    if not top.is_dir():
        yield top
        return
    seen = set()
    for folder, folders, names in os.walk(top, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = [name for name in folders if not is_litter(name)]
        yield from (Path(folder, name) for name in names if not is_litter(name))


def is_litter(name: str) -> bool:
    """What systems and spreadsheets leave beside a user's files."""
    return name.startswith((".", "~$")) or name.casefold() in _LITTER
