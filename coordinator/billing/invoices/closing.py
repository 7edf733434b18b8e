"""Drawing up a period's invoices. Nothing here writes anything."""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import NamedTuple

from ....protocol.errors import InputError
from ....protocol.text import count, listed
from ...ledger.origin import DIFFERS_FILE
from ...ledger.reader import Ledger
from ...ledger.records import from_microseconds, to_microseconds
from ..accounts import ENERGY_COLUMNS
from ..bills import caveats
from ..period import Period
from .adjustments import Adjustments
from .charges import Charges
from .days import Days
from .membership import Membership
from .objections import MemberGaps, open_ticks, unfinished, unused_tables
from .record import Closing, Invoice, taxes_on
from .sums import PeriodSums

# The notice that SEPA asks for before a direct debit, unless another has been agreed.
_TIME_TO_PAY = timedelta(days=14)


class Draft(NamedTuple):
    closing: Closing
    objections: list[str]
    notes: list[str]
    """For the treasurer. What a member should know is on its invoice."""


def check_overlap(ledger: Ledger, period: str, days: Days, earlier: list[Closing]) -> None:
    if others := [closing.period for closing in earlier if closing.days.within(days).length]:
        raise InputError(
            f"{ledger.path}: {period} overlaps {listed(others)}, invoiced already; no day is "
            "invoiced twice"
        )


def ticks_to_bill(whole: Period, days: Days, earlier: list[Closing]) -> list[int]:
    """Those of these days, and of each invoiced period that has changed since it was added up."""
    ledger, zone = whole.ledger, whole.zone
    rows = {period: usage.rows for one in earlier for period, usage in one.usages.items()}
    changed = [
        one.days
        for one in earlier
        if ledger.rows_between(*one.days.bounds(zone)) != rows[one.period]
    ]
    numbers: list[int] = []
    for stretch in sorted([*changed, days]):
        bounds_us = map(to_microseconds, stretch.bounds(zone))
        first, end = (bisect_left(whole.times_us, time_us) for time_us in bounds_us)
        numbers += whole.numbers[first:end]
    return numbers


def draw_up(
    whole: Period,
    membership: Membership,
    earlier: list[Closing],
    period: str,
    days: Days,
    issued: date | None,
    now: datetime,
) -> Draft:
    """`whole` is all of the ledger."""
    ledger, billing, corrections = whole.ledger, membership.billing, whole.ledger.corrections()
    terms = billing.terms_between(*days)
    charges, sums = Charges(period, days, terms), PeriodSums(ledger, days)
    usage = sums.usage(charges.stretches, len(corrections))
    adjustments = Adjustments(ledger, membership, earlier, corrections)
    if not (sums.dates or adjustments.lines or adjustments.objections):
        raise InputError(
            f"{ledger.path}: {period} has no tick, and there is nothing to correct; the ledger "
            f"runs from {whole.start:%Y-%m-%d} to {whole.last_start:%Y-%m-%d} ({whole.zone})"
        )
    gaps = MemberGaps(ledger, sums, membership)

    invoices: list[Invoice] = []
    first_number = 1 + sum(len(closing.invoices) for closing in earlier)
    for name in dict.fromkeys([*membership.everyone, *adjustments.lines]):
        addressee, bill = membership.addressee(name), sums.bills.get(name, {})
        lines = charges.lines(usage, name, membership.dates(name), addressee.vat)
        if lines := lines + adjustments.lines.get(name, []):
            invoice = Invoice(
                number=first_number + len(invoices),
                member=name,
                addressee=addressee,
                lines=lines,
                taxes=taxes_on(lines),
                kwh={column: bill[column] for column in ENERGY_COLUMNS if column in bill},
                saving=bill.get("saving"),
                remarks=list(_remarks(sums, name, gaps.ticks.get(name, 0))) if bill else [],
            )
            invoices.append(invoice)
    objections = [
        *open_ticks(sums, period),
        *unfinished(whole, sums, period, now),
        *adjustments.objections,
        *unused_tables(membership, days),
        *gaps.objections,
    ]
    if not invoices:
        raise InputError("\n".join([f"{ledger.path}: there is nothing to invoice.", *objections]))

    issued = issued or now.astimezone(whole.zone).date()
    closing = Closing(
        period=period,
        days=days,
        issued=issued,
        due=issued + _TIME_TO_PAY,
        issuer=billing.issuer,
        currency=billing.currency,
        terms=terms,
        had_market_file=membership.market is not None,
        synthetic=ledger.synthetic,
        trades=sums.trades,
        invoices=invoices,
        reasons=adjustments.reasons,
        usages=adjustments.usages | {period: usage},
    )
    # An invoice has no part for the grid, so a missing tariff costs it only the saving.
    bills = [bill | {"amount_due": 0} for bill in sums.bills.values()]
    notes = [
        *caveats(sums.accounts, bills),
        *_notes_on_terms(closing, membership, earlier),
        *_passed_over(whole, [closing, *earlier]),
    ]
    notes += adjustments.notes
    if (refusal := ledger.path.with_name(DIFFERS_FILE)).exists():
        notes.append(
            f"The last run stopped, as {refusal} says: its files differ from the ledger. These "
            "invoices follow the ledger, and a revision is adjusted on later ones."
        )
    if ledger.has_late_lines(*days.bounds(whole.zone)):
        notes.append(f"Late lines of the live feed for {period} count only once you revise.")
    return Draft(closing, objections, notes)


