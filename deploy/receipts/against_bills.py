"""Holding a bills file to the receipts.

A bills file does not say when it was written, nor which dates were asked for. So a row agrees if
the receipts gave its figures at any time, and the member is told what has changed since.
"""

import math

import numpy as np

from ...coordinator.billing.invoices.days import Days
from ...coordinator.billing.period import CALENDAR_UNITS, spoken_span
from ...protocol.errors import InputError
from ...protocol.text import count, listed
from .history import History
from .outcome import UNLESS_BEHIND, Verification, contrast, money
from .running_bill import WITHIN_A_CENT, RunningBill
from .sheets import MoneySheet, SheetRow

_Stated = dict[str, float | None]
_ROW_SUMS = {
    "amount_due": ("due_to_community", "due_to_grid"),
    "grid_alone": ("amount_due", "saving"),
}


class BillsCheck:
    def __init__(
        self, history: History, sheet: MoneySheet, asked: Days, found: Verification
    ) -> None:
        """`asked` are the dates that `bills` was given, as far as the member knows them."""
        self._history, self._sheet, self._asked, self._found = history, sheet, asked, found
        self._bill = RunningBill(history, history.terms.timezone)
        self._checked = [name for name in self._bill.places if name in sheet.columns]

    def run(self) -> None:
        sheet, found = self._sheet, self._found
        if not {"payoff", "due_to_community", "amount_due"} & {*self._checked}:
            raise InputError(f"{sheet.path}: these are not the columns of this market's bills")
        own = sheet.by_period(sheet.rows_of(self._history.names))
        for (label, days), rows in own.items():
            where = ", ".join(filter(None, [label, *(f"line {row.line}" for row in rows)]))
            if len(rows) == 1:
                self._check(rows[0], where, days.within(self._asked))
            elif not label:
                for row in rows:
                    self._check(row, f"line {row.line}", self._asked)
                found.unchecked.append(f"{where}: whether they overlap, since they name no period.")
            elif len({row.cells["member"] for row in rows}) < len(rows):
                found.differences.append(f"{where}: you are billed more than once.")
            else:
                found.unchecked.append(f"{where}: these names have since been made one member.")
        for label, days in dict.fromkeys(sheet.periods.values()):
            if (label, days) not in own:
                self._check_absence(label, days.within(self._asked))
        if found.differences:
            found.notes.append(UNLESS_BEHIND)
        known = {"", "member", "status", "unsettled_ticks", *CALENDAR_UNITS, *self._checked}
        if others := [name for name in sheet.columns if name not in known]:
            found.unchecked.append(f"the column{'s' * (len(others) > 1)} {listed(others, 20)}.")
        found.unchecked += sheet.totals_of(self._history.names)
        found.unchecked.append("other members' rows, of which your receipts say nothing.")

    def _check(self, row: SheetRow, where: str, days: Days) -> None:
        sheet, found = self._sheet, self._found
        stated = {name: sheet.number(row, name) for name in self._checked}
        unsettled = ("unsettled_ticks" in row.cells and sheet.number(row, "unsettled_ticks")) or 0
        if (ticks := stated.get("ticks")) is not None:
            stated["ticks"] = ticks - unsettled
        if slips := self._slips(row, stated, unsettled):
            found.differences.append(f"{where}: {'; '.join(slips)}.")
            return
        parts = () if unsettled else self._bill.parts_of(days, stated.get("ticks") or 0)
        if self._agrees(stated, where, days):
            return
        if any(
            self._agrees(stated, f"{where}, only for {spoken_span(*one)}", one) for one in parts
        ):
            return
        now = {name: float(column[-1]) for name, column in self._bill.states(days).items()}
        contrasts = "; ".join(
            contrast(
                name, figure, None if math.isnan(now[name]) else now[name], self._bill.places[name]
            )
            for name, figure in stated.items()
            if not self._fits(name, figure, np.array([now[name]]))[0]
        )
        if excuse := self._excuse(stated, now, days, unsettled):
            found.unchecked.append(f"{where}: {excuse}. So far, {contrasts}.")
        else:
            found.differences.append(f"{where}: {contrasts}.")

    def _slips(self, row: SheetRow, stated: _Stated, unsettled: float) -> list[str]:
        """Where the row is at odds with itself, which no rounding or revision explains."""
        slips = []
        for total, terms in _ROW_SUMS.items():
            figures = [one for name in (total, *terms) if (one := stated.get(name)) is not None]
            if len(figures) == 3 and abs(figures[0] - figures[1] - figures[2]) > 0.005:
                slips.append(
                    f"{total} is {money(figures[0])}, but {' + '.join(terms)} is "
                    f"{money(figures[1] + figures[2])}"
                )
        if row.cells.get("status", "").casefold() == "final" and (
            unsettled or stated.get("provisional_ticks")
        ):
            slips.append("it is marked as final, though some of its ticks are not")
        return slips

    def _agrees(self, stated: _Stated, where: str, days: Days) -> bool:
        fits = self._fitting(stated, days)
        # Without the count, almost any amount would be near some running total.
        if not (fits.any() if "ticks" in stated else fits[-1]):
            return False
        column = "due_to_community" if self._history.trades else "amount_due"
        then, now = self._bill.states(days)[column][[np.flatnonzero(fits)[-1], -1]].tolist()
        self._found.agreed.append(
            f"{where}."
            if fits[-1]
            else f"{where}, but it is out of date. Ticks have been settled or revised since, and "
            f"{column} has gone from {money(then)} to {money(now)}."
        )
        return True

    def _fitting(self, stated: _Stated, days: Days) -> np.ndarray:
        """For each state that the bill has had, whether the row is that."""
        states = self._bill.states(days)
        return np.all([self._fits(name, one, states[name]) for name, one in stated.items()], axis=0)

    def _fits(self, name: str, figure: float | None, exact: np.ndarray) -> np.ndarray:
        if figure is None:
            return np.isnan(exact)
        places = self._bill.places[name]
        allowed = WITHIN_A_CENT if places == 2 else 0.55 * 10.0**-places
        return np.abs(exact - figure) < allowed + 1e-12 * abs(figure)

    def _excuse(self, stated: _Stated, now: dict[str, float], days: Days, unsettled: float) -> str:
        """Why an honest row might be one that the receipts cannot give."""
        history = self._history
        if unsettled:
            return (
                f"it was written with {count(int(unsettled), 'tick')} unsettled; ask for a new one"
            )
        if "ticks" not in stated and self._fitting(stated, days).any():
            return "it may be out of date, which only its column of ticks could show"
        has_more = (stated.get("ticks") or 0) > now["ticks"] and not history.reaches(days.last)
        provisional = stated.get("provisional_ticks")
        if has_more or history.is_catching_up:
            return "the receipts are behind it; let the peer catch up"
        if provisional is not None and provisional < now["provisional_ticks"]:
            return (
                "ticks that it has as final are provisional in the receipts; let the peer catch up"
            )
        return ""

    def _check_absence(self, label: str, days: Days) -> None:
        if not (ticks := int(self._bill.states(days)["ticks"][-1])):
            return
        text = (
            f"{label}: others have a row and you have none, though the receipts have "
            f"{count(ticks, 'tick')} of yours, with {money(self._bill.due(days))} due."
        )
        # The member may have come into the period after the file was written, or its dates.
        found = self._found
        (found.differences if self._is_throughout(days) else found.unchecked).append(text)

    def _is_throughout(self, days: Days) -> bool:
        history = self._history
        return all(
            record.figures is not None
            for record in history.ticks
            if days.has(history.local(record.heading).date())
        )
