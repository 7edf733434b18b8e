"""Holding a list of invoices to the receipts.

Closing a period is an entry of the log, with the member's invoice and with how many entries it was
drawn from. So the receipts give its energy as it then stood. They also give its adjustment: what
the periods invoiced before then came to, less all that had been invoiced for them.
"""

from functools import cache, partial

from ...coordinator.billing.invoices.days import Days
from ...coordinator.data.errors import excerpt
from ...protocol.errors import InputError
from ...protocol.text import listed
from .history import History, InvoicesRecord
from .outcome import UNLESS_BEHIND, Verification, contrast, money
from .running_bill import WITHIN_A_CENT, RunningBill
from .sheets import MoneySheet, SheetRow

_PARTS = ("energy", "adjustment", "fees", "vat")
_NEEDED = (*_PARTS, "total", "period", "number")


class InvoicesCheck:
    def __init__(self, history: History, sheet: MoneySheet, found: Verification) -> None:
        self._history, self._sheet, self._found = history, sheet, found
        self._bill_in = cache(partial(RunningBill, history))
        self._bill = self._bill_in(history.terms.timezone)
        self._closed = {record.heading.period: record for record in history.closings}

    def run(self) -> None:
        sheet, found = self._sheet, self._found
        if lacking := [name for name in _NEEDED if name not in sheet.columns]:
            raise InputError(f"{sheet.path}: a list of invoices also needs {listed(lacking)}")
        own = sheet.by_period(sheet.rows_of(self._history.names))
        for (period, days), rows in own.items():
            where = ", ".join([period, *(f"line {row.line}" for row in rows)])
            if len({row.cells["member"] for row in rows}) < len(rows):
                found.differences.append(f"{where}: you are invoiced more than once.")
            else:
                self._check(rows, where, period, days)
        for period, days in dict.fromkeys(sheet.periods.values()):
            if (period, days) not in own and self._bill.states(days)["ticks"][-1]:
                closed = self._closed.get(period)
                (found.differences if closed and closed.figures else found.unchecked).append(
                    f"{period}: others have an invoice and you have none, though by the receipts "
                    f"{money(self._bill.due(days))} is due."
                )
        found.unchecked += sheet.totals_of(self._history.names)
        found.unchecked.append(
            "whether fees and VAT follow the community's rates, which receipts do not hold; the "
            "PDFs and bank files; and other members' rows."
        )

    def _check(self, rows: list[SheetRow], where: str, period: str, days: Days) -> None:
        """There are several rows if members have since been made one."""
        is_preview = rows[0].cells["number"].casefold() == "preview"
        stated = {
            name: sum(self._sheet.number(row, name) or 0.0 for row in rows)
            for name in (*_PARTS, "total", *(() if is_preview else ("number",)))
        }
        closed = None if is_preview else self._closed.get(period)
        slips = self._other_currencies(rows, closed)
        if abs((parts := sum(stated[name] for name in _PARTS)) - stated["total"]) > 0.005:
            slips.append(f"total is {money(stated['total'])}, but its parts come to {money(parts)}")
        if closed and closed.place not in self._history.lost:
            slips += [
                contrast(name, figure, signed, 0 if name == "number" else 2)
                for name, figure in stated.items()
                if abs(figure - (signed := (closed.figures or {}).get(name) or 0.0)) > 0.005
            ]
        if slips:
            self._found.differences.append(f"{where}: {'; '.join(slips)}.")
        elif closed:
            self._check_closed(stated, where, days, closed)
        else:
            self._check_unlogged(stated, where, period, days)

    def _other_currencies(self, rows: list[SheetRow], closed: InvoicesRecord | None) -> list[str]:
        """A market may name its currency late, so any that it has had since will do."""
        ticks = self._history.ticks
        before = [one for one in ticks if closed and one.place < closed.place]
        used = {one.heading.currency.upper() for one in ticks[max(0, len(before) - 1) :]} - {""}
        stated = {row.cells.get("currency", "").lstrip("'").upper() for row in rows} - {""}
        if stated and not used:
            self._found.unchecked.append("the currency, since the receipts name none.")
        return [
            f"currency is {excerpt(one)}, and {listed(sorted(used))} by the receipts"
            for one in sorted(stated - used)
            if used
        ]

    def _check_closed(
        self, stated: dict[str, float], where: str, days: Days, closed: InvoicesRecord
    ) -> None:
        found, seen = self._found, closed.heading.seen
        earlier = [record for record in self._history.closings if record.place < closed.place]
        if seen is None:
            found.unchecked.append(
                f"{where}: this is the invoice that the coordinator signed, but it was closed "
                "while a revision was being settled. Verifying the next one covers it."
            )
        elif contrasts := self._contrasts(stated, days, earlier, closed):
            is_excused = self._history.store.state.refill is not None
            (found.unchecked if is_excused else found.differences).append(
                f"{where}: the coordinator signed this invoice, but {contrasts}."
            )
        else:
            since = self._bill.due(days) - self._bill_in(closed.heading.timezone).due(days, seen)
            later = (
                f" Its period has changed by {money(since)} since, for a later invoice to carry."
            )
            found.agreed.append(f"{where}.{later if abs(since) >= 0.005 else ''}")

    def _check_unlogged(
        self, stated: dict[str, float], where: str, period: str, days: Days
    ) -> None:
        """If it is genuine, it was closed after the last receipt."""
        history, found = self._history, self._found
        earlier = [record for record in history.closings if record.heading.period != period]
        contrasts = self._contrasts(stated, days, earlier, None)
        # Yet another closing may have come between, and carried the corrections already.
        is_next = self._first_number(period) == 1 + sum(record.invoices for record in earlier)
        if contrasts and not is_next and not stated["adjustment"]:
            contrasts = self._contrasts(stated, days, [], None)
        is_open = any(record.heading.status == "provisional" for record in history.newest.values())
        if not contrasts:
            found.agreed.append(f"{where}.")
            if "number" in stated:
                found.unchecked.append(
                    f"{where}: its number, fees and VAT. The receipts end before it was closed."
                )
        elif "number" not in stated:
            found.unchecked.append(f"{where}: a preview may be of any time. Now, {contrasts}.")
        elif history.is_catching_up or is_open or not history.reaches(days.last):
            found.unchecked.append(
                f"{where}: the receipts are behind it; let the peer catch up. So far, {contrasts}."
            )
        else:
            found.differences.append(f"{where}: {contrasts}. {UNLESS_BEHIND}")

    def _first_number(self, period: str) -> float:
        sheet = self._sheet
        rows = (row for row in sheet.rows if sheet.periods.get(row.line, ("",))[0] == period)
        numbers = (row.cells["number"] for row in rows)
        return min((int(one) for one in numbers if one.isdecimal() and len(one) < 20), default=0)

    def _contrasts(
        self,
        stated: dict[str, float],
        days: Days,
        earlier: list[InvoicesRecord],
        closed: InvoicesRecord | None,
    ) -> str:
        bill = self._bill_in(closed.heading.timezone) if closed else self._bill
        seen = closed.heading.seen if closed else None
        adjustment = sum(
            bill.due(Days(record.heading.first_day, record.heading.last_day), seen)
            - sum((record.figures or {}).get(name) or 0.0 for name in ("energy", "adjustment"))
            for record in earlier
        )
        # Each period is rounded by itself.
        expected = {
            "energy": (bill.due(days, seen), 1),
            "adjustment": (adjustment, len(earlier)),
        }
        return "; ".join(
            contrast(name, stated[name], exact, 2)
            for name, (exact, periods) in expected.items()
            if abs(stated[name] - exact) > periods * WITHIN_A_CENT + 1e-12 * abs(exact)
        )
