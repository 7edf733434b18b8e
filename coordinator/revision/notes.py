"""What a run leaves as it is in the ledger's past, though somebody might expect otherwise."""

from collections import Counter
from collections.abc import Iterator
from datetime import date

from ...protocol.text import count, listed
from ..data.errors import quoted
from ..data.tables.names import name_key
from ..ledger.records import Tick
from ..market.market import Market
from .sources import Statement


class Notes:
    def __init__(self, market: Market) -> None:
        self.early: Counter[str] = Counter()
        """For each member with no first day, the ticks before its first that have its rows."""
        self.overtaken = 0
        """Ticks with late lines, whose time a file has since cut into other ticks."""
        self.ahead = 0
        """Ticks of a file with only some of the members, which a live feed has yet to reach."""
        self._market = market
        self._kept: Counter[str] = Counter()
        self._lacking: Counter[str] = Counter()
        self._dated = [name for name, one in market.member_tables.items() if one.is_dated]
        self._seen: set[str] = set()
        self._judged: tuple[date, tuple[str, ...], list[str]] | None = None

    def add(self, tick: Tick, statements: list[Statement]) -> None:
        """Give it each tick as it is to be, in order."""
        if tick.sample and statements and not statements[-1].is_late:
            self._kept.update({*tick.sample.players} - statements[-1].names)
        if self._dated and tick.sample:
            self._lacking.update(self._due_but_absent(tick))

    def lines(self, *, revising: bool) -> Iterator[str]:
        if self.early:
            fate = "They now count" if revising else "They count only if you revise"
            yield (
                f"There are rows for {_who_and_when(self.early)} from before joining. {fate}; to "
                "rule that out, give the first day as `from` under "
                f"[members.{quoted(next(iter(self.early)))}]."
            )
        if self._kept:
            yield f"The data says nothing of {_who_and_when(self._kept)}, so the old figures stand."
        if self._lacking:
            yield (
                f"The ledger lacks {_who_and_when(self._lacking)} within the dates under "
                "[members]. Add the data of that time, and revise."
            )
        if self.overtaken:
            ticks = count(self.overtaken, "tick")
            yield f"Late lines for {ticks} are left out, since a file has replaced that time."
        if self.ahead:
            yield (
                f"The file lacks members, so {count(self.ahead, 'tick')} that the feed has yet to "
                "reach were left out. Give it again once the feed has passed them."
            )

    def _due_but_absent(self, tick: Tick) -> list[str]:
        day = self._market.day_of(tick.time)
        if self._judged is None or self._judged[:2] != (day, tick.members):
            present = set(map(name_key, tick.members))
            self._seen |= present
            absent = [
                name
                for name in self._market.members_on(day, self._dated)
                if name_key(name) not in present
                and (
                    name_key(name) in self._seen or self._market.member(name).first_day != date.min
                )
            ]
            self._judged = day, tick.members, absent
        return self._judged[2]


def _who_and_when(ticks: Counter[str]) -> str:
    return f"{listed(sorted(ticks))} in {count(max(ticks.values()), 'tick')}"
