"""What the market file says about invoices: in `[billing]`, `[members]` and `[[change]]`.

Closings keep `Issuer`, `Addressee` and `BillingTerms`, so a new field there needs a default.
"""

import re
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal

from ..data.errors import excerpt
from .toml_file import Section

CHANGE_BILLING_KEYS = ("fee_per_month", "fee_per_local_kwh", "vat")
BILLING_KEYS = ("currency", *CHANGE_BILLING_KEYS, "name", "address", "iban", "bic", "creditor_id")
MEMBER_BILLING_KEYS = ("address", "iban", "mandate", "mandate_date", "vat")

SEPA_CHARACTERS = "A-Za-z0-9/?:().,'+ -"
# The most that a SEPA payment can carry.
_MAX_FEE = 999_999_999
# Two addresses and two names of these sizes still leave room on an invoice's first page.
_MAX_CHARACTERS, _MAX_ADDRESS_LINES = 400, 10


@dataclass(frozen=True)
class Issuer:
    name: str = ""
    address: tuple[str, ...] = ()
    iban: str = ""
    bic: str = ""
    creditor_id: str = ""


@dataclass(frozen=True)
class Addressee:
    """The billing keys of one table of `[members]`."""

    address: tuple[str, ...] = ()
    iban: str = ""
    mandate: str = ""
    mandate_date: date | None = None
    vat: Decimal | None = None


@dataclass(frozen=True)
class BillingTerms:
    first_day: date = date.min
    fee_per_month: Decimal = Decimal(0)
    fee_per_local_kwh: Decimal = Decimal(0)
    vat: Decimal = Decimal(0)


@dataclass(frozen=True)
class Billing:
    currency: str = ""
    issuer: Issuer = Issuer()
    terms: tuple[BillingTerms, ...] = (BillingTerms(),)
    """In order of date. Each differs from the one before."""
    addressees: dict[str, Addressee] = field(default_factory=dict)
    """Of the members whose tables have any billing key."""

    def terms_between(self, first: date, last: date) -> tuple[BillingTerms, ...]:
        opening = [terms for terms in self.terms if terms.first_day <= first][-1]
        later = (terms for terms in self.terms if first < terms.first_day <= last)
        return (replace(opening, first_day=first), *later)


def read_billing(section: Section, members: dict[str, Section], changes: list[Section]) -> Billing:
    """`members` has each member's table, and `changes` each `[[change]]` in order of date."""
    terms = [_terms(section, BillingTerms())]
    for change in changes:
        if (changed := _terms(change, terms[-1])) != terms[-1]:
            day = change.day("from") or change.missing("from")
            terms = [one for one in terms if one.first_day < day]
            terms.append(replace(changed, first_day=day))
    issuer = Issuer(
        _short_text(section, "name"),
        _address(section),
        _iban(section),
        _code(section, "bic", "[A-Z]{6}[A-Z2-9][A-NP-Z0-9]([A-Z0-9]{3})?", "8 or 11 characters"),
        _creditor_id(section),
    )
    addressees = {
        name: Addressee(
            _address(own), _iban(own), _mandate(own), own.day("mandate_date"), _vat(own)
        )
        for name, own in members.items()
        if any(key in own for key in MEMBER_BILLING_KEYS)
    }
    return Billing(_short_text(section, "currency", 12), issuer, tuple(terms), addressees)


def _terms(section: Section, before: BillingTerms) -> BillingTerms:
    given = {
        "fee_per_month": _decimal(section, "fee_per_month"),
        "fee_per_local_kwh": _decimal(section, "fee_per_local_kwh"),
        "vat": _vat(section),
    }
    return replace(before, **{key: figure for key, figure in given.items() if figure is not None})


def _decimal(section: Section, key: str) -> Decimal | None:
    """As it was typed, so that half a cent is exactly that."""
    number = section.number(key, least=0, most=_MAX_FEE)
    return None if number is None else Decimal(repr(abs(number)))


def _vat(section: Section) -> Decimal | None:
    rate = _decimal(section, "vat")
    if rate is not None and rate >= 1:
        typed = float(rate)
        section.refuse("vat", f"must be below 1; for {typed:g}%, write {typed / 100:g}")
    return rate


def _short_text(section: Section, key: str, most: int = _MAX_CHARACTERS) -> str:
    if len(text := section.text(key, "")) > most:
        section.refuse(key, f"is longer than {most} characters")
    return text


def _address(section: Section) -> tuple[str, ...]:
    lines = [line.strip() for text in section.texts("address", ()) for line in text.splitlines()]
    if len(lines) > _MAX_ADDRESS_LINES or sum(map(len, lines)) > _MAX_CHARACTERS:
        section.refuse(
            "address", f"may have {_MAX_ADDRESS_LINES} lines and {_MAX_CHARACTERS} characters"
        )
    return tuple(filter(None, lines))


def _iban(section: Section) -> str:
    pattern = "[A-Z]{2}[0-9]{2}[A-Z0-9]{11,30}"
    iban = _code(section, "iban", pattern, "a country, two digits, then 11 to 30 characters")
    _check_digits(section, "iban", iban[:4], iban[4:])
    return iban


def _creditor_id(section: Section) -> str:
    pattern = "[A-Z]{2}[0-9]{2}[A-Z0-9]{4,31}"
    code = _code(section, "creditor_id", pattern, "a country, two digits, then 4 to 31 characters")
    # The three characters after the check digits are the creditor's to choose, and do not count.
    _check_digits(section, "creditor_id", code[:4], code[7:])
    return code


def _code(section: Section, key: str, pattern: str, shape: str) -> str:
    """Without the spaces with which banks print it."""
    code = "".join(section.text(key, "").split()).upper()
    if code and not re.fullmatch(pattern, code):
        section.refuse(key, f"cannot be {excerpt(code)}; it has {shape}")
    return code


def _check_digits(section: Section, key: str, head: str, body: str) -> None:
    """ISO 7064, MOD 97-10, with A as 10 and Z as 35."""
    if head and int("".join(str(int(character, 36)) for character in body + head)) % 97 != 1:
        section.refuse(key, "does not match its check digits; look for a slip in typing it")


def _mandate(section: Section) -> str:
    mandate = section.text("mandate", "")
    if not re.fullmatch(f"[{SEPA_CHARACTERS}]{{0,35}}", mandate):
        section.refuse(
            "mandate",
            f"cannot be {excerpt(mandate)}; banks take up to 35 of A-Z, a-z, 0-9, the space "
            "and / - ? : ( ) . , ' +",
        )
    return mandate
