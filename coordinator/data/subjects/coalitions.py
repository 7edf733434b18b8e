"""Rows of `time,coalition,value`. Samples hold a table of every coalition's value."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.rules import MAX_TABLE_PLAYERS, Kind
from ....protocol.sample import Sample, Vector
from ...ledger.records import NOBODY, Reading, from_microseconds, iso_time
from ..arrays import Arrays
from ..columns.data_file import TimedRows
from ..columns.vocabulary import Meaning, Vocabulary
from ..errors import CellError, DataError
from ..gaps import Gaps
from ..roster import Roster
from ..series import Series, SeriesKey
from ..tables.coalitions import (
    KIND_HEADERS,
    check_rows,
    coalition_name,
    fill_table,
    split_coalition,
    too_many_players,
)
from ..tables.names import name_key
from ..times.clock import show_time
from ..times.intervals import Spans, Ticks
from .columns import Block, Columns

Masks = NDArray[np.int64]
_WITH_OUTSIDER = -1


@dataclass(frozen=True, kw_only=True)
class _CoalitionRows(Series):
    """One series for all coalitions, as there may be a million. So its times repeat."""

    masks: Masks
    names: tuple[str, ...]
    """The member behind each bit."""

    arrays: ClassVar[tuple[str, ...]] = (*Series.arrays, "masks")

    @property
    def key(self) -> SeriesKey:
        return None, "", "", "", ""

    def among(self, members: Sequence[str]) -> Self:
        """With these members' bits, and without the coalitions that hold anyone else."""
        places = {name_key(name): at for at, name in enumerate(members)}
        masks, kept = np.zeros_like(self.masks), np.ones(self.masks.size, dtype=np.bool_)
        for bit, name in enumerate(self.names):
            has = self.masks >> bit & 1
            if name_key(name) in places:
                masks |= has << places[name_key(name)]
            else:
                kept &= has == 0
        return replace(self, masks=masks, names=tuple(members)).only(kept)

    @property
    def members(self) -> tuple[str, ...]:
        return self.names

    def named(self, row: int) -> list[str]:
        return [name_key(name) for bit, name in enumerate(self.names) if self.masks[row] >> bit & 1]

    def renamed(self, new_name: Callable[[str], str]) -> Self:
        return replace(self, names=tuple(map(new_name, self.names)))

    def repeated_in(self, later: Series) -> NDArray[np.bool_]:
        assert isinstance(later, _CoalitionRows)
        later, repeated = later.among(self.names), np.zeros(self.times.size, np.bool_)
        for time_us in np.unique(later.times):
            masks = later.masks[later.times == time_us]
            repeated |= (self.times == time_us) & np.isin(self.masks, masks)
        return repeated

    def joined(self, later: Series) -> Self:
        assert isinstance(later, _CoalitionRows)
        earlier = self if self.names == later.names else self.among(later.names)
        both = earlier.followed_by(later)
        both.only(np.isin(both.masks, later.masks)).in_order()
        return both.only(np.argsort(both.times, kind="stable"))

    def in_order(self, *, timed: bool = True) -> Self:
        rows = self.only(np.argsort(self.times, kind="stable"))
        times, firsts = np.unique(rows.times, return_index=True)
        for time_us, start, stop in zip(times, firsts, [*firsts[1:], None], strict=False):
            tick = slice(start, stop)
            try:
                check_rows(self.names, rows.masks[tick], rows.values[tick], rows.lines[tick])
            except CellError as error:
                raise DataError(self.path, str(error), place=f"at {show_time(time_us)}") from None
        return rows

    def recent(self, since_us: int, earlier: int) -> Self:
        return self.only(self.times >= since_us)


@dataclass
class _Tables(Block):
    readings: list[Reading] = field(default_factory=list)
    incomplete: str = ""
    """The first tick that lacks a coalition, and which."""

    def reading(self, tick: int) -> Reading:
        return self.readings[tick]

    def plays(self) -> NDArray[np.bool_]:
        named = [one.sample.players if one.sample else () for one in self.readings]
        return np.array([[name in players for name in self.members] for players in named])

    def add(self, masks: Masks, values: Vector) -> None:
        """The next tick. Its players are those who are named in one of its coalitions."""
        time = from_microseconds(int(self.ticks.starts[len(self.readings)]))
        named = int(np.bitwise_or.reduce(masks, initial=0))
        places = [at for at in range(len(self.members)) if named >> at & 1]
        if 0 < len(places) < len(self.members):
            masks = np.sum([(masks >> at & 1) << bit for bit, at in enumerate(places)], axis=0)
        players = tuple(self.members[at] for at in places)
        try:
            sample = Sample(players, table=fill_table(players, masks, values)) if players else None
            self.readings.append(Reading(time, sample, "" if sample else NOBODY))
        except CellError as error:
            self.readings.append(Reading(time, None, str(error)))
            self.incomplete = self.incomplete or f"at {iso_time(time)}: {error}"


class _CoalitionVocabulary(Vocabulary):
    has_coalitions = True


