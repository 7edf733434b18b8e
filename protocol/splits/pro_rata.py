"""Pro rata: all the energy that can be traded is, at one local price.

With demand D and supply G, min(D, G) is shared on each side in proportion to quantity. As a grid
operator would, the rule allots energy whatever the prices are, so a payoff can be negative.
"""

from functools import cached_property

import numpy as np

from ..games.energy import orders
from ..games.game import Game
from ..sample import Sample, Vector
from .direct import DirectRule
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


class ProRataRule(DirectRule):
    solutions = ("pro_rata",)
    split = SumsSplit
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

    def payoffs_from(self, sample: Sample, demand_kwh: float, supply_kwh: float) -> Vector:
        local_kwh = self._local_kwh(sample, demand_kwh, supply_kwh)
        price = self.price(sample, supply_kwh / demand_kwh) if local_kwh.any() else 0.0
        return local_kwh * (orders(sample)[1] - price) + 0.0  # never −0.0

    def total(self, game: Game, sample: Sample) -> float:
        return float(self.payoffs(game, sample).sum())

    def local_trade(self, game: Game, sample: Sample) -> tuple[Vector, Vector]:
        local_kwh = self._local_kwh(sample, *_sums_kwh(sample))
        return local_kwh, local_kwh * orders(sample)[1]

    def facts(self, game: Game, sample: Sample) -> dict[str, float]:
        return {"traded_kwh": float(np.maximum(self.local_trade(game, sample)[0], 0).sum())}

    def _local_kwh(self, sample: Sample, demand_kwh: float, supply_kwh: float) -> Vector:
        quantity_kwh = sample.columns["quantity_kwh"]
        if demand_kwh <= 0 or supply_kwh <= 0:
            return np.zeros(len(quantity_kwh))
        bought_kwh = self.bought_kwh(sample, demand_kwh, supply_kwh)
        return bought_kwh + np.minimum(quantity_kwh, 0) * min(1, bought_kwh.sum() / supply_kwh)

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
