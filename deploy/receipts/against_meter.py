"""The energy that a member's receipts state, against its own meter's.

Ticks and the meter's intervals may differ in length, so both are summed between the times at which
both begin or end.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from ...coordinator.data.times.intervals import Ticks
from ...coordinator.ledger.records import from_microseconds
from ...protocol.errors import InputError
from ...protocol.receipts.entries import Figures, TickHeading
from ...protocol.text import amount, count
from .history import History
from .outcome import Verification, at_most
from .own_meter import Intervals, MeterSource, intervals, overlaid, read_kept

# Two exports of one meter may each be rounded to a watt-hour.
_ALLOWED_KWH = 0.0011
_SIGNS = {"bought_local_kwh": 1, "bought_grid_kwh": 1, "sold_local_kwh": -1, "sold_grid_kwh": -1}


class StatedRow(NamedTuple):
    start_us: int
    length_us: int
    kwh: float
    """0 if the operator has no data for the member, who then sat the tick out."""


def stated_row(heading: TickHeading, figures: Figures | None) -> StatedRow | None:
    """None if the tick was skipped, or is not the member's."""
    if figures is None or heading.status == "skipped":
        return None
    kwh = sum(sign * (figures.get(name) or 0.0) for name, sign in _SIGNS.items())
    return StatedRow(heading.time_us, heading.length_us, kwh)


class MeterComparison:
    def __init__(
        self, rows: Iterable[StatedRow | None], metered: Intervals, zone: ZoneInfo
    ) -> None:
        stated = intervals([(at, at + length, kwh) for at, length, kwh in filter(None, rows)])
        # A format 1 ledger did not record how long a tick was.
        usual_us = min(np.diff(stated["start_us"]).tolist(), default=0)
        stated["end_us"][stated["end_us"] == stated["start_us"]] += usual_us
        theirs, ours = (np.append(one["start_us"], one["end_us"]) for one in (stated, metered))
        edges = np.intersect1d(theirs, ours)
        self.differences: list[str] = []
        self.differing = self.agreeing = 0
        self.uncovered = len(stated)
        """Like the two before, a number of ticks."""
        self.excess_kwh = 0.0
        if len(edges) > 1:
            self._compare(Ticks(edges[:-1], edges[1:], None), stated, metered, zone)

    def _compare(self, spans: Ticks, stated: Intervals, metered: Intervals, zone: ZoneInfo) -> None:
        theirs, ours = (
            spans.total(one["start_us"], one["end_us"], one["kwh"]) for one in (stated, metered)
        )
        ticks = np.diff(stated["start_us"].searchsorted(np.append(spans.starts, spans.ends[-1])))
        gap_kwh = theirs - ours
        differs = np.abs(gap_kwh) > _ALLOWED_KWH * ticks
        self.differing = int(ticks[differs].sum())
        self.agreeing = int(ticks[~differs & ~np.isnan(gap_kwh)].sum())
        self.uncovered -= self.differing + self.agreeing
        self.excess_kwh = float(gap_kwh[differs].sum())
        for at in np.flatnonzero(differs):
            time = from_microseconds(int(spans.starts[at])).astimezone(zone)
            when = "the tick at" if ticks[at] == 1 else f"the {ticks[at]} ticks from"
            self.differences.append(
                f"in {when} {time:%Y-%m-%d %H:%M}, the operator has your net demand as "
                f"{amount(theirs[at], 3)} kWh, and your meter as {amount(ours[at], 3)}."
            )

    def alarm(self) -> str:
        if not self.differing:
            return ""
        return (
            f"The operator's figures differ from your meter's in {count(self.differing, 'tick')}, "
            f"where it has {amount(abs(self.excess_kwh), 3)} kWh "
            f"{'less' if self.excess_kwh < 0 else 'more'} net demand in all."
        )

    def coverage(self) -> str:
        rest = f", and does not cover {self.uncovered:,}" if self.uncovered else ""
        return f"Your meter's export agrees with {count(self.agreeing, 'tick')}{rest}."

    def add_to(self, found: Verification) -> None:
        found.differences += at_most(self.differences)
        found.notes += filter(None, [self.alarm()])
        if self.agreeing:
            found.agreed.append(f"your meter, in {count(self.agreeing, 'tick')}.")
        if self.uncovered:
            ticks = count(self.uncovered, "tick")
            found.unchecked.append(f"{ticks} that your meter's export does not cover.")


def compare_meter(history: History, export: Path | None = None) -> MeterComparison | None:
    """With the figures that the peer has kept, and any newer export. None if there are neither."""
    metered = read_kept(history.path.parent)
    if export:
        if not history.trades:
            raise InputError(
                f"{history.path}: these receipts hold no energy, so --meter has no use"
            )
        metered = overlaid(metered, MeterSource(export).read(history.names, history.zone.key))
    elif not len(metered):
        return None
    rows = (stated_row(one.heading, one.figures) for one in history.newest.values())
    return MeterComparison(rows, metered, history.zone)
