"""The Shapley value and the core of a sealed market, where v(S) = (b − s) · min(D, G).

The core takes one sum, for D and G. The Shapley value takes three more: an outline of the
quantities, the series that is planned from it, and the shares, so that the books close.
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..games.energy import orders
from ..sample import Vector
from ..sealed.figures import COARSE, EXACT, FINE, Addends
from ..solutions import clearing, one_tariff
from ..solutions.cuts import Cut
from ..solutions.fourier import plan_bands, shapley_part
from .fourier import ClearingRule, instability
from .sealed import Rows, SealedSplit, Total, blocks
from .split import Outcome

# Up to this many players, the audit can afford the series of a public market.
_MOST_FOR_PUBLIC_SERIES = 200
# Above that, it takes this many times the peers' frequencies and chances.
_REFINEMENT = 2


class OneTariffSplit(SealedSplit):
    rule: "OneTariffRule"

    def terms(self, rows: Rows, totals: Sequence[Total]) -> Addends | None:
        if not totals:
            return self.demand_and_supply(rows) if self._margin > 0 else None
        if self.rule.is_core or not self.volume_kwh(totals):
            return None
        match len(totals):
            case 1:
                return Addends(one_tariff.outline_terms(self._cut(rows, totals)), EXACT)
            case 2:
                plan = one_tariff.plan_series(totals[1].figures)
                return Addends(one_tariff.series_terms(self._cut(rows, totals), plan), COARSE)
            case 3:
                return Addends(self._closing_terms(rows, totals), FINE)
        return None

    def payoffs(self, rows: Rows, totals: Sequence[Total]) -> Vector:
        if not (volume_kwh := self.volume_kwh(totals)):
            return np.zeros(len(rows))
        if not self.rule.is_core:
            shares = one_tariff.closed_shares(self._closing_terms(rows, totals), totals[3].figures)
            return shares * (self._margin * volume_kwh)
        # The scarce side gains the whole margin, and in a balance each side half of it.
        demand_kwh, supply_kwh = totals[0].figures.tolist()
        unmet = (demand_kwh - supply_kwh) / (demand_kwh + supply_kwh)
        sellers_part = 0.5 if abs(unmet) <= clearing.BALANCE_TOLERANCE else float(unmet > 0)
        quantity_kwh = self.quantity_kwh[rows]
        parts = np.where(quantity_kwh < 0, sellers_part, 1 - sellers_part)
        return np.abs(quantity_kwh) * parts * self._margin

    def finish(self, pooled: Vector) -> Outcome:
        error = 0.0 if self.rule.is_core else one_tariff.ERROR * self.total
        return Outcome(self.answer, error_estimate=error)

    def central(self) -> Vector:
        return self.answer if self.rule.is_core else self._shapley_value()

    def problems(self, payoffs: Vector, expected: Outcome, allowed: float) -> Iterator[str]:
        if self.rule.is_core:
            yield from instability(*orders(self.sample), payoffs, allowed)
        elif (gap := np.abs(payoffs - self.central()).max()) > allowed + (
            one_tariff.ERROR * self.total
        ):
            yield f"a payoff is {gap:.3g} from the Shapley value by a longer series"

    def start(self, payoffs: Vector) -> tuple[Vector, Sequence[Cut]]:
        return (self._shapley_value() if self.rule.is_core else payoffs), ()

    @property
    def _margin(self) -> float:
        return self.sample.shared["import_price"] - self.sample.shared["export_price"]

    def _cut(self, rows: Rows, totals: Sequence[Total]) -> Vector:
        """Nobody can trade more than the market does."""
        return np.clip(self.quantity_kwh[rows] / self.volume_kwh(totals), -1.0, 1.0)

    def _closing_terms(self, rows: Rows, totals: Sequence[Total]) -> Vector:
        cut, plan = self._cut(rows, totals), one_tariff.plan_series(totals[1].figures)
        return one_tariff.closing_terms(cut, one_tariff.shares(cut, plan, totals[2].figures))

    def _shapley_value(self) -> Vector:
        """More closely than the peers find it."""
        if self.size <= _MOST_FOR_PUBLIC_SERIES or not self.volume_kwh(self.totals):
            book = clearing.order_book(*orders(self.sample))
            return shapley_part(plan_bands(book), self.size).payoffs
        cut = self._cut(self.everyone, self.totals)
        quantities, kinds, counts = np.unique(cut, return_inverse=True, return_counts=True)
        return shares_by_kind(quantities, counts, _REFINEMENT)[kinds] * self.total


def shares_by_kind(quantities: Vector, counts: NDArray[np.intp], refinement: int = 1) -> Vector:
    """The last three sums in one place, for `counts` members with each cut quantity."""
    plan = one_tariff.plan_series(counts @ one_tariff.outline_terms(quantities), refinement)
    size = one_tariff.series_terms(quantities[:1], plan).nbytes
    parts = list(blocks(np.arange(len(counts)), size))
    sums = (counts[rows] @ one_tariff.series_terms(quantities[rows], plan) for rows in parts)
    series = reduce(np.add, sums)
    shares = np.concatenate([one_tariff.shares(quantities[rows], plan, series) for rows in parts])
    terms = one_tariff.closing_terms(quantities, shares)
    return one_tariff.closed_shares(terms, counts @ terms)


class OneTariffRule(ClearingRule):
    split = sealed_split = OneTariffSplit
    methods = ("exact",)
    shared_columns = ("import_price", "export_price")
    setting = "a sealed market"

    def misfit(self) -> str | None:
        return super().misfit() if self.rules.is_sealed else 'it is for privacy = "sealed" only'

    def aim(self) -> str:
        if self.is_core:
            return "each member's gain at the clearing price, a core point, from masked sums"
        return "the Shapley value, from masked sums and within 0.01% of each tick's value"
