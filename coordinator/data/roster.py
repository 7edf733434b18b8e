"""Who is in the market: those whom the market file lists, or everyone in the data."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

from ...protocol.errors import InputError, near_miss, suggestion
from ...protocol.rules import MAX_MEMBERS
from ...protocol.splits.choice import size_obstacle
from ...protocol.text import listed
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
        # Each stretch is held to its own limit once its members are known.
        self._roomiest = max((one.rules for one in market.stretches), key=lambda one: one.is_sealed)
        tables = market.member_tables
        self._tabled = set(map(name_key, tables))
        self._former_names = {
            name_key(old): name for name, one in tables.items() for old in one.formerly
        }
        self._owners: dict[str, list[str]] = {}
        """A meter has several only if one takes it over from another."""
        for name, one in tables.items():
            for meter in one.meters:
                self._owners.setdefault(name_key(meter), []).append(name)
        self._known = {name_key(self.newest_name(name)) for name in market.known}
        self._summed = {name_key(name) for name, one in tables.items() if one.meters}
        self._meters_seen: dict[str, str] = {}
        # A live feed has yet to name anyone.
        self._seen: dict[str, str] = {} if market.data else dict(self.listed)

    def admit(self, name: str) -> bool:
        """Note a name in the data, and say whether it is a member's, or a member's meter's."""
        if name_key(name) in self._ignored:
            return False
        if name_key(name) not in self._owners:
            name = self.newest_name(name)
        self._meters_seen.setdefault(name_key(name), name)
        if name_key(name) in self._summed and name_key(name) not in self._owners:
            raise CellError(
                f"[members] makes {name!r} the sum of other meters, and this is a meter of the "
                "same name; list it under `meters` too, or give the member another name"
            )
        are_read = [self._note(owner) for owner in self._owners.get(name_key(name), [name])]
        return any(are_read)

    def _note(self, name: str) -> bool:
        key = name_key(name)
        if not self.listed and key not in self._seen and key not in self._tabled:
            if problem := name_problem(name):
                raise CellError(problem)
            if self._refuses_totals and (is_total(name) or _MORE_TOTALS.fullmatch(words(name))):
                advice = total_advice(name, self._market.data_format)
                raise CellError(f"{name!r} looks like a sum of the others. {advice}")
            if obstacle := size_obstacle(self._roomiest, len(self._seen) + 1):
                raise CellError(obstacle)
        self._seen.setdefault(key, name)
        return self._is_read(key)

    def _is_read(self, key: str) -> bool:
        """A file may correct the past of a member who is no longer listed."""
        is_past = self._market.data is not None and key in self._known
        return not self.listed or key in self.listed or is_past

    @property
    def expected(self) -> set[str]:
        """The `name_key` of whoever `members` says to look for in a header."""
        names = {*self.listed, *self._former_names, *filter(self._is_read, self._known)}
        return names if self.listed else set()

    def owned(self, found: Iterable[Series]) -> list[Series]:
        """Each as its member's: under the newest name, or as `[members]` gives its meter away."""
        return [one for series in found for one in self._as_owners(series)]

    def _as_owners(self, series: Series) -> Iterator[Series]:
        meter = series.meaning.member
        if meter is None or name_key(meter) not in self._owners:
            yield series.renamed(self.newest_name)
            return
        for member in self._owners[name_key(meter)]:
            if self._is_read(name_key(member)):
                yield replace(series, meaning=series.meaning._replace(member=member), meter=meter)

    def newest_name(self, name: str) -> str:
        return self._former_names.get(name_key(name), name)

    def admitted(self) -> tuple[str, ...]:
        """Those whose figures are read: the members, and then any who have left."""
        past = (name for key, name in self._seen.items() if key not in self.listed)
        return *self.listed.values(), *(name for name in past if self._is_read(name_key(name)))

    def ignores(self, name: str) -> bool:
        return name_key(name) in self._ignored

    def members(self) -> tuple[str, ...]:
        """Once the data has been read."""
        if not self._seen:
            raise InputError(f"{self._market.source}: the data names no member")
        return tuple((self.listed or self._seen).values())

    def check_present(self, first_us: int, last_us: int) -> list[Notice]:
        """Refuse a name in the market file that the data of this time lacks: it may be misspelt.

        One that the ledger knows, or that has a first day, is only late.
        """
        market, late = self._market, []

        def is_due(name: str) -> bool:
            since_us, until_us = market.term_us(name)
            return since_us <= last_us and first_us < until_us

        def may_be_late(name: str) -> bool:
            return name_key(name) in self._known or market.member(name).first_day != date.min

        for name in filter(is_due, market.member_tables):
            meters = [one for one in market.member(name).meters or (name,) if not self.ignores(one)]
            if lacking := [meter for meter in meters if name_key(meter) not in self._meters_seen]:
                if not (lacking == meters and may_be_late(name)):
                    raise InputError(
                        f"{market.path}: [members] names {lacking[0]!r}, which is not in "
                        f"{market.source}; {suggestion(lacking[0], self._meters_seen.values())}"
                    )
                late.append(name)
        for key, name in self.listed.items():
            if key in self._seen or not is_due(name):
                continue
            if not may_be_late(name):
                raise InputError(
                    f"{market.path}: [market] members has {name!r}, who is not in "
                    f"{market.source}; {self._nearest(name)}"
                )
            late += [] if name in late else [name]
        text = f"{market.source} has no data for {listed(late)}"
        return [Notice(text)] if late else []

    def has_seen(self, name: str) -> bool:
        return name_key(name) in self._seen

    def check_known(self, names: Iterable[str], path: Path) -> None:
        """A misspelt name in a list of prices would leave its member on the default ones."""
        place = f"in {self._market.source}" if self._market.data else "a member"
        for name in names:
            if (newer := self.newest_name(name)) != name:
                raise InputError(f"{path}: {name!r} is now called {newer!r}; write that here too")
            excused = self._ignored, self._tabled, self._known
            if not any(name_key(name) in names for names in (self._seen, *excused)):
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
