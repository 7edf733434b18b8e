"""Where the data files go in the coordinator's folder, so that it reads them as they are read here.

A file's stem may name its meter, `[data.files]` goes by the ends of paths, and the order of the
files is the order of the members. The copies keep all three.
"""

import os
import re
from pathlib import Path

from ...coordinator.data.files import data_files, is_litter
from ...coordinator.data.settings import fits
from ...coordinator.data.tables.names import name_key
from ...coordinator.market.market import Market
from ...protocol.errors import InputError

# No module can have this name, so a user's code is never taken for data.
DATA_FOLDER = "data-files"
DATA_LIST = ".fairtick-data"
"""Names the copies, so that another machine can drop those that a later deployment lacks."""


def named_for(key: str, source: Path) -> str:
    """Files from different folders may share a name, so each is named for its key."""
    return key + re.sub(r"[^\w.]", "", source.suffix, flags=re.ASCII)


def copy_data(market: Market) -> tuple[str | list[str], dict[str, Path]]:
    """The new value of `data`, and the files by their new names. The members must be known."""
    sources = data_files(market)
    if sources == [market.data] and not _name_matters(sources[0], market):
        name = named_for("data", sources[0])
        return name, {name: sources[0]}
    patterns = market.data_format.files
    depth = max((len(Path(pattern).parts) for pattern in patterns), default=1)
    copies = [DATA_FOLDER / end for end in _ends(sources, depth)]
    files: dict[str, Path] = {}
    for copy, source in zip(copies, sources, strict=True):
        if not _travels(name := copy.as_posix()) or files.setdefault(name, source) != source:
            raise InputError(f"{str(source)!r} cannot be copied under this name; rename it")
        for pattern in patterns:
            if fits(source, pattern) != fits("/market" / copy, pattern):
                raise InputError(
                    f"{market.path}: [data.files] {pattern!r} would not fit the same files once "
                    'they are copied; write it with names alone, like "exports/*.csv"'
                )
    hidden = any(is_litter(part) for copy in copies for part in copy.parts)
    return (DATA_FOLDER if copies == sorted(copies) and not hidden else list(files)), files


def check_apart(market: Market, coordinator_folder: Path) -> None:
    """Otherwise the copies would be read as data, and outlive the files that they came from."""
    folder = coordinator_folder.resolve()
    entries = filter(None, (market.data, *market.more_data))
    if any(folder.is_relative_to(entry.resolve()) for entry in entries) or any(
        path.resolve().is_relative_to(folder / DATA_FOLDER) for path in data_files(market)
    ):
        raise InputError(
            f"{market.path}: `data` takes in the deployment's own folder, {coordinator_folder}; "
            "narrow it, or choose another --out"
        )


def _name_matters(source: Path, market: Market) -> bool:
    meters = [meter for table in market.member_tables.values() for meter in table.meters]
    names = map(name_key, (*(market.members or ()), *meters))
    return bool(market.data_format.files) or name_key(source.stem) in names


def _ends(sources: list[Path], depth: int) -> list[Path]:
    """The paths below one folder: the nearest that leaves each of them `depth` parts."""
    whole = [Path(os.path.abspath(path)) for path in sources]  # noqa: PTH100
    top = os.path.commonpath([path.parents[min(depth, len(path.parents)) - 1] for path in whole])
    return [path.relative_to(top) for path in whole]


def _travels(name: str) -> bool:
    """Lists of files have a name on each line, in UTF-8, and tar and `data` read \\ as a sign."""
    return name.strip().splitlines() == [name] and not re.search(r"[\\\ud800-\udfff]", name)
