"""Pro rata: all the energy that can be traded is, at one local price.

With demand D and supply G, min(D, G) is shared on each side in proportion to quantity. As a grid
operator would, the rule allots energy whatever the prices are, so a payoff can be negative.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..games.energy import orders
from ..games.game import Game
from ..sample import Sample, Vector
from ..sealed.figures import EXACT, Addends
from .direct import DirectRule
from .sealed import Rows, SealedSplit, Total
from .split import Outcome, Split


class SumsSplit(Split):
    """A share is a player's demand and supply, since the rule needs only their sums."""

    rule: "ProRataRule"

    def __init__(self, rule: "ProRataRule", game: Game, sample: Sample, tick: int) -> None:
        super().__init__(rule, game, sample, tick)
        self.share_length = 2

    @cached_property
    def scale(self) -> float:
        """Payoffs of both signs may add up to next to nothing."""
        payoffs = self.rule.payoffs(self.game, self.sample)
        worth = self.rule.local_trade(self.game, self.sample)[1]
        return float(np.abs(payoffs).sum() + np.abs(worth).sum())

    def share(self, player: int) -> Vector:
        return np.maximum(self.sample.columns["quantity_kwh"][player] * np.array([1, -1]), 0.0)

    def pooled(self) -> Vector:
        return np.maximum(np.outer([1, -1], self.sample.columns["quantity_kwh"]), 0.0).sum(axis=1)

    def finish(self, pooled: Vector) -> Outcome:
        return Outcome(self.rule.payoffs_from(self.sample, *pooled.tolist()))


class SealedAllotment(SealedSplit):
    """One sum gives demand and supply. A rule that may leave energy over needs a second."""

    rule: "ProRataRule"

    def terms(self, rows: Rows, totals: Sequence[Total]) -> Addends | None:
        if not totals:
            return self.demand_and_supply(rows)
        if len(totals) > 1 or self.rule.allots_all or not totals[0].figures.all():
            return None
        return Addends(self.rule.bought_kwh(self.sample, *totals[0].figures)[rows, None], EXACT)

    def payoffs(self, rows: Rows, totals: Sequence[Total]) -> Vector:
        sums_kwh = totals[0].figures.tolist()
        traded_kwh = float(totals[1].figures[0]) if totals[1:] else min(sums_kwh)
        return self.rule.payoffs_from(self.sample, *sums_kwh, traded_kwh=traded_kwh)[rows]

    def problems(self, payoffs: Vector, expected: Outcome, allowed: float) -> Iterator[str]:
        if (gap := np.abs(payoffs - self.rule.payoffs(self.game, self.sample)).max()) > allowed:
            yield f"a payoff is {gap:.3g} from the one that a public market would pay"


class ProRataRule(DirectRule):
    solutions = ("pro_rata",)
    split, sealed_split = SumsSplit, SealedAllotment
    allots_all = True
    shared_columns = ("import_price", "export_price")
    has_local_price = True
    share_noun = "gain"
    title, allotment = "Pro rata", "in proportion to what each member needs or offers"

    def bought_kwh(self, sample: Sample, demand_kwh: float, supply_kwh: float) -> Vector:
        """What each player buys locally, given that there is both demand and supply."""
        return np.maximum(sample.columns["quantity_kwh"], 0) * min(1, supply_kwh / demand_kwh)

    def price(self, sample: Sample, ratio: float) -> float:
        """Of a local kWh, where supply is `ratio` times demand."""
        b, s = sample.shared["import_price"], sample.shared["export_price"]
        if isinstance(chosen := self.rules.local_price, int | float):
            return chosen
        if chosen != "supply_demand":
            return (b + s) / 2
        # A harmonic mean has a pole between prices of opposite signs, and nears s as s nears 0.
        return b * s / ((b - s) * ratio + s) if ratio < 1 and b * s > 0 else s

    def payoffs(self, game: Game, sample: Sample) -> Vector:
        return self.payoffs_from(sample, *_sums_kwh(sample))

    def payoffs_from(
        self, sample: Sample, demand_kwh: float, supply_kwh: float, traded_kwh: float | None = None
    ) -> Vector:
        """Without `traded_kwh`, the sample must hold all the buyers."""
        local_kwh = self._local_kwh(sample, demand_kwh, supply_kwh, traded_kwh)
        price = self.price(sample, supply_kwh / demand_kwh) if local_kwh.any() else 0.0
        return local_kwh * (orders(sample)[1] - price) + 0.0  # never −0.0

    def total(self, game: Game, sample: Sample) -> float:
        return float(self.payoffs(game, sample).sum())

    def local_trade(self, game: Game, sample: Sample) -> tuple[Vector, Vector]:
        local_kwh = self._local_kwh(sample, *_sums_kwh(sample))
        return local_kwh, local_kwh * orders(sample)[1]

    def facts(self, game: Game, sample: Sample) -> dict[str, float]:
        return {"traded_kwh": float(np.maximum(self.local_trade(game, sample)[0], 0).sum())}

    def summed_kwh(self, sample: Sample) -> dict[str, Vector]:
        return {} if self.allots_all else {"allotment": self.bought_kwh(sample, *_sums_kwh(sample))}

    def _local_kwh(
        self, sample: Sample, demand_kwh: float, supply_kwh: float, traded_kwh: float | None = None
    ) -> Vector:
        quantity_kwh = sample.columns["quantity_kwh"]
        if demand_kwh <= 0 or supply_kwh <= 0:
            return np.zeros(len(quantity_kwh))
        bought_kwh = self.bought_kwh(sample, demand_kwh, supply_kwh)
        traded_kwh = float(bought_kwh.sum()) if traded_kwh is None else traded_kwh
        return bought_kwh + np.minimum(quantity_kwh, 0) * min(1, traded_kwh / supply_kwh)

    def misfit(self) -> str | None:
        if self.serves_solution and not self.game_class.clears_at_one_price:
            return f'solution = "{self.rules.solution}" is for game = "energy" only'
        return super().misfit()

    def aim(self) -> str:
        return f"the gains on local energy, allotted {self.allotment} and sold {self._priced()}"

    def on_ballot(self) -> tuple[str, str]:
        return (
            self.title,
            f"Local energy is allotted {self.allotment}. It is sold {self._priced()}.",
        )

    def _priced(self) -> str:
        return {
            "mid": "midway between the grid's import and export prices",
            "supply_demand": "at a price that falls as supply nears demand",
        }.get(str(self.rules.local_price), f"at {self.rules.local_price} a kWh")

    def share_meaning(self) -> str:
        return "what it saves or earns by trading its part of the local energy at the local price"


def _sums_kwh(sample: Sample) -> tuple[float, float]:
    quantity_kwh = sample.columns["quantity_kwh"]
    return float(np.maximum(quantity_kwh, 0).sum()), float(np.maximum(-quantity_kwh, 0).sum())