class Coalitions(Columns):
    def _vocabulary(self) -> Vocabulary:
        own = {
            kind: "|".join(header for header, its in KIND_HEADERS.items() if its == kind)
            for kind in ("value", "cost")
        }
        return _CoalitionVocabulary(own, {}, "time,coalition,value")

    def roster(self, members: tuple[str, ...] | None) -> Roster:
        """A table has room for those who have left only while the market is small."""
        known = self.market.known
        known = known if len({*known, *(members or ())}) <= MAX_TABLE_PLAYERS else ()
        return Roster(replace(self.market, members=members, known=known), refuses_totals=False)

    def new_series(self, **fields: Any) -> Series:
        return _CoalitionRows(**fields)

    def names_in(self, label: str) -> list[str]:
        return split_coalition(label)

    def series(self, rows: TimedRows, roster: Roster) -> list[Series]:
        """A coalition with someone whom `members` leaves out is passed over."""
        cells, bits = rows.cells, {}
        masks = np.zeros(len(cells.labels), dtype=np.int64)
        for code, label in enumerate(cells.labels):
            try:
                names = split_coalition(label.member or "")
                for name in names:
                    if name not in bits:
                        bits[name] = _bit(name, roster)
            except CellError as error:
                raise cells.fault((cells.label_codes == code).argmax(), str(error)) from None
            own = [bits[name] for name in names]
            masks[code] = sum(own) if all(own) else _WITH_OUTSIDER
        series = _CoalitionRows(
            cells.path,
            Meaning(str(cells.columns[0].role)),
            rows.times,
            cells.values[:, 0],
            cells.lines,
            marks_end=rows.reader.layout.marks_end,
            masks=masks[cells.label_codes],
            names=roster.admitted(),
        )
        # An outsider's row still makes its tick, as the empty coalition's would.
        outside = series.masks == _WITH_OUTSIDER
        series.masks[outside], series.values[outside] = 0, 0.0
        return [series.only(rows.stays).in_order()] if rows.stays.any() else []

    def merged(self, parts: list[Series], members: tuple[str, ...]) -> Series:
        if len({one.meaning.role for one in parts}) > 1:
            raise InputError(f"{self.market.source}: some files hold values, and others costs")
        alike = [one.among(members) for one in parts if isinstance(one, _CoalitionRows)]
        return super().merged([*alike], members)

    def kind_of(self, roles: Collection[str]) -> Kind:
        """A column `value` may hold costs if the market file says so, but not the reverse."""
        if "cost" in roles and self.market.asked_kind == "value":
            raise CellError('the column holds costs, but the market file says kind = "value"')
        return "cost" if "cost" in roles else self.market.asked_kind or "value"

    def complete(
        self, ticks: Ticks, spans: list[Spans], members: tuple[str, ...], *, whole_lines: bool
    ) -> NDArray[np.bool_]:
        counts = [np.count_nonzero(masks) for masks, _ in _by_tick(ticks, spans, members)]
        return np.array(counts) >= (1 << len(members)) - 1

    def block(self, ticks: Ticks, spans: list[Spans], members: tuple[str, ...]) -> Block:
        tables = _Tables(self, members, ticks)
        for masks, values in _by_tick(ticks, spans, members):
            tables.add(masks, values)
        return tables

    def check_whole(self, block: Block) -> None:
        if isinstance(block, _Tables) and block.incomplete:
            raise InputError(f"{self.market.source}, {block.incomplete}")

    def from_arrays(self, arrays: Arrays) -> Block:
        """A member sits a tick out if all its coalitions are NaN."""
        key = "cost" if "cost" in arrays else "value"
        arrays.expect((key,), by_member=(key,), by_name=False)
        values = arrays.by_member(key)
        width = values.shape[1]
        size = width.bit_length() - 1
        if width != 1 << size or not 1 <= size <= MAX_TABLE_PLAYERS:
            raise InputError(
                f'data["{key}"] has {width:,} columns; a table has 2^n, in bitmask order, for 1 '
                f"to {MAX_TABLE_PLAYERS} members"
            )
        arrays.refuse(
            key, values[:, :1], np.abs(values[:, :1]) > 0, "the empty coalition is worth 0"
        )
        tables, masks = _Tables(self, arrays.members(size), arrays.ticks()), np.arange(width)
        for tick, row in enumerate(values):
            given = ~np.isnan(row)
            among = masks & ~np.bitwise_or.reduce(masks[given]) == 0
            for mask in masks[among & ~given & (masks > 0)][:1]:
                raise InputError(
                    f"data: row {tick} has NaN for {coalition_name(mask, tables.members)}; a "
                    "member sits a tick out only if all its coalitions are NaN"
                )
            tables.add(masks[given], row[given])
        return tables

    def note_gaps(self, gaps: Gaps, block: Block, rows: slice) -> None:
        """A table's players may differ from tick to tick as a matter of course."""

    def description(self, ticks: Ticks, spans: list[Spans]) -> dict[str, str]:
        return {}


def _bit(name: str, roster: Roster) -> int:
    if not roster.admit(name):
        return 0
    keys = [name_key(member) for member in roster.admitted()]
    if len(keys) > MAX_TABLE_PLAYERS:
        raise CellError(too_many_players(len(keys)))
    return 1 << keys.index(name_key(roster.newest_name(name)))


def _by_tick(
    ticks: Ticks, spans: list[Spans], members: tuple[str, ...]
) -> Iterator[tuple[Masks, Vector]]:
    (span,) = spans
    assert isinstance(span.series, _CoalitionRows)
    rows = replace(span.series, times=span.starts)
    rows = rows if rows.names == members else rows.among(members)
    for start, stop in zip(*map(rows.times.searchsorted, (ticks.starts, ticks.ends)), strict=True):
        yield rows.masks[start:stop], rows.values[start:stop]
