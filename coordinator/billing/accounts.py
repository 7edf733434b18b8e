"""From each tick's payoffs to the money that changes hands, and each member's running totals.

An energy payoff is a surplus, not a payment: it is what a member's local trade is worth at the
member's own bid or ask, less what the member pays for it. So the payment is that worth less the
payoff. The worths add up to v(N), as the payoffs do, and so the payments add up to zero.
docs/bills.md derives it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...protocol.errors import RunError
from ...protocol.games import game_class, load_game
from ...protocol.rules import Rules
from ...protocol.sample import Sample, Vector
from ...protocol.splits import rule_of
from ..ledger.records import Settlement, Tick
from .coverage import Gap
from .period import Period

ENERGY_COLUMNS = ("bought_local_kwh", "sold_local_kwh", "bought_grid_kwh", "sold_grid_kwh")

Entries = dict[str, Vector]
"""One figure for each player under each name; NaN where a tariff is needed and not known."""

# Far above rounding in a sum of payoffs, and far below a cent in any real bill.
_TOLERANCE = 1e-9


class Bookkeeper:
    """It never loads a user's own game or rule, so bills need nothing but the ledger."""

    def __init__(self, rules: Rules) -> None:
        declared = game_class(rules.game)
        self._rule, self._means = rule_of(rules), declared.display.means
        self._trading = load_game(rules) if declared.trades else None

    def entries(self, sample: Sample, settlement: Settlement) -> Entries:
        payoffs = np.array([settlement.payoffs.get(player, math.nan) for player in sample.players])
        entries = {"payoff": payoffs}
        _check_balance(settlement, payoffs, np.array([settlement.value]))
        if self._trading:
            local_kwh = worth = np.zeros(len(payoffs))
            if settlement.value != 0 or self._rule.has_local_price:
                local_kwh, worth = self._rule.local_trade(self._trading, sample)
            _check_balance(settlement, payoffs, worth)
            grid_kwh = sample.columns["quantity_kwh"] - local_kwh
            flows_kwh = np.maximum([local_kwh, -local_kwh, grid_kwh, -grid_kwh], 0)
            entries |= zip(ENERGY_COLUMNS, flows_kwh, strict=True)
            if sample.estimated is not None:
                entries["estimated"] = sample.estimated
            entries["due_to_community"] = worth - payoffs
            entries["due_to_grid"] = _at_tariffs(grid_kwh, sample)
            entries["own_price_margin"] = _at_tariffs(local_kwh, sample) - worth
        elif sample.table is not None:
            entries["alone"] = sample.table[1 << np.arange(len(payoffs))]
        return entries | {mean.column: mean.by_player(sample) for mean in self._means}


class Bookkeepers:
    """One for each set of rules, since each tick has its own."""

    def __init__(self) -> None:
        # A ledger gives the same object for the same rules, and its bookkeeper keeps that alive.
        self._by_id: dict[int, Bookkeeper] = {}

    def entries(self, tick: Tick, settlement: Settlement | None) -> Entries:
        """Empty for a tick that was skipped or is not yet settled."""
        if not (settlement and settlement.status != "skipped" and tick.sample):
            return {}
        if id(tick.rules) not in self._by_id:
            self._by_id[id(tick.rules)] = Bookkeeper(tick.rules)
        return self._by_id[id(tick.rules)].entries(tick.sample, settlement)


def _at_tariffs(energy_kwh: Vector, sample: Sample) -> Vector:
    """What the grid charges for energy bought (positive) or sold."""
    import_price = sample.shared.get("import_price", math.nan)
    export_price = sample.shared.get("export_price", math.nan)
    return np.where(
        energy_kwh == 0, 0, energy_kwh * np.where(energy_kwh > 0, import_price, export_price)
    )


def _check_balance(settlement: Settlement, payoffs: Vector, worth: Vector) -> None:
    paid, created = payoffs.sum(), worth.sum()
    if not abs(paid - created) <= _TOLERANCE * (1 + np.abs(payoffs).sum() + np.abs(worth).sum()):
        raise RunError(
            f"tick {settlement.tick} pays out {paid:.10g} but is worth {created:.10g}, so bills "
            "would not balance; `fairtick audit` shows what is wrong with the ledger"
        )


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
    bookkeepers = Bookkeepers()
    for tick, settlement in period:
        yield Posting(tick, period.local(tick), settlement, bookkeepers.entries(tick, settlement))


class Accounts:
    """Its memory does not grow with the number of ticks."""

    def __init__(self, members: tuple[str, ...]) -> None:
        """`members` holds everyone who may turn up, and gives the order of each vector."""
        self.members = members
        self.sums: defaultdict[str, Vector] = defaultdict(lambda: np.zeros(len(members)))
        """Each entry's total; and under each status and "played", the member's number of ticks."""
        self.ticks: Counter[str] = Counter()
        self.facts: defaultdict[str, float] = defaultdict(float)
        self.gaps: list[Gap] = []
        self._position = _position_of(members)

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

    def mean_facts(self) -> defaultdict[str, float]:
        """Over the ticks that were played; NaN if there were none."""
        ticks = self.ticks["final"] + self.ticks["provisional"]
        means = {name: total / ticks for name, total in self.facts.items()}
        return defaultdict(lambda: 0.0 if ticks else math.nan, means)

    def _positions(self, names: tuple[str, ...]) -> slice | NDArray[np.intp]:
        if names == self.members:
            return slice(None)
        return np.array([self._position[name] for name in names], np.intp)


@lru_cache(maxsize=1)
def _position_of(members: tuple[str, ...]) -> dict[str, int]:
    """Shared, since a report has accounts for each step of its charts."""
    return {member: position for position, member in enumerate(members)}
