"""A file's figures, sorted into one series in time for each member and role."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ..tables.names import name_key
from ..tables.numbers import CellError
from ..times.local_time import Rows, Times
from ..times.stamps import show_time
from .cells import Codes
from .data_file import DataFile
from .rows import Label
from .vocabulary import Meaning

PRESENT = ""
"""The role of a row in a game that has no figures for members: it says who plays."""


@dataclass(frozen=True)
class Series:
    path: Path
    meaning: Meaning
    header: str
    is_wide: bool
    """It has a column to itself, and so a cell at every time in the file."""
    times: Times
    """In increasing order, each once."""
    values: Vector
    lines: Codes

    @property
    def title(self) -> str:
        role, member = self.meaning.part or self.meaning.role, self.meaning.member
        return role if member is None else f"the {role} of {member!r}"

    def place(self, index: int | np.integer) -> str:
        return f"{self.path}, line {self.lines[index]}"


def sort_into_series(data: DataFile) -> list[Series]:
    cells, reader = data.cells, data.reader
    order = np.argsort(cells.label_codes, kind="stable")
    order = order if data.stays.all() else order[data.stays[order]]
    bounds = np.searchsorted(cells.label_codes[order], np.arange(len(cells.labels) + 1))
    sources: dict[tuple[str | None, str, str], tuple[Meaning, int, list[Rows]]] = {}
    for label, start, stop in zip(cells.labels, bounds, bounds[1:], strict=False):
        rows = order[start:stop]
        for at, meaning in _meanings(data, label, rows) if rows.size else ():
            key = meaning.member and name_key(meaning.member), meaning.role, meaning.part
            first, first_at, groups = sources.setdefault(key, (meaning, at, []))
            if first.unit != meaning.unit or first_at != at:
                raise InputError(
                    f"{cells.place(rows[0])}: {meaning.role} is given in another unit or column "
                    f"than on line {cells.lines[groups[0][0]]}; keep to one"
                )
            groups.append(rows)
    found = []
    for meaning, at, groups in sources.values():
        rows = groups[0] if len(groups) == 1 else np.sort(np.concatenate(groups))
        is_present = meaning.role == PRESENT and not reader.vocabulary.own
        values = np.ones(rows.size) if is_present else cells.values[rows, at]
        column = None if is_present else cells.columns[at]
        series = Series(
            cells.path,
            meaning,
            column.header if column else "",
            bool(column and column.member),
            data.times[rows],
            values,
            cells.lines[rows],
        )
        found.append(_in_order(series, timed=bool(reader.layout.time)))
    return found


def _meanings(data: DataFile, label: Label, rows: Rows) -> list[tuple[int, Meaning]]:
    vocabulary = data.reader.vocabulary
    found = []
    for at, column in enumerate(data.cells.columns):
        if column.member or label.member or label.channel or column.role in vocabulary.shared:
            try:
                found.append((at, data.reader.meaning(column, label)))
            except CellError as error:
                raise InputError(f"{data.cells.place(rows[0])}: {error}") from None
    if label.member and not vocabulary.own:
        found.append((0, Meaning(PRESENT, member=label.member)))
    return found


def _in_order(series: Series, *, timed: bool) -> Series:
    """A row may be repeated unchanged, or fill an empty cell, but not contradict another."""
    if (np.diff(series.times) > 0).all():
        return series
    order = np.lexsort((np.isnan(series.values), series.times))
    times, values, lines = series.times[order], series.values[order], series.lines[order]
    repeats = np.diff(times) == 0
    clashes = repeats & (values[1:] != values[:-1]) & ~np.isnan(values[1:])
    if clashes.any():
        at = int(clashes.argmax())
        when = f" at {show_time(times[at])}" if timed else ""
        raise InputError(
            f"{series.path}, lines {lines[at]} and {lines[at + 1]}: {series.title} has two values"
            f"{when}, {values[at]:.15g} and {values[at + 1]:.15g}. Remove the wrong one; if the "
            "clocks went back at that time, give the file's `timezone` under [market]."
        )
    firsts = np.concatenate([[True], ~repeats])
    return replace(series, times=times[firsts], values=values[firsts], lines=lines[firsts])
