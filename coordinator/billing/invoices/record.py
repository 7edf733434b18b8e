"""What the ledger keeps when a period is closed: all that its documents show, and all that a later
closing needs to put it right. Records are never rewritten, so a new field needs a default.
"""

from collections import defaultdict
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from typing import Literal

import msgspec
from msgspec import Struct

from ...ledger.reader import Ledger
from ...market.billing_keys import Addressee, BillingTerms, Issuer
from .days import Days

LineKind = Literal["share", "month", "kwh"]
"""The member's part in the market, `fee_per_month` or `fee_per_local_kwh`."""

ZERO = Decimal("0.00")


def cents(figure: Decimal | float) -> Decimal:
    # Adding zero drops the sign of −0.00.
    return Decimal(figure).quantize(ZERO, ROUND_HALF_UP) + ZERO


class InvoiceLine(Struct, frozen=True, omit_defaults=True):
    period: str
    """A line for any period but the invoice's own is a correction."""
    days: Days
    kind: LineKind
    vat: Decimal
    amount: Decimal
    """Before VAT. Positive if the member owes it."""
    quantity: Decimal | None = None
    """Of a fee: days of membership, or kWh."""
    price: Decimal | None = None


class Invoice(Struct, frozen=True):
    number: int
    member: str
    addressee: Addressee
    lines: list[InvoiceLine]
    taxes: list[tuple[Decimal, Decimal, Decimal]]
    """Each rate of VAT, the amount that it applies to, and the tax."""
    kwh: dict[str, Decimal]
    """The energy columns of the member's bill, if it has any."""
    saving: Decimal | None
    remarks: list[str]

    @property
    def net(self) -> Decimal:
        return sum((line.amount for line in self.lines), ZERO)

    @property
    def vat(self) -> Decimal:
        return sum((tax for _, _, tax in self.taxes), ZERO)

    @property
    def total(self) -> Decimal:
        return self.net + self.vat

    @property
    def title(self) -> str:
        return "Credit note" if self.total < 0 else "Invoice"


class MemberUsage(Struct, frozen=True):
    shares: list[Decimal]
    local_kwh: list[Decimal]
    """These two have a figure for each of the period's terms. The shares add up to its bill."""
    listed: list[Days]
    """In each month, the days for which the ledger has it in the market."""


class Usage(Struct, frozen=True):
    """A period's ticks, added up. It stands for as long as the first two fields do."""

    zone: str
    rows: int
    corrections: int
    """How many revisions the ledger held."""
    months: list[Days]
    """Those that have a tick."""
    members: dict[str, MemberUsage]


class Closing(Struct, frozen=True):
    period: str
    days: Days
    issued: date
    due: date
    issuer: Issuer
    currency: str
    terms: tuple[BillingTerms, ...]
    had_market_file: bool
    synthetic: bool
    trades: bool
    invoices: list[Invoice]
    reasons: dict[str, list[str]]
    """For each period that it corrects."""
    usages: dict[str, Usage]
    """Of its own period, and of each earlier one that had to be added up again."""


def taxes_on(lines: list[InvoiceLine]) -> list[tuple[Decimal, Decimal, Decimal]]:
    """Rounded once for each rate, so that the reader of an invoice can check it."""
    taxed: defaultdict[Decimal, Decimal] = defaultdict(lambda: ZERO)
    for line in lines:
        taxed[line.vat] += line.amount
    return [(rate, net, cents(rate * net)) for rate, net in sorted(taxed.items())]


def encode_closing(closing: Closing) -> str:
    return msgspec.json.encode(closing).decode()


def decode_closing(record: str) -> Closing:
    return msgspec.json.decode(record, type=Closing)


def read_closings(ledger: Ledger) -> list[Closing]:
    return [decode_closing(record) for record in ledger.closings()]
