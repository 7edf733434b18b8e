"""The Fourier rule: an energy market with no table. Each player sums its own terms of a series."""

from functools import cached_property

import numpy as np

from ..errors import RunError
from ..games.energy import orders
from ..games.game import Game
from ..rules import Rules
from ..sample import Sample, Vector
from ..solutions import clearing
from ..solutions.fourier import Band, plan_bands, shapley_part
from .split import Outcome, Split

# Relative to v(N): what rounding may leave in a payoff, or in the proof of stability.
_ROUNDING = 1e-11


class FourierSplit(Split):
    """A share is a part of each Shapley payoff, and then a part of the error estimate.

    The core needs the Shapley value only to choose among clearing prices. Most ticks have just
    one, and then there is nothing to sum and the shares are empty.
    """

    def __init__(self, rules: Rules, game: Game, sample: Sample, tick: int) -> None:
        self.size = len(sample.players)
        self.total = self.scale = game.total(sample)
        self._quantity_kwh, self._price = orders(sample)
        self._book = clearing.order_book(self._quantity_kwh, self._price)
        self._traders = np.concatenate([self._book.buyers, self._book.sellers])
        self._core = rules.solution == "core"
        self.share_length = self.size + 1
        if self._core and len(set(self._clearing_prices)) < 2:
            self.share_length = 0

    def share(self, player: int) -> Vector:
        if not self.share_length:
            return np.zeros(0)
        return np.append(*shapley_part(self._bands, self.size, player, self.size))

    def finish(self, pooled: Vector) -> Outcome:
        if not self.total:
            return Outcome(np.zeros(self.size), error_estimate=0.0)
        return self._core_point(pooled) if self._core else self._shapley_value(pooled)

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
