"""What each correction changed, and the money that it moved.

A revised tick is compared with the settlement that stood before it. So the corrections of one
tick add up to its whole change, however many there were and whichever of them got settled.
"""

from collections.abc import Collection, Container, Iterator
from datetime import datetime
from typing import NamedTuple

from ...protocol.games import game_class
from ...protocol.text import count, places_for
from ..ledger.changes import AlterationTally
from ..ledger.reader import Ledger
from ..ledger.records import Correction, Settlement, Tick
from .accounts import Bookkeepers
from .period import Period, spoken_span, zone_of

# A market may be corrected every day, so a statement tells of earlier corrections together.
MOST_TOLD = 10
_NOISE = 1e-9


class MemberMove(NamedTuple):
    """Sums over the revised ticks. Only a market that trades has a `due_to_community`."""

    payoff_before: float = 0.0
    payoff_after: float = 0.0
    due_before: float = 0.0
    due_after: float = 0.0

    @property
    def size(self) -> float:
        payoff, due = self.payoff_after - self.payoff_before, self.due_after - self.due_before
        return max(abs(payoff), abs(due))


class CorrectionAccount:
    """Its memory does not grow with the number of ticks."""

    def __init__(self, ledger: Ledger, reason: str, corrections: int = 1) -> None:
        self.reason, self.corrections = reason, corrections
        self.ticks = 0
        self.left_out = 0
        """Ticks that count for no money, since they have no sound settlement as revised."""
        self.tally = AlterationTally()
        self.trades = game_class(ledger.rules.game).trades
        self._ledger, self._zone, self._bookkeepers = ledger, zone_of(ledger), Bookkeepers()
        self._ends: list[tuple[datetime, int]] = []
        self._sums: dict[str, list[float]] = {}

    def add(self, number: int, version: int, *, sound: bool = True) -> None:
        """An audit has found fault with a tick that is not `sound`, so it may not be readable."""
        versions = {tick.version: tick for tick in self._ledger.versions(number)}
        tick = versions[version]
        self.ticks += 1
        ends = [*self._ends, (tick.time, number)]
        self._ends = [min(ends), max(ends)]
        if not sound:
            self.left_out += 1
            return
        self.tally.add(versions.get(version - 1), tick)
        standing = {one.version: one for one in self._ledger.revisions(number)}
        if version not in standing:
            self.left_out += 1
            return
        if (earlier := max((one for one in standing if one < version), default=None)) is not None:
            self._post(versions[earlier], standing[earlier], 0)
        self._post(tick, standing[version], 1)

    def _post(self, tick: Tick, settlement: Settlement, side: int) -> None:
        if not (tick.sample and (entries := self._bookkeepers.entries(tick, settlement))):
            return
        payoffs, dues = entries["payoff"], entries.get("due_to_community", 0 * entries["payoff"])
        rows = zip(tick.sample.players, payoffs.tolist(), dues.tolist(), strict=True)
        for member, payoff, due in rows:
            sums = self._sums.setdefault(member, [0.0] * 4)
            sums[side] += payoff
            sums[2 + side] += due

    def phrases_for(self, members: Collection[str], *, counted: bool = True) -> list[str]:
        """What changed. In a sealed market, these members are told only of their own figures."""
        only = members if members and self._ledger.is_ever_sealed else None
        return list(self.tally.phrases(counted=counted, only=only))

    def of(self, member: str) -> MemberMove:
        return MemberMove(*self._sums.get(member, ()))

    def moves(self) -> dict[str, MemberMove]:
        """Of the members whose figures changed."""
        return {name: move for name in self._sums if (move := self.of(name)).size > _NOISE}

    def total(self) -> MemberMove:
        return MemberMove(*map(sum, zip(*self._sums.values(), strict=True)))

    def changes(self) -> dict[str, float]:
        """In what each member is billed by: its due if the market trades, or else its payoff."""
        at = 2 if self.trades else 0
        changes = {name: sums[at + 1] - sums[at] for name, sums in self._sums.items()}
        return {name: change for name, change in changes.items() if abs(change) > _NOISE}

    def places(self) -> int:
        """Cents, unless the whole correction would then look like none."""
        largest = max((move.size for move in self.moves().values()), default=0.0)
        return places_for(largest) if largest < 0.01 else 2

    def title(self) -> str:
        if self.corrections > 1:
            return f"{self.corrections:,} earlier corrections together"
        return f"Correction “{self.reason}”"

    def extent(self) -> str:
        (start, first), (end, last) = self._ends
        dates = spoken_span(start.astimezone(self._zone), end.astimezone(self._zone))
        if first == last:
            return f"tick {first}, {dates}"
        noun = "tick" if self.corrections == 1 else "revision"
        return f"{count(self.ticks, noun)} from tick {first} to tick {last}, {dates}"


def corrections_in(ledger: Ledger, unsound: Container[int] = ()) -> Iterator[CorrectionAccount]:
    """Every correction, oldest first."""
    for correction in ledger.corrections():
        account = CorrectionAccount(ledger, correction.reason)
        for number, version in correction.versions:
            account.add(number, version, sound=number not in unsound)
        yield account


def corrections_of(period: Period) -> list[CorrectionAccount]:
    """As far as they touch the period, oldest first. All but the newest few are taken as one."""
    numbers = set(period.numbers)
    found = [
        one
        for one in period.ledger.corrections()
        if any(number in numbers for number, _ in one.versions)
    ]
    groups = [found[:-MOST_TOLD], *([one] for one in found[-MOST_TOLD:])]
    return [_account(period.ledger, group, numbers) for group in groups if group]


def _account(ledger: Ledger, group: list[Correction], numbers: set[int]) -> CorrectionAccount:
    account = CorrectionAccount(ledger, group[0].reason, len(group))
    for number, version in (key for one in group for key in one.versions):
        if number in numbers:
            account.add(number, version)
    return account
