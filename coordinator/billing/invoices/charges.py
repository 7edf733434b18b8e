"""What a member owes for a period, in whole cents: its share, and the fees."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import groupby

from ...market.billing_keys import BillingTerms
from .days import DAY, Days
from .record import ZERO, InvoiceLine, LineKind, MemberUsage, Usage, cents


class Charges:
    def __init__(self, period: str, days: Days, terms: tuple[BillingTerms, ...]) -> None:
        self._period, self._terms = period, terms
        ends = [*(later.first_day - DAY for later in terms[1:]), days.last]
        self.stretches = [Days(one.first_day, end) for one, end in zip(terms, ends, strict=True)]
        """The days on which each of the terms holds."""

    def lines(
        self, usage: Usage, member: str, dates: Days, own_vat: Decimal | None
    ) -> list[InvoiceLine]:
        """`dates` are the member's in the market file."""
        used = usage.members.get(member)
        lines = list(self._for_usage(used, own_vat)) if used else []
        membership = {
            month: days
            for month in usage.months
            if (days := _membership(month, used.listed if used else [], dates))
        }
        for days, _, vat, price in self._runs("month", own_vat):
            own = {month: one.within(days) for month, one in membership.items()}
            own = {month: one for month, one in own.items() if one.length}
            if price and own:
                fee = sum((price * one.length / month.length for month, one in own.items()), ZERO)
                held = Days(min(own.values()).first, max(own.values()).last)
                length = Decimal(sum(one.length for one in own.values()))
                lines.append(
                    InvoiceLine(self._period, held, "month", vat, cents(fee), length, price)
                )
        return lines

    def _for_usage(self, used: MemberUsage, own_vat: Decimal | None) -> Iterator[InvoiceLine]:
        for days, places, vat, _ in self._runs("share", own_vat):
            yield InvoiceLine(self._period, days, "share", vat, sum(used.shares[places], ZERO))
        for days, places, vat, price in self._runs("kwh", own_vat):
            if price and (kwh := sum(used.local_kwh[places], ZERO)):
                yield InvoiceLine(self._period, days, "kwh", vat, cents(price * kwh), kwh, price)

    def _runs(
        self, kind: LineKind, own_vat: Decimal | None
    ) -> Iterator[tuple[Days, slice, Decimal, Decimal]]:
        """Terms in a row that agree on this kind of line: their days and places, VAT and price."""

        def rates(place: int) -> tuple[Decimal, Decimal]:
            terms = self._terms[place]
            price = {"share": ZERO, "month": terms.fee_per_month, "kwh": terms.fee_per_local_kwh}
            return terms.vat if own_vat is None else own_vat, price[kind]

        for (vat, price), run in groupby(range(len(self._terms)), rates):
            places = list(run)
            days = Days(self.stretches[places[0]].first, self.stretches[places[-1]].last)
            yield days, slice(places[0], places[-1] + 1), vat, price


def _membership(month: Days, listed: list[Days], dates: Days) -> Days | None:
    """The days of a month that are charged for. The market file's dates come before the ledger."""
    seen = next((days for days in listed if month.has(days.first)), None)
    if dates.first != date.min or (seen is None and month.has(dates.last)):
        return month.within(dates)
    if seen and dates.last != date.max:
        return Days(seen.first, month.last).within(dates)
    return seen
