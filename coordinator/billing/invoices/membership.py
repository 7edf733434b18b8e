"""Which table of the market file belongs to which of the ledger's members."""

from datetime import date
from pathlib import Path

from ....protocol.errors import InputError
from ...data.tables.names import name_key
from ...ledger.origin import read_origin
from ...ledger.reader import Ledger
from ...market.billing_keys import Addressee, Billing
from ...market.market import Market, Member
from ...market.market_file import read_market
from .days import Days
from .record import Closing


def market_for(ledger: Ledger, given: Path | None, earlier: list[Closing]) -> Market | None:
    """None only if there never was a market file, since its fees must not be dropped."""
    advice = "Fees, VAT and members' dates come from it, so give it with --market"
    if given:
        return read_market(given)
    if path := read_origin(ledger.path.parent):
        if not path.exists():
            raise InputError(f"{path}: the ledger's market file is gone. {advice}")
        return read_market(path)
    if any(closing.had_market_file for closing in earlier):
        raise InputError(
            f"{ledger.path.parent}: earlier invoices had a market file, and none is on record "
            f"here. {advice}"
        )
    return None


class Membership:
    """Members go by the ledger's newest names, or by their table's if the ledger has none."""

    def __init__(self, ledger: Ledger, market: Market | None) -> None:
        self.market = market
        self.billing = market.billing if market else Billing(ledger.currency)
        self.unknown: list[str] = []
        """The tables that match nobody in the ledger."""
        self._renames = ledger.renames
        self._tables: dict[str, tuple[Member, Addressee]] = {}
        known = {name_key(name): name for name in ledger.members()}
        self._names = dict(known)
        for title, table in market.member_tables.items() if market else ():
            keys = [name_key(name) for name in (title, *table.formerly)]
            found = sorted({known[key] for key in keys if key in known})
            if market and len(found) > 1:
                raise InputError(
                    f"{market.path}: [members] makes one member of {found[0]!r} and {found[1]!r}, "
                    "who are two in the ledger; run the market first"
                )
            name = found[0] if found else title
            self.unknown += [] if found else [title]
            self._names |= dict.fromkeys(keys, name)
            self._tables[name] = table, self.billing.addressees.get(title, Addressee())
        dated = (name for name in self.unknown if self.dates(name).first != date.min)
        self.everyone = [*ledger.members(), *dated]
        """A `from` makes a member even of one who has no data yet."""

    def newest(self, name: str) -> str:
        """For a name in an earlier closing."""
        name = self._renames[name]
        return self._names.get(name_key(name), name)

    def dates(self, name: str) -> Days:
        """With `date.min` and `date.max` for those that the market file does not give."""
        if name not in self._tables:
            return Days(date.min, date.max)
        table, _ = self._tables[name]
        return Days(table.first_day, table.last_day)

    def addressee(self, name: str) -> Addressee:
        return self._tables[name][1] if name in self._tables else Addressee()
