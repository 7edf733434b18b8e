"""From members' series to ticks, for every game but `table`."""

from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ...ledger.records import Reading
from ..columns.cells import MAX_FIGURES
from ..columns.roster import Roster
from ..columns.series import PRESENT, Series
from ..columns.vocabulary import METERED, TARIFFS
from ..meters.checks import check_meters, check_no_total
from ..meters.flows import SIGNS, flow_of
from ..meters.quantities import counted_meters, empty_cells_advice, quantity_kwh
from ..samples import LEAST_FACTOR, MOST_FACTOR, QUANTITY, SampleMaker
from ..settings import settle_with
from ..tables.names import name_key
from ..tables.numbers import CellError
from ..times.intervals import Spans, Ticks, lay_out_ticks
from ..times.stamps import show_minutes, show_time
from .tick_source import TickSource, how_often, shift_to_start_us

_GAPS_NAMED = 10


def member_ticks(
    series: list[Series],
    maker: SampleMaker,
    roster: Roster,
    *,
    marks_end: bool,
    range_us: int | None,
) -> TickSource:
    builder = _Builder(maker, roster.members())
    others = builder.without_overruled(series)
    if maker.is_energy:
        meters = [one for one in others if one.meaning.role in METERED]
        others = [one for one in others if one.meaning.role not in METERED]
        builder.add_meters(meters, marks_end, range_us)
        builder.add_prices(others, marks_end, roster)
    else:
        builder.add_figures(others, marks_end)
    if maker.is_forecast:
        builder.check_factors(others)
    builder.report_gaps()
    kind = maker.game.kind
    return TickSource(
        builder.ticks.starts.size, builder.reading, kind, builder.warnings, builder.description
    )