def _remarks(sums: PeriodSums, name: str, without_data: int) -> Iterator[str]:
    """They name no other member."""
    bill = sums.bills[name]
    if hours := bill.get("hours_not_covered"):
        yield f"Not billed, since no member has data: {hours.normalize():,f} hours of this period."
    for number, meaning in (
        (without_data, "Not billed, for want of your data"),
        (bill["skipped_ticks"], "Not billed, for want of usable data"),
        (bill["unsettled_ticks"], "Not billed, since not settled yet"),
        (bill["provisional_ticks"], "Billed on provisional figures"),
        (bill.get("estimated_readings"), "Billed on estimated readings"),
    ):
        if number:
            yield f"{meaning}: {count(number, 'interval')}."


def _notes_on_terms(
    closing: Closing, membership: Membership, earlier: list[Closing]
) -> Iterator[str]:
    if membership.market is None:
        yield "No market file is on record or given with --market, so there are no fees or VAT."
    elif not closing.issuer.name:
        yield "The invoices name no issuer: [billing] has no `name`."
    if not closing.trades and any(terms.fee_per_local_kwh for terms in closing.terms):
        yield "fee_per_local_kwh is not charged, since this market trades no energy."
    billing = membership.billing
    if changed := [one.period for one in earlier if one.terms != billing.terms_between(*one.days)]:
        yield (
            f"The market file now gives other fees or VAT for {listed(changed)}. An invoiced "
            "period keeps those that it was closed with; date new ones with [[change]]."
        )
    rates = {
        membership.newest(own.member): own.addressee.vat for one in earlier for own in one.invoices
    }
    if names := [name for name, vat in rates.items() if vat != membership.addressee(name).vat]:
        yield f"The new VAT rate of {listed(names)} does not apply to periods invoiced before."


def _passed_over(whole: Period, closings: list[Closing]) -> Iterator[str]:
    """Ticks that lie before the end of an invoiced period, and in none."""
    days = {from_microseconds(us).astimezone(whole.zone).date() for us in whole.times_us}
    last = max(closing.days.last for closing in closings)
    left = (day for day in days if day < last and not any(one.days.has(day) for one in closings))
    if months := sorted({f"{day:%Y-%m}" for day in left}):
        yield f"Not invoiced yet, though earlier: the ticks of {listed(months)}."
