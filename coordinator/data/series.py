"""Figures in order of time: one series for each member and role. Every source ends up as these."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ...protocol.sample import Vector
from .columns.vocabulary import Meaning
from .errors import DataError
from .tables.names import name_key
from .times.clock import Times, show_time

PRESENT = ""
"""The role of a row in a game that has no figures for members: it says who plays."""

Chosen = NDArray[np.bool_] | NDArray[np.intp] | slice
SeriesKey = tuple[str | None, str, str]


@dataclass(frozen=True)
class Series:
    path: Path
    meaning: Meaning
    times: Times
    """In increasing order, each once, as they are written."""
    values: Vector
    lines: NDArray[np.int32]
    header: str = ""
    is_wide: bool = False
    """It has a column to itself, and so a cell at every time in the file."""
    marks_end: bool = False
    range_us: int | None = None
    """The length that its from–to times give."""

    arrays: ClassVar[tuple[str, ...]] = ("times", "values", "lines")

    @cached_property
    def owner(self) -> str | None:
        """Its member's `name_key`, or None if it is shared."""
        return self.meaning.member and name_key(self.meaning.member)

    @property
    def key(self) -> SeriesKey:
        return self.owner, self.meaning.role, self.meaning.part

    @property
    def title(self) -> str:
        role, member = self.meaning.part or self.meaning.role, self.meaning.member
        return role if member is None else f"the {role} of {member!r}"

    @property
    def is_register(self) -> bool:
        """It holds a meter's running readings."""
        return self.meaning.role.endswith("_reading")

    def named(self, row: int) -> list[str]:
        """The `name_key` of each member that a row is about."""
        return [self.owner] if self.owner else []

    def place(self, index: int | np.integer) -> str:
        return f"{self.path}, line {self.lines[index]}"

    def fault(self, rows: Chosen, cause: str, advice: str = "") -> DataError:
        return DataError(self.path, cause, advice, lines=self.lines[rows])

    def only(self, rows: Chosen) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in self.arrays})

    def joined(self, later: "Series") -> Self:
        if (later.meaning.unit, later.marks_end) != (self.meaning.unit, self.marks_end):
            raise later.fault(slice(None), two_units(later.meaning, self.lines[0]))
        return self.followed_by(later).in_order()

    def followed_by(self, later: "Series") -> Self:
        both = {name: (getattr(self, name), getattr(later, name)) for name in self.arrays}
        return replace(self, **{name: np.concatenate(pair) for name, pair in both.items()})

    def in_order(self, *, timed: bool = True) -> Self:
        """A row may be repeated unchanged, or fill an empty cell, but not contradict another."""
        if (self.times[1:] > self.times[:-1]).all():
            return self
        rows = self.only(np.lexsort((np.isnan(self.values), self.times)))
        times, values, lines = rows.times, rows.values, rows.lines
        repeats = np.diff(times) == 0
        clashes = repeats & (values[1:] != values[:-1]) & ~np.isnan(values[1:])
        if clashes.any():
            at = int(clashes.argmax())
            when = f" at {show_time(times[at])}" if timed else ""
            raise DataError(
                self.path,
                f"{self.title} has two values{when}, {values[at]:.15g} and {values[at + 1]:.15g}",
                "Remove the wrong one; if the clocks went back at that time, give the file's "
                "`timezone` under [market].",
                place=f"lines {lines[at]} and {lines[at + 1]}",
            )
        return rows.only(np.concatenate([[True], ~repeats]))

    def recent(self, since_us: int, earlier: int) -> Self:
        """The rows from a time on, so many earlier ones, and those that show when it began."""
        start = int(self.times.searchsorted(since_us)) - earlier
        if start <= 0:
            return self
        kept = np.arange(self.times.size) >= start
        kept[[0, np.isnan(self.values).argmin()]] = True
        return self.only(kept)


def two_units(meaning: Meaning, line: object) -> str:
    return f"{meaning.role} is given in another unit or column than on line {line}; keep to one"
