"""What the market file says about invoices: in `[billing]`, `[members]` and `[[change]]`."""

from dataclasses import dataclass

from .toml_file import Section

BILLING_KEYS: tuple[str, ...] = ("currency",)
MEMBER_BILLING_KEYS: tuple[str, ...] = ()
CHANGE_BILLING_KEYS: tuple[str, ...] = ()


@dataclass(frozen=True)
class Billing:
    currency: str = ""


def read_billing(section: Section, members: dict[str, Section], changes: list[Section]) -> Billing:
    """`members` has each member's table, and `changes` each `[[change]]` in order of date."""
    return Billing(section.text("currency", ""))
