"""Who is in the market: those whom the market file lists, or everyone in the data."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ...protocol.errors import InputError, near_miss, suggestion
from ...protocol.rules import MAX_MEMBERS
from ..market.market import Market
from .errors import CellError, Notice, quoted, settle_with
from .series import Series
from .settings import DataFormat
from .tables.names import is_total, name_key, name_problem, words

_MORE_TOTALS = re.compile(
    r".* (totals?|summe|gesamt|totaal|totale)|(total|sum|summe) (of|all|aller|community|general).*"
    r"|gesamtergebnis|insgesamt|eindtotaal|all (members|homes|meters)"
)


class Roster:
    def __init__(self, market: Market, *, refuses_totals: bool = True) -> None:
        self._market = market
        self.listed = {name_key(name): name for name in market.members or ()}
        self._ignored = set(map(name_key, market.data_format.ignore))
        self._refuses_totals = refuses_totals
        tables = market.member_tables
        self._tabled = set(map(name_key, tables))
        self._owners = {
            name_key(meter): name for name, one in tables.items() for meter in one.meters
        }
        self._summed = {name_key(name) for name, one in tables.items() if one.meters}
        self._meters_seen: dict[str, str] = {}
        # A live feed has yet to name anyone.
        self._seen: dict[str, str] = {} if market.data else dict(self.listed)

    def admit(self, name: str) -> bool:
        """Note a name in the data, and say whether it is a member's, or a member's meter's."""
        if name_key(name) in self._ignored:
            return False
        self._meters_seen.setdefault(name_key(name), name)
        if name_key(name) in self._summed and name_key(name) not in self._owners:
            raise CellError(
                f"[members] makes {name!r} the sum of other meters, and this is a meter of the "
                "same name; list it under `meters` too, or give the member another name"
            )
        name = self._owners.get(name_key(name), name)
        key = name_key(name)
        if not self.listed and key not in self._seen and key not in self._tabled:
            if problem := name_problem(name):
                raise CellError(problem)
            if self._refuses_totals and (is_total(name) or _MORE_TOTALS.fullmatch(words(name))):
                advice = total_advice(name, self._market.data_format)
                raise CellError(f"{name!r} looks like a sum of the others. {advice}")
            if len(self._seen) >= MAX_MEMBERS:
                raise CellError(
                    f"there are more members than the limit of {MAX_MEMBERS:,}; "
                    "choose some with `members` under [market]"
                )
        self._seen.setdefault(key, name)
        return not self.listed or key in self.listed

    def owned(self, series: Series) -> Series:
        """As its member's, if it is a meter's that `[members]` gives to one."""
        meter = series.meaning.member
        if meter is None or (member := self._owners.get(name_key(meter))) is None:
            return series
        return replace(series, meaning=series.meaning._replace(member=member), meter=meter)

    def admitted(self) -> tuple[str, ...]:
        return tuple((self.listed or self._seen).values())

    def ignores(self, name: str) -> bool:
        return name_key(name) in self._ignored

    def members(self) -> tuple[str, ...]:
        """Once the data has been read."""
        for name, table in self._market.member_tables.items() if self._market.data else ():
            for meter in table.meters or (name,):
                if name_key(meter) not in self._meters_seen and not self.ignores(meter):
                    raise InputError(
                        f"{self._market.path}: [members] names {meter!r}, which is not in "
                        f"{self._market.source}; {suggestion(meter, self._meters_seen.values())}"
                    )
        for key, name in self.listed.items():
            if key not in self._seen:
                raise InputError(
                    f"{self._market.path}: [market] members has {name!r}, who is not in "
                    f"{self._market.source}; {self._nearest(name)}"
                )
        if not self._seen:
            raise InputError(f"{self._market.source}: the data names no member")
        return self.admitted()

    def check_known(self, names: Iterable[str], path: Path) -> None:
        """A misspelt name in a list of prices would leave its member on the default ones."""
        place = f"in {self._market.source}" if self._market.data else "a member"
        for name in names:
            if name_key(name) not in self._seen and name_key(name) not in self._ignored:
                raise InputError(
                    f"{path}: {name!r} is not {place}; {self._nearest(name)} "
                    "If it has left, pass it over. " + _ignoring(name, self._market.data_format)
                )

    def notices(self) -> list[Notice]:
        spellings: dict[str, list[str]] = {}
        for name in self.admitted():
            spellings.setdefault("".join(name.casefold().split()), []).append(name)
        return [
            Notice(f"{' and '.join(map(repr, names))} count as different members")
            for names in spellings.values()
            if len(names) > 1
        ]

    def _nearest(self, name: str) -> str:
        names = list(self._seen.values())[:MAX_MEMBERS]
        return near_miss(name, names) or f"{suggestion(name, names)}."


def total_advice(member: str, form: DataFormat) -> str:
    return (
        "If it is a member, list all `members` under [market]. If not, leave it out. "
        + _ignoring(member, form)
    )


def _ignoring(name: str, form: DataFormat) -> str:
    return settle_with("data", f"ignore = [{', '.join(map(quoted, (*form.ignore, name)))}]")
