"""The Fourier rule: an energy market with no table. Each player sums its own terms of a series."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from msgspec.structs import replace

from ..errors import RunError
from ..games.energy import orders
from ..games.game import Game
from ..rules import MAX_TABLE_PLAYERS
from ..sample import Sample, Vector
from ..solutions import clearing
from ..solutions.cuts import Cut
from ..solutions.fourier import Band, plan_bands, shapley_part
from .rule import ShapleyOrCore, SharingRule
from .split import Outcome, Split

# Relative to v(N): what rounding may leave in a payoff, or in the proof of stability.
_ROUNDING = 1e-11
# The audit's grid: enough to move every node and coefficient, at little more than the peers' cost.
_REFINEMENT = 1.25


class FourierSplit(Split):
    """A share is a part of each Shapley payoff, and then a part of the error estimate.

    The core needs the Shapley value only to choose among clearing prices. Most ticks have just
    one, and then there is nothing to sum and the shares are empty.
    """

    has_dear_shares = has_dense_shares = True

    def __init__(self, rule: SharingRule, game: Game, sample: Sample, tick: int) -> None:
        super().__init__(rule, game, sample, tick)
        self._quantity_kwh, self._price = orders(sample)
        self._book = clearing.order_book(self._quantity_kwh, self._price)
        self._traders = np.concatenate([self._book.buyers, self._book.sellers])
        self._core = self.rules.solution == "core"
        self.share_length = self.size + 1
        if self._core and len(set(self._clearing_prices)) < 2:
            self.share_length = 0

    def share(self, player: int) -> Vector:
        if not self.share_length:
            return np.zeros(0)
        return np.append(*shapley_part(self._bands, self.size, player, self.size))

    @property
    def checked_by_peers(self) -> bool:
        return not self.share_length

    def pooled(self) -> Vector:
        if not self.share_length:
            return np.zeros(0)
        return np.append(*shapley_part(self._bands, self.size))

    def finish(self, pooled: Vector) -> Outcome:
        if not self.total:
            return Outcome(np.zeros(self.size), error_estimate=0.0)
        return self._core_point(pooled) if self._core else self._shapley_value(pooled)

    def central(self) -> Vector:
        if self._core:
            return super().central()
        return shapley_part(plan_bands(self._book, _REFINEMENT), self.size).payoffs

    def problems(self, payoffs: Vector, expected: Outcome, allowed: float) -> Iterator[str]:
        if self._core:
            yield from instability(self._quantity_kwh, self._price, payoffs, allowed)
            return
        gap = np.abs(payoffs - self.central()).max()
        # Either grid may be off by the estimate, in opposite directions.
        if gap > 2 * (expected.error_estimate or 0.0) + allowed:
            yield f"a payoff is {gap:.3g} from the Shapley value on a finer grid"

    def start(self, payoffs: Vector) -> tuple[Vector, Sequence[Cut]]:
        if not self._core:
            return payoffs, ()
        shapley = FourierRule(replace(self.rules, solution="shapley"))
        return FourierSplit(shapley, self.game, self.sample, self.tick).replay().payoffs, ()

    @cached_property
    def _bands(self) -> list[Band]:
        return plan_bands(self._book)

    @cached_property
    def _clearing_prices(self) -> tuple[float, float]:
        return clearing.clearing_prices(self._book) if self.total else (0.0, 0.0)

    def _shapley_value(self, pooled: Vector) -> Outcome:
        """Restore what the series only nearly keeps: symmetry, no loss, and the total."""
        traders = self._traders
        orders_as_keys = self._quantity_kwh[traders] + 1j * self._price[traders]
        _, kind, counts = np.unique(orders_as_keys, return_inverse=True, return_counts=True)
        means = np.maximum(np.bincount(kind, pooled[traders]) / counts, 0.0)
        payoffs = np.zeros(self.size)
        payoffs[traders] = means[kind] if means.any() else 1.0
        payoffs *= self.total / payoffs.sum()
        moved = np.abs(payoffs - pooled[:-1]).max()
        return Outcome(payoffs, error_estimate=float(pooled[-1] + moved + _ROUNDING * self.total))

    def _core_point(self, pooled: Vector) -> Outcome:
        market = self._quantity_kwh, self._price
        lowest, highest = self._clearing_prices
        if lowest == highest:
            payoffs, error = clearing.gains(*market, lowest), 0.0
        else:
            target, _, target_error = self._shapley_value(pooled)
            payoffs = clearing.nearest_gains(*market, lowest, highest, target)
            # A projection on a line moves no further than its target does.
            error = float(np.sqrt(len(self._traders))) * (target_error or 0.0)
        excess = clearing.excess_bound(*market, payoffs)
        if excess > _ROUNDING * self.total + clearing.price_rounding(*market, payoffs):
            raise RunError(f"the payoffs at the clearing price are unstable by up to {excess:.3g}")
        return Outcome(payoffs, error_estimate=error)


def instability(
    quantity_kwh: Vector, price: Vector, payoffs: Vector, allowed: float
) -> Iterator[str]:
    """The proof from its definition: at some price, nobody would gain more than it is paid."""
    paid = (payoffs > 0) & (quantity_kwh != 0)
    # The bound is convex in the price, and bends only where a member's gain equals its payoff.
    bends = price - np.divide(payoffs, quantity_kwh, out=np.zeros(len(price)), where=paid)
    bound = min(
        np.maximum(np.maximum(quantity_kwh * (price - bend), 0) - payoffs, 0).sum()
        for bend in np.unique(bends)
    )
    if bound > allowed + clearing.price_rounding(quantity_kwh, price, payoffs):
        yield f"no price proves the payoffs stable: a coalition may gain up to {bound:.3g}"


class ClearingRule(ShapleyOrCore):
    """Its core point is the gain at the clearing price, so no claims are weighed."""

    setting: ClassVar[str]
    """The markets that it is for. It follows "In"."""

    @property
    def weighs_claims(self) -> bool:
        return False

    def move_meaning(self) -> str:
        if not self.is_core:
            return ""
        return (
            f"In {self.setting} everyone trades at one price, at which supply meets demand, so "
            "that no group could do better by itself. That price favours whichever side is scarce."
        )

    def move_result(self, member: str, payoff: str) -> str:
        return f"{member}'s gain at that price is {payoff}."


class FourierRule(ClearingRule):
    split = FourierSplit
    setting = "a market this large"

    def misfit(self) -> str | None:
        if not self.game_class.clears_at_one_price:
            return 'it is for game = "energy" only'
        return super().misfit()

    def obstacle(self, member_count: int) -> str | None:
        method = self.rules.tracking.method
        if self.is_core and method != "exact":
            return (
                f'method = "{method}" tracks the core of an energy market from a table of '
                f'coalitions, so for at most {MAX_TABLE_PLAYERS} members; choose method = "exact"'
            )
        return None

    def aim(self) -> str:
        if self.is_core:
            return "each member's gain at the clearing price, a core point proved stable"
        return "the Shapley value, from a Fourier series with an estimate of its error"