class _Builder:
    def __init__(self, maker: SampleMaker, members: tuple[str, ...]) -> None:
        self.maker, self.market, self.members = maker, maker.market, members
        self.places = {name_key(name): at for at, name in enumerate(members)}
        self.ticks = Ticks(np.empty(0, np.int64), np.empty(0, np.int64), None)
        self.own: dict[str, Vector] = {}
        self.shared: dict[str, Vector] = {}
        self.shift_us = 0
        self.metered_us: dict[int, tuple[int, int]] = {}
        """When each member's first figure starts, and its last one ends."""
        self.gap_advice: str | None = None
        self.warnings: list[str] = []
        self.description: dict[str, str] = {}

    def reading(self, tick: int) -> Reading:
        return self.maker.reading(
            int(self.ticks.starts[tick]),
            self.ticks.interval_us or 0,
            self.members,
            {role: values[tick] for role, values in self.own.items()},
            {role: float(values[tick]) for role, values in self.shared.items()},
        )

    def without_overruled(self, series: list[Series]) -> list[Series]:
        overruled = [one for one in series if one.meaning.role in self.maker.constants]
        for one in overruled:
            self.warnings.append(
                f"the column {one.header!r} is not used, since the market file gives a number for "
                f"`{one.meaning.role}`"
            )
        return [one for one in series if one.meaning.role not in self.maker.constants]

    def add_meters(self, meters: list[Series], marks_end: bool, range_us: int | None) -> None:
        by_member: dict[int, list[Series]] = {at: [] for at in range(len(self.members))}
        for meter in meters:
            by_member[self._place(meter)].append(meter)
        counted = [
            meter
            for at, own in by_member.items()
            for meter in (counted_meters(self.members[at], own) if own else ())
        ]
        if not counted:
            raise InputError(f"{self.market.data}: there is no load, PV, import, export or net")
        self._report_empty_panels(by_member, counted)
        self._report_empty_loads(by_member, counted)
        form, zone = self.market.data_format, ZoneInfo(self.market.timezone)
        ticks, spans = lay_out_ticks(counted, form, zone, marks_end=marks_end, range_us=range_us)
        self._set_ticks(ticks)
        check_meters(spans, form)
        spans_by_member: dict[int, list[Spans]] = {}
        for span in spans:
            spans_by_member.setdefault(self._place(span.series), []).append(span)
        quantities = self._matrix(QUANTITY)
        for at, own_spans in spans_by_member.items():
            quantities[:, at] = quantity_kwh(own_spans, ticks, form, self.warnings)
            if covered := [one for span in own_spans for one in span.covered_us()]:
                self.metered_us[at] = min(covered), max(covered)
        if self.market.members is None:
            check_no_total(quantities, self.members, self.market.data)
        self.gap_advice = empty_cells_advice(
            [own for at, own in spans_by_member.items() if np.isnan(quantities[:, at]).any()]
        )
        paces = sorted({int(span.lengths.min()) for span in spans if span.lengths.size})
        if ticks.interval_us and paces != [ticks.interval_us]:
            rows = " and ".join(map(show_minutes, paces))
            summed = (
                f"rows of {rows} minutes are summed to ticks of {show_minutes(ticks.interval_us)}"
            )
            self.description["Meters"] = summed
            if form.interval_minutes is None:
                self.warnings.append(summed)

    def add_prices(self, series: list[Series], marks_end: bool, roster: Roster) -> None:
        """Prices in the data are averaged over each tick."""
        self.maker.check_tariffs({one.meaning.role for one in series})
        for one in series:
            at = self.ticks.starts.searchsorted(one.times - marks_end, side="right") - 1
            known = (
                (at >= 0) & (one.times - marks_end < self.ticks.ends[at]) & ~np.isnan(one.values)
            )
            counts = np.bincount(at[known], minlength=self.ticks.starts.size)
            sums = np.bincount(at[known], one.values[known], self.ticks.starts.size)
            self._store(one, np.where(counts, sums / np.maximum(counts, 1), np.nan))
        for schedule in self.maker.prices.schedules:
            self.warnings += schedule.warnings
            roster.check_known([name for name, _ in schedule.keys if name], schedule.path)
        if self.market.preferences:
            pairs = self.market.rules.options["preferences"]
            roster.check_known(
                [name for pair in pairs for name in pair[:2]], self.market.preferences
            )
        if self.maker.prices.schedules:
            self._check_prices_cover_ticks()
        tariffs = [self.maker.constants.get(role, np.nan) for role in TARIFFS]
        if tariffs[0] < tariffs[1]:
            self.warnings.append("import_price is below export_price, so trade gains nothing")

    def add_figures(self, series: list[Series], marks_end: bool) -> None:
        times = np.empty(0, np.int64)
        for one in series:
            times = times if np.array_equal(times, one.times) else np.union1d(times, one.times)
        self.shift_us = shift_to_start_us(times, self.market, marks_end=marks_end)
        steps = np.diff(times)
        is_even = steps.size and not (steps % steps.min()).any()
        starts = times - self.shift_us
        self._set_ticks(Ticks(starts, starts + 1, int(steps.min()) if is_even else None))
        for role in (
            ("forecast",) if self.maker.is_forecast else self.maker.game.columns or [PRESENT]
        ):
            self._matrix(role)
        for one in series:
            values = np.full(times.size, np.nan)
            values[times.searchsorted(one.times)] = one.values
            self._store(one, values)

    def check_factors(self, series: list[Series]) -> None:
        if "observed" not in self.shared:
            fix = settle_with("data.columns", 'observed = "the column\'s header"')
            raise InputError(f"{self.market.data}: no column holds `observed`. {fix}")
        outputs = [one for one in series if one.meaning.role in ("forecast", "observed")]
        if len(units := {one.meaning.unit for one in outputs} - {""}) > 1:
            raise InputError(
                f"{self.market.data}: forecasts and observations need one unit, and here they "
                f"have {' and '.join(sorted(units))}"
            )
        for one in outputs:
            capacity = np.full(one.times.size, self.maker.constants.get("capacity", 1.0))
            if "capacity" in self.shared:
                capacity = self.shared["capacity"][
                    self.ticks.starts.searchsorted(one.times - self.shift_us)
                ]
            values = one.values * self.maker.scale(one.meaning)
            wild = (values < LEAST_FACTOR * capacity) | (values > MOST_FACTOR * capacity)
            if (wild := wild & (capacity > 0)).any():
                at = int(wild.argmax())
                is_given = self.market.capacity is not None or "capacity" in self.shared
                cause = self.maker.out_of_range(values[at], capacity[at] if is_given else None)
                raise InputError(f"{one.place(at)}, column {one.header}: {cause}")
        largest = max(np.nanmax(np.abs(one.values), initial=0) for one in outputs)
        if 0 < largest < self.maker.constants.get("capacity", 0) / 200:
            self.warnings.append(
                f"no figure exceeds {largest:g}; is `capacity` in the data's unit?"
            )

    def report_gaps(self) -> None:
        starts = self.ticks.starts
        needed = [QUANTITY] if self.maker.is_energy else self.own
        absent = np.logical_or.reduce([np.isnan(self.own[role]) for role in needed])
        gapped = np.flatnonzero(absent.any(axis=0))
        for at in gapped[:_GAPS_NAMED]:
            self.warnings.append(f"{self.members[at]!r} {self._absence(int(at), absent[:, at])}")
        if gapped.size > _GAPS_NAMED:
            self.warnings.append(f"{gapped.size - _GAPS_NAMED:,} more members sit out ticks")
        if self.gap_advice:
            self.warnings.append(self.gap_advice)
        for role, values in self.shared.items():
            if np.isnan(values).any() and not (role in TARIFFS and self.maker.prices.gives(role)):
                self.warnings.append(f"no {role} value skips {how_often(starts, np.isnan(values))}")
            if self.maker.is_forecast and role == "reward" and (values < 0).any():
                self.warnings.append(f"a reward below 0 skips {how_often(starts, values < 0)}")
        if self.ticks.interval_us and (holes := np.diff(starts) > self.ticks.interval_us).any():
            more = f", nor in {holes.sum() - 1:,} later gaps" if holes.sum() > 1 else ""
            first = int(holes.argmax())
            self.warnings.append(
                f"there are no rows from {show_time(starts[first] + self.ticks.interval_us)} to "
                f"{show_time(starts[first + 1])}{more}"
            )

    def _absence(self, at: int, absent: NDArray[np.bool_]) -> str:
        starts, present = self.ticks.starts, np.flatnonzero(~absent)
        if not present.size:
            return f"has no figures, and sits out {how_often(starts, absent)}"
        first, last, within, facts = int(present[0]), int(present[-1]), absent.copy(), []
        # A member with one meter running has already joined, and the other meter has a gap.
        from_us, to_us = self.metered_us.get(at, (starts[first], starts[last]))
        if first and from_us > starts[first - 1]:
            within[:first] = False
            facts.append(f"starts at {show_time(starts[first])}")
        if last + 1 < starts.size and to_us < self.ticks.ends[last + 1]:
            within[last:] = False
            facts.append(f"ends at {show_time(starts[last + 1])}")
        if within.any():
            facts.append(f"has a gap, and sits out {how_often(starts, within)}")
            return ", ".join(facts)
        return f"{' and '.join(facts)}, so it sits out {how_often(starts, absent)}"

    def _report_empty_loads(
        self, by_member: dict[int, list[Series]], counted: list[Series]
    ) -> None:
        buyers = {self._place(one) for one in counted if SIGNS[flow_of(one.meaning.role)] > 0}
        plants = [
            repr(self.members[at])
            for at, own in by_member.items()
            if at not in buyers and any(SIGNS[flow_of(one.meaning.role)] > 0 for one in own)
        ]
        if plants:
            names = ", ".join(plants[:_GAPS_NAMED]) + (", …" if plants[_GAPS_NAMED:] else "")
            self.warnings.append(
                f"load or import is empty throughout, and counts as 0, for {names}"
            )

    def _report_empty_panels(
        self, by_member: dict[int, list[Series]], counted: list[Series]
    ) -> None:
        with_panels = {self._place(one) for one in counted if SIGNS[flow_of(one.meaning.role)] < 0}
        with_panels |= {self._place(one) for one in counted if one.meaning.role == "net"}
        empty = [
            repr(self.members[at])
            for at, own in by_member.items()
            if at not in with_panels and any(SIGNS[flow_of(one.meaning.role)] < 0 for one in own)
        ]
        if empty:
            names = ", ".join(empty[:_GAPS_NAMED]) + (", …" if empty[_GAPS_NAMED:] else "")
            self.warnings.append(f"PV or export is empty throughout, and counts as 0, for {names}")

    def _check_prices_cover_ticks(self) -> None:
        for start_us in self.ticks.starts.tolist():
            try:
                tariffs, _ = self.maker.prices.during(
                    start_us, self.ticks.interval_us or 0, self.members
                )
            except CellError as error:
                raise InputError(str(error)) from None
            for role, price in tariffs.items():
                if np.isnan(price) and role not in self.shared and role not in self.maker.constants:
                    path = self.market.tariffs or self.market.prices
                    raise InputError(
                        f"{path} has no {role} for {show_time(start_us)}; add a row, or give "
                        f"{role} under [market] for the times that it leaves out"
                    )

    def _set_ticks(self, ticks: Ticks) -> None:
        if not ticks.starts.size:
            raise InputError(f"{self.market.data}: the rows do not cover one whole tick")
        if ticks.starts.size * len(self.members) > MAX_FIGURES:
            raise InputError(
                f"{self.market.data}: {ticks.starts.size:,} ticks × {len(self.members):,} members "
                f"is more than the limit of {MAX_FIGURES:,}"
            )
        self.ticks = ticks
        if ticks.interval_us:
            self.description["Interval"] = f"{show_minutes(ticks.interval_us)} minutes"

    def _place(self, series: Series) -> int:
        return self.places[name_key(series.meaning.member or "")]

    def _matrix(self, role: str) -> Vector:
        if role not in self.own:
            self.own[role] = np.full((self.ticks.starts.size, len(self.members)), np.nan)
        return self.own[role]

    def _store(self, series: Series, values: Vector) -> None:
        values = values * self.maker.scale(series.meaning)
        if series.meaning.member is None:
            self.shared[series.meaning.role] = values
        else:
            self._matrix(series.meaning.role)[:, self._place(series)] = values
