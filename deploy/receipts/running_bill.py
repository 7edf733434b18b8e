"""A member's unrounded bill for any days, as it stood after each entry of the log."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise

import numpy as np

from ...coordinator.billing.accounts import ENERGY_COLUMNS
from ...coordinator.billing.invoices.days import Days
from ...protocol.games import game_class
from ...protocol.sample import Vector
from .history import History, TickRecord

# A bill's figure is the cent just above or just below the exact one, and so less than a cent off.
WITHIN_A_CENT = 0.01 - 1e-7
_MONEY = ("payoff", "due_to_community", "due_to_grid", "own_price_margin", "alone")
_COUNTED = ("ticks", "played", "provisional", "skipped", "estimated", "unpriced")


class RunningBill:
    def __init__(self, history: History, timezone: str) -> None:
        self._history, game = history, game_class(history.rules.game)
        self._means = [mean.column for mean in game.display.means]
        self._has_table = game.subject == "coalitions"
        self._names = [*_MONEY, *ENERGY_COLUMNS, *_COUNTED, *self._means]
        records = history.ticks
        self._places = np.array([record.place for record in records])
        zone, times = history.zone_called(timezone), (history.local(one.heading) for one in records)
        self._days = np.array([time.astimezone(zone).toordinal() for time in times])
        figures = np.zeros((len(records) + 1, len(self._names)))
        replaced, newest = [], {}
        for at, record in enumerate(records):
            figures[at] = self._row(record)
            replaced.append(newest.get(record.heading.tick, -1))
            newest[record.heading.tick] = at
        self._changes = figures[:-1] - figures[replaced]
        self.places = {
            name: 3 if name in ENERGY_COLUMNS else 4 if name in self._means else 2
            for name in self.states(Days(date.max, date.max))
        }
        """The columns, each with the decimals that a bill gives it."""
        self.places |= {name: 0 for name in self.places if "ticks" in name or "readings" in name}

    def states(self, days: Days, before: int | None = None) -> dict[str, Vector]:
        """Each column of the bill, from before its first entry to after its last; NaN if blank.

        With `before`, only the entries before that place count.
        """
        chosen = self._within(days) & (True if before is None else self._places < before)
        changes = np.vstack([np.zeros(len(self._names)), self._changes[chosen]])
        return self._columns(dict(zip(self._names, changes.cumsum(axis=0).T, strict=True)))

    def due(self, days: Days, before: int | None = None) -> float:
        """What the treasurer collects."""
        column = "due_to_community" if self._history.trades else "amount_due"
        return float(self.states(days, before)[column][-1])

    def parts_of(self, days: Days, ticks: float) -> Iterator[Days]:
        """The stretches of these days that could have had a bill with this many ticks."""
        chosen = self._within(days)
        ordinals, which = np.unique(self._days[chosen], return_inverse=True)
        daily = np.bincount(which, self._changes[chosen, self._names.index("ticks")])
        so_far = np.concatenate([[0], daily.cumsum()])
        for (before, after), ordinal in zip(pairwise(so_far), ordinals.tolist(), strict=True):
            if after > before and so_far[-1] - before >= ticks > 0:
                end = int(so_far.searchsorted(before + ticks))
                yield Days(date.fromordinal(ordinal), date.fromordinal(int(ordinals[end - 1])))

    def _within(self, days: Days) -> np.ndarray:
        return (days.first.toordinal() <= self._days) & (self._days <= days.last.toordinal())

    def _row(self, record: TickRecord) -> list[float]:
        figures = {}
        if record.figures is not None:
            counts = {"ticks": 1, record.heading.status: 1}
            figures = record.figures | counts | {"unpriced": None in record.figures.values()}
        return [figures.get(name) or 0.0 for name in self._names]

    def _columns(self, sums: dict[str, Vector]) -> dict[str, Vector]:
        payoff, played = sums["payoff"], sums["played"]
        columns = {"payoff": payoff}
        if self._history.trades:
            community, blank = sums["due_to_community"], np.where(sums["unpriced"], np.nan, 0)
            grid, saving = sums["due_to_grid"] + blank, payoff + sums["own_price_margin"] + blank
            columns |= {"due_to_community": community, "due_to_grid": grid}
            columns |= {"amount_due": community + grid, "grid_alone": community + grid + saving}
            columns |= {"saving": saving} | {name: sums[name] for name in ENERGY_COLUMNS}
            columns["estimated_readings"] = sums["estimated"]
        else:
            sign = self._history.rules.sign
            columns["amount_due"] = -sign * payoff
            if self._has_table:
                columns |= {"alone": sums["alone"], "saving": sign * (payoff - sums["alone"])}
        columns |= {name: sums[name] / np.where(played, played, np.nan) for name in self._means}
        return columns | {
            "ticks": sums["ticks"],
            "provisional_ticks": sums["provisional"],
            "skipped_ticks": sums["skipped"],
            "ticks_without_data": sums["ticks"] - sums["skipped"] - played,
        }
