"""Running totals of a ledger, kept up as it grows."""

from collections import Counter, deque
from collections.abc import Iterable

from ..ledger.records import Settlement

_RECENT = 12


class RunningTotals:
    def __init__(self, settlements: Iterable[Settlement] = ()) -> None:
        self.ticks = Counter({"final": 0, "provisional": 0, "skipped": 0})
        self.value = 0.0
        self.payoffs: dict[str, float] = {}
        self.missing: Counter[str] = Counter()
        """For each member, the ticks that are provisional without it."""
        self.caught: Counter[str] = Counter()
        """For each member, the ticks at which it was caught lying."""
        self.last_final_tick: int | None = None
        self.recent: deque[Settlement] = deque(maxlen=_RECENT)
        for settlement in settlements:
            self.add(settlement)

    def add(self, settlement: Settlement, replaces: Settlement | None = None) -> None:
        if replaces:
            self._count(replaces, -1)
        self._count(settlement, +1)
        if settlement.status == "final":
            self.last_final_tick = max(settlement.tick, self.last_final_tick or 0)
        others = (other for other in self.recent if other.tick != settlement.tick)
        self.recent = deque(sorted([*others, settlement], key=lambda s: s.time), maxlen=_RECENT)

    def _count(self, settlement: Settlement, sign: int) -> None:
        self.ticks[settlement.status] += sign
        self.value += sign * settlement.value
        for member, payoff in settlement.payoffs.items():
            self.payoffs[member] = self.payoffs.get(member, 0.0) + sign * payoff
        for member in settlement.missing:
            self.missing[member] += sign
