"""Data that is a game's own columns, taken as they are. The other subjects refine these steps."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from msgspec.structs import replace as replace_struct
from numpy.typing import NDArray

from ....protocol.errors import InputError, suggestion
from ....protocol.games import Game
from ....protocol.rules import Kind
from ....protocol.sample import Sample, Vector
from ....protocol.text import count, listed
from ...ledger.records import NOBODY, PARTLY, Reading, Tick, from_microseconds, to_microseconds
from ...ledger.samples import among
from ...market.market import Market
from ..arrays import Arrays
from ..columns.cells import MAX_FIGURES
from ..columns.data_file import TableReader, TimedRows, sort_into_series
from ..columns.vocabulary import METERED, STRUCTURE, Vocabulary
from ..errors import CellError, DataError, Notice
from ..gaps import Gaps
from ..roster import Roster
from ..series import PRESENT, Series
from ..settings import DataFormat
from ..tables.names import name_key, words
from ..times.clock import show_minutes, show_time
from ..times.intervals import Spans, Ticks, lay_out_instants

Figures = tuple[dict[str, Vector], dict[str, float]]
"""One tick's: a number for each member under each role, NaN for none; and the shared ones."""


@dataclass
class Block:
    """The figures of some ticks. Samples take far more room, so each is made when asked for."""

    subject: "Columns"
    members: tuple[str, ...]
    ticks: Ticks
    own: dict[str, Vector] = field(default_factory=dict)
    """Ticks × members, under each role."""
    shared: dict[str, Vector] = field(default_factory=dict)
    estimated: NDArray[np.float32] | None = None
    """Ticks × members: how many readings are flagged as estimates."""

    def __post_init__(self) -> None:
        self.places = {name_key(name): at for at, name in enumerate(self.members)}

    def __len__(self) -> int:
        return self.ticks.starts.size

    def __iter__(self) -> Iterator[Reading]:
        return map(self.reading, range(len(self)))

    def column(self, role: str, owner: str) -> Vector:
        """One member's figures, to be filled in."""
        if role not in self.own:
            self.own[role] = np.full((len(self), len(self.members)), np.nan)
        return self.own[role][:, self.places[owner]]

    def plays(self) -> NDArray[np.bool_]:
        """Ticks × members: who has figures."""
        return ~np.logical_or.reduce([np.isnan(self.own[role]) for role in self.subject.own_roles])

    def in_term(self, rows: slice = slice(None)) -> NDArray[np.bool_]:
        """Ticks × members: whose dates include the tick."""
        terms_us = np.array([self.subject.market.term_us(name) for name in self.members])
        starts = self.ticks.starts[rows, None]
        return (terms_us[:, 0] <= starts) & (starts < terms_us[:, 1])

    def reading(self, tick: int) -> Reading:
        start_us = int(self.ticks.starts[tick])
        length_us = int(self.ticks.ends[tick]) - start_us
        is_metered = self.subject.vocabulary.has_meters and length_us > 1
        return Reading(
            from_microseconds(start_us),
            *self._sample(tick, start_us),
            length_us=length_us if is_metered else 0,
            priced=tuple(self._priced(tick)),
        )

    def _priced(self, tick: int) -> Iterator[str]:
        for role in self.subject.price_roles:
            if role in self.shared and not math.isnan(self.shared[role][tick]):
                yield role
            elif role in self.own and (given := ~np.isnan(self.own[role][tick])).any():
                plays = ~np.isnan(self.own[self.subject.own_roles[0]][tick])
                yield role if given[plays].all() else PARTLY + role

    def _sample(self, tick: int, start_us: int) -> tuple[Sample | None, str]:
        own = {role: values[tick] for role, values in self.own.items()}
        shared = {role: float(values[tick]) for role, values in self.shared.items()}
        try:
            own, shared = self.subject.figures(self, start_us, own, shared)
        except CellError as error:
            return None, str(error)
        for role, value in shared.items():
            if math.isnan(value):
                return None, f"no {role}"
        plays = ~np.logical_or.reduce([np.isnan(values) for values in own.values()])
        if not plays.any():
            return None, NOBODY
        columns = {role: values[plays] for role, values in own.items() if role != PRESENT}
        players = self.members if plays.all() else tuple(compress(self.members, plays.tolist()))
        estimated = None
        if self.estimated is not None and self.estimated[tick, plays].any():
            estimated = self.estimated[tick, plays].astype(np.float64)
        return Sample(players, columns, shared, estimated=estimated), ""


