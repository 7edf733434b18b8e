"""One tick of a sealed market, as a few sums over its members.

A member's terms in each sum follow from its own row and the totals so far, and so does its payoff
after the last. A peer's sample is its own row. The coordinator's has them all, so it can find the
same totals alone.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import GameError
from ..games.energy import TARIFFS
from ..games.game import Game
from ..sample import Sample, Vector
from ..sealed.figures import EXACT, Addends, Grain, figures_of, to_bytes
from .rule import SharingRule
from .split import Outcome, Split

Rows = NDArray[np.intp]

# An exact sum wraps round at 2⁶³.
_MOST_KWH = 1e18
# How many bytes of terms are worked on at once.
_BLOCK_BYTES = 1 << 19


class Total(NamedTuple):
    data: bytes
    grain: Grain
    figures: Vector

    @staticmethod
    def of(data: bytes, grain: Grain) -> "Total":
        return Total(data, grain, figures_of(data, grain))


class SealedSplit(Split):
    """A rule that can be sealed gives `terms` and `payoffs`. There are no shares to pool."""

    def __init__(self, rule: SharingRule, game: Game, sample: Sample, tick: int) -> None:
        super().__init__(rule, game, sample, tick)
        if obstacle := own_prices(sample):
            raise GameError(obstacle)
        self.share_length = 0
        self.everyone: Rows = np.arange(self.size)
        self.quantity_kwh = sample.columns["quantity_kwh"]
        if np.abs(self.quantity_kwh).sum() > _MOST_KWH:
            raise GameError(f"a sealed tick has room for {_MOST_KWH:.0e} kWh in all")

    @abstractmethod
    def terms(self, rows: Rows, totals: Sequence[Total]) -> Addends | None:
        """Of the sum that follows these totals; None if there is none."""

    @abstractmethod
    def payoffs(self, rows: Rows, totals: Sequence[Total]) -> Vector:
        """From all the totals."""

    def demand_and_supply(self, rows: Rows) -> Addends:
        return Addends(np.maximum(np.outer(self.quantity_kwh[rows], [1, -1]), 0.0), EXACT)

    def volume_kwh(self, totals: Sequence[Total]) -> float:
        """The lesser of demand and supply."""
        return float(totals[0].figures.min()) if totals else 0.0

    def row(self, player: int) -> Sample:
        """All that this player's peer is sent."""
        sample, row = self.sample, slice(player, player + 1)
        columns = {name: column[row] for name, column in sample.columns.items()}
        return Sample(sample.players[row], columns, sample.shared)

    def of_row(self, row: Sample) -> "SealedSplit":
        return type(self)(self.rule, self.game, row, self.tick)

    @cached_property
    def totals(self) -> list[Total]:
        """Over the whole sample."""
        totals: list[Total] = []
        while first := self.terms(self.everyone[:1], totals):
            added = self.added(self.everyone, totals, first.size)
            totals.append(Total.of(to_bytes(added, first.size), first.grain))
        return totals

    def added(self, rows: Rows, totals: Sequence[Total], size: int) -> int:
        """These members' part of the sum that follows the totals, and has `size` bytes."""
        # A short sum may follow from a long one, which each member then works through.
        size = max([size, *(len(total.data) for total in totals)])
        parts = (self.terms(block, totals) for block in blocks(rows, size))
        return sum(part.added() for part in parts if part)

    @cached_property
    def answer(self) -> Vector:
        size = max((len(total.data) for total in self.totals), default=1)
        parts = [self.payoffs(block, self.totals) for block in blocks(self.everyone, size)]
        return np.concatenate(parts)

    @cached_property
    def scale(self) -> float:
        """Payoffs of both signs may add up to next to nothing."""
        worth = self.rule.local_trade(self.game, self.sample)[1]
        return float(np.abs(self.answer).sum() + np.abs(worth).sum())

    def share(self, player: int) -> Vector:
        return np.zeros(0)

    def pooled(self) -> Vector:
        return np.zeros(0)

    def finish(self, pooled: Vector) -> Outcome:
        return Outcome(self.answer)


def own_prices(sample: Sample) -> str | None:
    """Why this tick cannot be sealed, if it has not one tariff for all."""
    for role, tariff in TARIFFS.items():
        if tariff not in sample.shared:
            return f"a sealed market needs one {tariff} for all its members, and there is none"
        if len(others := np.flatnonzero(sample.columns[role] != sample.shared[tariff])):
            name = sample.players[others[0]]
            return f"a sealed market has one tariff for all, but {name!r} has its own {role}"
    return None


def blocks(rows: Rows, size: int) -> Iterator[Rows]:
    """Few enough at a time that their terms, of `size` bytes each, stay in the cache."""
    step = max(1, _BLOCK_BYTES // size)
    return (rows[start : start + step] for start in range(0, len(rows), step))
