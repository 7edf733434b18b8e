"""Running totals for each member, in memory that does not grow with the number of ticks."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ...protocol.sample import Vector
from ..ledger.records import Settlement, Tick
from .coverage import Gap
from .entries import Bookkeeper, Entries
from .period import Period


class Posting(NamedTuple):
    """One tick, ready to be added up."""

    tick: Tick
    local_time: datetime
    settlement: Settlement | None
    entries: Entries

    @property
    def status(self) -> str:
        return self.settlement.status if self.settlement else "unsettled"

    @property
    def players(self) -> tuple[str, ...]:
        """Whom the entries are for; nobody in a tick that was skipped or is not yet settled."""
        return self.tick.sample.players if self.entries and self.tick.sample else ()


def postings(period: Period) -> Iterator[Posting]:
    bookkeeper = Bookkeeper(period.ledger.rules)
    for tick, settlement in period:
        entries = {}
        if settlement and settlement.status != "skipped" and tick.sample:
            entries = bookkeeper.entries(tick.sample, settlement)
        yield Posting(tick, period.local(tick), settlement, entries)


class Accounts:
    def __init__(self, members: tuple[str, ...]) -> None:
        """`members` holds everyone who may turn up, and gives the order of each vector."""
        self.members = members
        self.sums: defaultdict[str, Vector] = defaultdict(lambda: np.zeros(len(members)))
        """Each entry's total; and under each status and "played", the member's number of ticks."""
        self.ticks: Counter[str] = Counter()
        self.facts: defaultdict[str, float] = defaultdict(float)
        self.gaps: list[Gap] = []
        self._position = {member: position for position, member in enumerate(members)}

    def add(self, posting: Posting) -> None:
        self.ticks[posting.status] += 1
        members = self._positions(posting.tick.members)
        self.sums["ticks"][members] += 1
        self.sums[posting.status][members] += 1
        if posting.settlement and posting.players:
            players = self._positions(posting.players)
            self.sums["played"][players] += 1
            for name, figures in posting.entries.items():
                self.sums[name][players] += figures
            for name, figure in posting.settlement.facts.items():
                self.facts[name] += figure

    def _positions(self, names: tuple[str, ...]) -> slice | list[int]:
        return slice(None) if names == self.members else [self._position[name] for name in names]