class _PlainVocabulary(Vocabulary):
    has_units = False


class Columns:
    price_roles: tuple[str, ...] = ()
    """Those that a price file may give in the data's place."""

    def __init__(self, market: Market, game: Game) -> None:
        """The game itself is not kept, so that a block can be sent to another process."""
        self.market, self.form = market, market.data_format
        self.kind: Kind = game.kind
        self.constants, self.defaults = market.constants, game.defaults
        self.own_roles = tuple(game.columns) or (PRESENT,)
        """A member plays in a tick if it has a figure under each."""
        self.shared_roles = tuple(game.shared_columns)
        self.vocabulary = self._vocabulary()
        self.vocabulary.map_columns(self._mapped_columns(self.form))

    def _vocabulary(self) -> Vocabulary:
        own, shared = [role for role in self.own_roles if role != PRESENT], self.shared_roles
        example = ",".join(("time", "member", *own, *shared))
        return _PlainVocabulary(dict.fromkeys(own, ""), dict.fromkeys(shared, ""), example)

    def remember(self, ticks: Iterable[Tick]) -> None:
        """Take note of the newest ticks in the ledger, to judge the data by."""

    # From rows to series.

    def roster(self, members: tuple[str, ...] | None) -> Roster:
        return Roster(replace(self.market, members=members))

    def new_series(self, **fields: Any) -> Series:
        return Series(**fields)

    def table_reader(self, names: Collection[str], form: DataFormat | None = None) -> TableReader:
        """`form` is for a file that has keys of its own."""
        vocabulary = self.vocabulary
        if form and form.columns != self.form.columns:
            vocabulary = self._vocabulary()
            vocabulary.map_columns(self._mapped_columns(form))
        return TableReader(vocabulary, form or self.form, ZoneInfo(self.market.timezone), names)

    def names_in(self, label: str) -> list[str]:
        """The members that a row's label names."""
        return [label]

    def series(self, rows: TimedRows, roster: Roster) -> list[Series]:
        return roster.owned(sort_into_series(rows))

    def merged(self, parts: list[Series], members: tuple[str, ...]) -> Series:
        """One series from its parts in several files."""
        first = parts[0]
        for one in parts:
            if not one.is_written_as(first):
                raise one.fault(slice(1), f"{one.title} is written otherwise than in {first.path}")
        return first.followed_by(*parts[1:]).in_order()

    def kind_of(self, roles: Collection[str]) -> Kind:
        return self.kind

    def check_roles(self, roles: Collection[str]) -> None:
        """Refuse data that has only these roles, if no tick could be settled from it."""

    def check_header(self, roles: Collection[str]) -> None:
        """Refuse a live feed whose every line has these roles."""
        self.check_roles(roles)

    def check_names(self, roster: Roster) -> None:
        """Refuse names in the market's other files that are no member's."""

    # From series to ticks.

    def counted(self, series: list[Series]) -> list[Series]:
        """Those that go into samples."""
        return [one for one in series if one.meaning.role not in self.constants]

    def sets_ticks(self, series: Series) -> bool:
        """Whether a row of it makes a tick."""
        return True

    def lay_out(self, counted: list[Series]) -> tuple[Ticks, list[Spans]]:
        """The ticks of a whole file. For a live feed, `Pace` gives them."""
        return lay_out_instants(counted, self.form)

    def cut_short(self, spans: list[Spans], before_us: int, last_us: int) -> str:
        """A warning if the data stops among the lines of its last tick, as a cut file does.

        It has then reached the lines that come first in a tick, and lacks those that come last.
        """
        reached: dict[Path, int] = {}
        lacking: dict[Path, list[tuple[int, str]]] = {}
        for span in spans:
            series, row = span.series, int(span.starts.searchsorted(last_us)) - 1
            has_left = series.owner and self.market.term_us(series.owner)[1] <= last_us
            if not (series.owner and self.sets_ticks(series)) or has_left:
                continue
            if row < 0 or span.starts[row] < before_us:
                continue
            path, line = series.path_of(-1), int(series.lines[row + series.is_register])
            if row < span.starts.size - 1:
                reached[path] = max(line, reached.get(path, 0))
            else:
                lacking.setdefault(path, []).append((line, series.members[0]))
        for path, rows in lacking.items():
            if reached.get(path, math.inf) <= min(rows)[0]:
                names = listed(list(dict.fromkeys(name for _, name in sorted(rows))))
                return (
                    f"{path} stops within the tick at {show_time(last_us)}, before the rows of "
                    f"{names}, so that tick is left for later. If there is no more to come, give "
                    "them rows with empty cells"
                )
        return ""

    def faults(self, spans: list[Spans]) -> Iterator[DataError]:
        yield from ()

    def complete(
        self, ticks: Ticks, spans: list[Spans], members: tuple[str, ...], *, whole_lines: bool
    ) -> NDArray[np.bool_]:
        """Which ticks of a live feed have all their rows, given that each member has some.

        Without `whole_lines`, a shared figure left empty on one line may yet come on another.
        """
        held = {(span.series.owner, span.series.meaning.role) for span in spans}
        complete = np.full(ticks.starts.size, held >= self._awaited(members))
        for span in spans if complete.any() else ():
            if span.series.owner is None:
                given = np.ones(span.starts.size) if whole_lines else span.values
                complete &= ~np.isnan(ticks.mean(span.starts, given))
            elif self.sets_ticks(span.series):
                complete &= ticks.have_rows(span)
        return complete

    def _awaited(self, members: tuple[str, ...]) -> set[tuple[str | None, str]]:
        shared = {*self.shared_roles} - {*self.defaults} | {*self.market.figure_columns}
        own = {(name_key(name), role) for name in members for role in self.own_roles}
        return {*own, *((None, role) for role in shared)}

    # From ticks to samples.

    def block(self, ticks: Ticks, spans: list[Spans], members: tuple[str, ...]) -> Block:
        if ticks.starts.size * len(members) > MAX_FIGURES:
            raise InputError(
                f"{self.market.source}: {ticks.starts.size:,} ticks × {len(members):,} members "
                f"is more than the limit of {MAX_FIGURES:,}"
            )
        shape = (ticks.starts.size, len(members))
        block = Block(
            self, members, ticks, {role: np.full(shape, np.nan) for role in self.own_roles}
        )
        for span in spans:
            series = span.series
            values = ticks.mean(span.starts, span.values) * self.scale(series)
            if series.owner is None:
                block.shared[series.meaning.role] = values
            else:
                block.column(series.meaning.role, series.owner)[:] = values
        return block

    def scale(self, series: Series) -> float:
        """From the unit of its column to the sample's."""
        return 0.01 if series.meaning.unit == "%" else 1.0

    def figures(
        self, block: Block, start_us: int, own: dict[str, Vector], shared: dict[str, float]
    ) -> Figures:
        """What a tick's sample holds. A `CellError` gives the reason to skip the tick."""
        return own, {
            role: shared.get(role, self.defaults.get(role, math.nan)) for role in self.shared_roles
        }

    def within_dates(self, reading: Reading, members: tuple[str, ...]) -> Reading:
        """With only those of these members whose dates include it."""
        members = self.market.members_on(self.market.day_of(reading.time), members)
        if reading.sample is None or reading.sample.players == members:
            return reading
        sample = among(reading.sample, set(members))
        return replace(reading, sample=sample, skip_reason="" if sample else NOBODY)

    def repriced(self, stored: Reading, shared: Mapping[str, float] | None = None) -> Sample | None:
        """A sample from the ledger, at the prices that the market now gives for its date.

        A price with no date says nothing of the past. `shared` are newer figures from the data.
        """
        if stored.sample is None or not self.market.dated_figures:
            return stored.sample
        constants = self.market.constants_at(to_microseconds(stored.time))
        dated = {role: constants[role] for role in self.market.dated_figures}
        return replace_struct(stored.sample, shared=stored.sample.shared | dated)

    def check_whole(self, block: Block) -> None:
        """Refuse what only all of a file can show, or what a live feed skips a tick for."""

    def from_arrays(self, arrays: Arrays) -> Block:
        own = [role for role in self.own_roles if role != PRESENT]
        shared = [role for role in self.shared_roles if role not in self.defaults]
        arrays.expect((*own, *shared), self.defaults, by_member=own)
        return Block(
            self,
            arrays.members(),
            arrays.ticks(),
            {role: arrays.by_member(role) for role in own},
            {role: arrays.by_tick(role) for role in (*shared, *self.defaults) if role in arrays},
        )

    # Warnings.

    def note_gaps(self, gaps: Gaps, block: Block, rows: slice) -> None:
        absent = np.logical_or.reduce([np.isnan(block.own[role][rows]) for role in self.own_roles])
        if self.market.has_dates or self.market.known:
            in_term = block.in_term(rows)
            outside = (~absent & ~in_term).sum(axis=0).tolist()
            gaps.outside.update(dict(zip(block.members, outside, strict=True)))
            absent &= in_term & np.isin(block.members, self.market.members or block.members)
        skips = {cause: marked[rows] for cause, marked in self._skips(block).items()}
        gaps.add(block.ticks.only(rows), block.members, absent, skips)

    def _skips(self, block: Block) -> Mapping[str, NDArray[np.bool_]]:
        return {f"no {role} value": np.isnan(values) for role, values in block.shared.items()}

    def notices(self, series: list[Series], spans: list[Spans], gaps: Gaps) -> Iterator[Notice]:
        for one in series:
            if (role := one.meaning.role) in self.constants:
                yield Notice(
                    f"the column {one.header!r} is not used, since the market file gives a number "
                    f"for `{role}`"
                )
        # A meter that changes hands has figures outside the dates of both its members.
        meters = Counter(m for one in self.market.member_tables.values() for m in one.meters)
        for name, ticks in gaps.outside.items():
            if ticks and all(meters[meter] == 1 for meter in self.market.member(name).meters):
                text = f"{name!r} has figures in {count(ticks, 'tick')} outside its dates"
                yield Notice(f"{text}, which are not counted", ("outside", name), ticks)
        yield from gaps.notices(self._metered_us(spans))

    def _metered_us(self, spans: list[Spans]) -> Mapping[str, Sequence[int]]:
        return {}

    def description(self, ticks: Ticks, spans: list[Spans]) -> dict[str, str]:
        """For `fairtick check`."""
        return (
            {"Interval": f"{show_minutes(ticks.interval_us)} minutes"} if ticks.interval_us else {}
        )

    def _mapped_columns(self, form: DataFormat) -> dict[str, tuple[str, ...]]:
        """The columns that the market file names, by role."""
        vocabulary, path = self.vocabulary, self.market.path
        roles = [*vocabulary.own, *vocabulary.shared, *STRUCTURE]
        roles += ["coalition"] * vocabulary.has_coalitions
        spellings = {words(role): role for role in roles}
        mapped = {}
        for key, headers in form.columns.items():
            if (role := spellings.get(words(key))) is None:
                hint = suggestion(key, dict.fromkeys(roles))
                raise InputError(f"{path}: [data.columns] {key!r} is an unknown key; {hint}")
            if len(headers) != 1 and (role not in METERED or not headers):
                raise InputError(f"{path}: [data.columns] {key} must name one column")
            mapped["member" if role == "coalition" else role] = headers
        return mapped | {role: (header,) for role, header in self.market.figure_columns.items()}
