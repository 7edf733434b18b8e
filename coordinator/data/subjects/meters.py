"""Members' meters, and the prices of energy. Samples hold each member's quantity, bid and ask."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.games import Game
from ....protocol.sample import Sample, Vector
from ...ledger.records import Reading, Tick
from ...market.market import Market, Member
from ..arrays import Arrays
from ..columns.vocabulary import FLOWS, METERED, OWN_PRICES, REGISTERS, TARIFFS, Meaning, Vocabulary
from ..errors import DataError, Notice
from ..gaps import Gaps
from ..meters.checks import meter_faults, placeholders, wrong_signs
from ..meters.combining import members_meters, written_alike
from ..meters.plausibility import Powers, implausible, settled_powers, unit_doubts
from ..meters.quantities import (
    empty_cells_advice,
    estimates_in,
    is_whole_account,
    meter_notices,
    quantity_kwh,
)
from ..meters.totals import check_no_total
from ..prices.naming import NamingVocabulary
from ..prices.prices import Prices
from ..prices.units import UNSTATED, read_unit
from ..roster import Roster
from ..series import Series
from ..tables.names import name_key
from ..times.clock import show_minutes
from ..times.intervals import Spans, Ticks, lay_out_ticks
from .columns import Block, Columns, Figures

QUANTITY = "quantity_kwh"

Metered = TypeVar("Metered", Series, Spans)


class _MeterVocabulary(NamingVocabulary):
    has_meters = True


class Meters(Columns):
    price_roles = (*TARIFFS, *OWN_PRICES)

    def __init__(self, market: Market, game: Game) -> None:
        self.prices = Prices(market)
        if market.data is None:
            self.prices.check_ahead()
        super().__init__(market, game)
        self.own_roles = (QUANTITY,)
        self._unpriced = [
            role for role in TARIFFS if not (role in self.constants or self.prices.gives(role))
        ]
        """The tariffs that only the data can give."""
        self._past: dict[str, Powers] = {}
        self._told = {name_key(name): one for name, one in market.member_tables.items()}
        self._resets: dict[str, dict[int, int]] = {}

    def remember(self, ticks: Iterable[Tick]) -> None:
        self._past = settled_powers(ticks, QUANTITY)

    def _vocabulary(self) -> Vocabulary:
        example = "time,member,load_kwh,pv_kwh"
        vocabulary = _MeterVocabulary(REGISTERS | FLOWS | OWN_PRICES, TARIFFS, example)
        vocabulary.names, vocabulary.in_tariffs = self.market.figure_columns, self.prices.named
        return vocabulary

    def check_roles(self, roles: Collection[str]) -> None:
        for role, name in self.market.figure_columns.items():
            if role not in roles and role not in self.prices.named:
                raise InputError(f"{self.market.path}: no file has a column {name!r} for {role}")
        for role in self._unpriced:
            if role not in roles:
                raise InputError(
                    f"{self.market.path}: [market] {role} is missing; give the grid's price of a "
                    "kWh, the name of a column that holds it, or a `tariffs` file"
                )

    def check_names(self, roster: Roster) -> None:
        for one in self.prices.lists:
            roster.check_known([name for name, _ in one.keys if name], one.path)
        for change in self.market.stretches:
            pairs = change.rules.options.get("preferences", ())
            path = self.market.preferences if change.first_day == date.min else None
            names = [name for pair in pairs for name in pair[:2]]
            roster.check_known(names, path or self.market.path)

    def merged(self, parts: list[Series], members: tuple[str, ...]) -> Series:
        return super().merged(
            written_alike(parts, self.form) if self.sets_ticks(parts[0]) else parts, members
        )

    def counted(self, series: list[Series]) -> list[Series]:
        meters = [one for own in _by_member(series).values() for one in members_meters(own)]
        return meters + [one for one in super().counted(series) if not self.sets_ticks(one)]

    def sets_ticks(self, series: Series) -> bool:
        return series.meaning.role in METERED

    def lay_out(self, counted: list[Series]) -> tuple[Ticks, list[Spans]]:
        if not (meters := list(filter(self.sets_ticks, counted))):
            raise InputError(f"{self.market.source}: there is no load, PV, import, export or net")
        ticks, spans = lay_out_ticks(meters, self.form, ZoneInfo(self.market.timezone))
        prices = [one for one in counted if not self.sets_ticks(one)]
        return ticks, spans + [Spans.instants(one, one.marks_end) for one in prices]

    def faults(self, spans: list[Spans]) -> Iterator[DataError]:
        yield from meter_faults([one for one in spans if self.sets_ticks(one.series)], self.form)
        for span in self._prices_among(spans):
            yield from placeholders(span.series, self.form)
        for owner, own in _by_member(spans).items():
            yield from implausible(own, self._past.get(owner), self._told.get(owner, Member()))

    def complete(
        self, ticks: Ticks, spans: list[Spans], members: tuple[str, ...], *, whole_lines: bool
    ) -> NDArray[np.bool_]:
        complete = super().complete(ticks, spans, members, whole_lines=whole_lines)
        for own in () if whole_lines else _by_member(spans).values():
            # One channel may be all that a member has, which shows once the feed has moved on.
            if not is_whole_account([span.series for span in own]):
                first_us = min((span.starts[0] for span in own if span.starts.size), default=0)
                complete[-1] &= first_us < ticks.starts[-1]
        return complete

    def _awaited(self, members: tuple[str, ...]) -> set[tuple[str | None, str]]:
        named = self.market.figure_columns.keys() - self.prices.named.keys()
        return {(None, role) for role in (*self._unpriced, *named)}

    def block(self, ticks: Ticks, spans: list[Spans], members: tuple[str, ...]) -> Block:
        """Prices in the data are averaged over each tick."""
        block = super().block(ticks, self._prices_among(spans), members)
        for owner, own in _by_member(spans).items():
            block.column(QUANTITY, owner)[:] = quantity_kwh(own, ticks, self.form, self._resets)
            for meter in (span.series for span in own if span.series.qualities is not None):
                if block.estimated is None:
                    block.estimated = np.zeros((len(block), len(members)), np.float32)
                block.estimated[:, block.places[owner]] += estimates_in(ticks, meter)
        return block

    def scale(self, series: Series) -> float:
        return (read_unit(series.meaning.unit) or UNSTATED).scale

    def figures(
        self, block: Block, start_us: int, own: dict[str, Vector], shared: dict[str, float]
    ) -> Figures:
        length_us = block.ticks.interval_us or 0
        columns, tariffs = self.prices.of_tick(start_us, length_us, block.members, own, shared)
        return {QUANTITY: own[QUANTITY], **columns}, tariffs

    def repriced(self, stored: Reading, shared: Mapping[str, float] | None = None) -> Sample | None:
        return self.prices.of_stored(stored, shared or {})

    def check_whole(self, block: Block) -> None:
        if self.market.members is None:
            check_no_total(block.own[QUANTITY], block.members, self.market)
        self.prices.check_ticks(block.ticks, block.members, block.own, block.shared)

    def from_arrays(self, arrays: Arrays) -> Block:
        """NaN is always a gap here, since a caller can write 0."""
        energy = (QUANTITY,) if QUANTITY in arrays else ("load_kwh", "pv_kwh")
        arrays.expect((*energy, *TARIFFS), OWN_PRICES, by_member=energy)
        own = {key: arrays.by_member(key) for key in OWN_PRICES if key in arrays}
        shared = {key: arrays.by_tick(key) for key in TARIFFS}
        if not own and (shared["export_price"] > shared["import_price"]).all():
            raise InputError("data: export_price is always above import_price; are they swapped?")
        own[QUANTITY] = arrays.by_member(energy[0]) - arrays.by_member("pv_kwh")
        block = Block(self, arrays.members(), arrays.ticks(), own, shared)
        for key, role in (("load_kwh", "load"), ("pv_kwh", "pv")) if len(energy) > 1 else ():
            for member, values in zip(block.members, arrays.by_member(key).T, strict=True):
                meaning, lines = Meaning(role, "kwh", member), np.zeros(len(block), np.int32)
                meter = Series(Path(key), meaning, block.ticks.starts, values, lines)
                signs = wrong_signs([Spans.instants(meter, 0)] if role == "pv" else [], self.form)
                for fault in (*placeholders(meter, self.form), *signs):
                    raise InputError(
                        f'data["{key}"]: {fault.cause}. Mend it, or give "{QUANTITY}", which is '
                        "taken as it is"
                    )
        return block

    def _skips(self, block: Block) -> Mapping[str, NDArray[np.bool_]]:
        return {
            f"no {role} value": np.isnan(values)
            for role, values in block.shared.items()
            if not self.prices.gives(role)
        }

    def notices(self, series: list[Series], spans: list[Spans], gaps: Gaps) -> Iterator[Notice]:
        meters, counted = _by_member(series), _by_member(spans)
        yield from meter_notices(
            [meters[owner] for owner in counted], list(counted.values()), self._resets
        )
        yield from unit_doubts(counted, self._told)
        if self.form.interval_minutes is None and (summed := _summed(gaps.interval_us, spans)):
            yield Notice(summed)
        yield from self.prices.notices(
            (span.series.meaning.role, span.values * self.scale(span.series))
            for span in self._prices_among(spans)
        )
        yield from super().notices(series, spans, gaps)
        with_gaps = [own for owner, own in counted.items() if owner in gaps]
        yield from empty_cells_advice(with_gaps, self.form.empty_is_zero)

    def _metered_us(self, spans: list[Spans]) -> Mapping[str, Sequence[int]]:
        return {
            owner: [time_us for span in own for time_us in span.covered_us()]
            for owner, own in _by_member(spans).items()
        }

    def description(self, ticks: Ticks, spans: list[Spans]) -> dict[str, str]:
        summed = _summed(ticks.interval_us, spans)
        return super().description(ticks, spans) | ({"Meters": summed} if summed else {})

    def _prices_among(self, spans: list[Spans]) -> list[Spans]:
        return [span for span in spans if not self.sets_ticks(span.series)]


def _by_member(things: Iterable[Metered]) -> dict[str, list[Metered]]:
    """The meters among them, by owner."""
    found: dict[str, list[Metered]] = {}
    for thing in things:
        series = thing if isinstance(thing, Series) else thing.series
        if series.owner and series.meaning.role in METERED:
            found.setdefault(series.owner, []).append(thing)
    return found


def _summed(interval_us: int | None, spans: list[Spans]) -> str:
    meters = (span for own in _by_member(spans).values() for span in own if span.lengths.size)
    paces = sorted({int(span.lengths.min()) for span in meters} - {1})
    if not interval_us or paces in ([], [interval_us]):
        return ""
    rows = " and ".join(map(show_minutes, paces))
    return f"rows of {rows} minutes are summed to ticks of {show_minutes(interval_us)}"
