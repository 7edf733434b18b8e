"""Putting right the periods that have been invoiced.

An adjustment is what a period's invoice would say today, less all that has been invoiced for that
period. Both are in whole cents, and the shares in both add up to zero as bills do. So adjustments
add up to zero, are nothing where nothing has changed, and leave no rounding behind to build up.
"""

from collections import defaultdict
from decimal import Decimal
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from ...ledger.reader import Ledger
from ...ledger.records import Correction
from .charges import Charges
from .membership import Membership
from .objections import MemberGaps, open_ticks
from .record import ZERO, Closing, InvoiceLine, LineKind, Usage
from .sums import PeriodSums


class Adjustments:
    def __init__(
        self,
        ledger: Ledger,
        membership: Membership,
        earlier: list[Closing],
        corrections: list[Correction],
    ) -> None:
        self.lines: defaultdict[str, list[InvoiceLine]] = defaultdict(list)
        """By member."""
        self.reasons: dict[str, list[str]] = {}
        self.usages: dict[str, Usage] = {}
        """These two are by period."""
        self.objections: list[str] = []
        self.notes: list[str] = []
        self._ledger, self._membership, self._corrections = ledger, membership, corrections
        self._zone = ZoneInfo(ledger.timezone)

        self._invoiced: defaultdict[str, dict[str, list[InvoiceLine]]] = defaultdict(dict)
        self._own_vat: dict[tuple[str, str], Decimal | None] = {}
        usages: dict[str, Usage] = {}
        for closing in earlier:
            usages |= closing.usages
            for invoice in closing.invoices:
                name = membership.newest(invoice.member)
                for line in invoice.lines:
                    self._invoiced[line.period].setdefault(name, []).append(line)
                    self._own_vat.setdefault((line.period, name), invoice.addressee.vat)
        for closing in sorted(earlier, key=lambda closing: closing.days):
            self._adjust(closing, usages[closing.period])

    def _adjust(self, closing: Closing, before: Usage) -> None:
        """By the fees and VAT that the period was closed with."""
        period, charges = closing.period, Charges(closing.period, closing.days, closing.terms)
        usage, reasons = self._still_true(closing, before), ["Dates of membership were corrected"]
        if usage is None:
            sums = PeriodSums(self._ledger, closing.days)
            self.objections += open_ticks(sums, f"{period}, which is to be adjusted,")
            if sums.numbers["unsettled"]:  # They would count for nothing, and read as a refund.
                return
            usage = self.usages[period] = sums.usage(charges.stretches, len(self._corrections))
            reasons = self._reasons(sums, before)
            gaps = MemberGaps(self._ledger, sums, self._membership)
            self.notes += [f"{period} is adjusted, though {one}" for one in gaps.objections]

        invoiced = self._invoiced[period]
        for name in dict.fromkeys([*self._membership.everyone, *invoiced]):
            own_vat = self._own_vat.get((period, name), self._membership.addressee(name).vat)
            due = charges.lines(usage, name, self._membership.dates(name), own_vat)
            if lines := _difference(closing, due, invoiced.get(name, [])):
                self.lines[name] += lines
                self.reasons[period] = reasons

        currency = self._membership.billing.currency
        if period in self.reasons and closing.currency.upper() not in ("", currency.upper()):
            self.objections.append(
                f"{period} was invoiced in {closing.currency}, and its adjustments would be "
                f"invoiced in {currency or 'no currency'} without conversion."
            )

    def _still_true(self, closing: Closing, usage: Usage) -> Usage | None:
        """Under the newest names; None if the period must be added up again."""
        members = {self._membership.newest(name): one for name, one in usage.members.items()}
        rows = self._ledger.rows_between(*closing.days.bounds(self._zone))
        same = (self._zone.key, rows, len(members)) == (usage.zone, usage.rows, len(usage.members))
        return replace(usage, members=members) if same else None

    def _reasons(self, sums: PeriodSums, before: Usage) -> list[str]:
        ticks = {number for numbers in sums.numbers.values() for number in numbers}
        reasons = dict.fromkeys(
            correction.reason
            for correction in self._corrections[before.corrections :]
            if any(number in ticks for number, _ in correction.versions)
        )
        return list(reasons) or ["Data was settled after the period had been invoiced"]


def _difference(
    closing: Closing, due: list[InvoiceLine], invoiced: list[InvoiceLine]
) -> list[InvoiceLine]:
    amounts: defaultdict[tuple[LineKind, Decimal], Decimal] = defaultdict(lambda: ZERO)
    for sign, lines in ((1, due), (-1, invoiced)):
        for line in lines:
            amounts[line.kind, line.vat] += sign * line.amount
    return [
        InvoiceLine(closing.period, closing.days, kind, vat, amount)
        for (kind, vat), amount in amounts.items()
        if amount
    ]
