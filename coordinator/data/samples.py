"""From one tick's figures to its sample, as `protocol.sample` lays it out for each game."""

import math
from collections.abc import Collection, Mapping
from itertools import compress

import numpy as np

from ...protocol.errors import InputError
from ...protocol.games import Game
from ...protocol.sample import Sample, Vector
from ..ledger.records import Reading
from ..market.market import Market
from .columns.series import PRESENT
from .columns.vocabulary import OWN_PRICES, TARIFFS, Meaning
from .prices.prices import Prices
from .prices.units import UNSTATED, read_unit
from .settings import settle_with
from .tables.numbers import CellError
from .times.stamps import to_datetime

QUANTITY = "quantity_kwh"
NOBODY = "no member has data"
# A farm draws a little when idle and a forecast may overshoot, but not by this much.
LEAST_FACTOR, MOST_FACTOR = -0.5, 1.5


class SampleMaker:
    def __init__(self, market: Market, game: Game) -> None:
        self.market, self.game = market, game
        self.is_energy = market.rules.game in ("energy", "bilateral")
        self.is_forecast = market.rules.game == "forecast"
        self.prices = Prices(market)
        self.constants: dict[str, float] = {
            role: value
            for role in (*TARIFFS, "reward", "capacity")
            if isinstance(value := getattr(market, role), float | int)
        }

    def scale(self, meaning: Meaning) -> float:
        """From a figure that is not a meter's, in its column's unit, to the sample's."""
        if self.is_energy and meaning.role in (*TARIFFS, *OWN_PRICES):
            return (read_unit(meaning.unit) or UNSTATED).scale
        return 0.01 if meaning.unit == "%" else 1.0

    def check_tariffs(self, in_data: Collection[str]) -> None:
        for role in TARIFFS if self.is_energy else ():
            if not (role in self.constants or role in in_data or self.prices.gives(role)):
                raise InputError(
                    f"{self.market.path}: [market] {role} is missing; give the grid's price of a "
                    "kWh, the name of a column that holds it, or a `tariffs` file"
                )

    def out_of_range(self, value: float, capacity: float | None) -> str:
        """Why a forecast or observation cannot be a share of the capacity."""
        if capacity is None:
            return f"{value:g} is no capacity factor, which lies between 0 and 1. " + settle_with(
                "market", "capacity = 2000    # the plant's, in the data's unit"
            )
        return (
            f"{value:g} is far outside 0 to capacity = {capacity:g}. Check that the two have the "
            "same unit. If this figure stands for no value, say so. "
            + settle_with("data", f'missing = ["{value:g}"]')
        )

    def reading(
        self,
        start_us: int,
        length_us: int,
        members: tuple[str, ...],
        own: Mapping[str, Vector],
        shared: Mapping[str, float],
    ) -> Reading:
        """`own` has a figure for each member under each role, NaN for none."""
        time = to_datetime(start_us)
        try:
            if self.is_energy:
                own, shared = self._energy(start_us, length_us, members, own, shared)
            elif self.is_forecast:
                own, shared = self._forecast(own, shared)
            else:
                shared = {role: shared.get(role, math.nan) for role in self.game.shared_columns}
        except CellError as error:
            return Reading(time, None, str(error).partition(". ")[0])
        for role, value in shared.items():
            if math.isnan(value):
                return Reading(time, None, "no observation" if role == "observed" else f"no {role}")
        plays = np.ones(len(members), dtype=np.bool_)
        for values in own.values():
            plays &= ~np.isnan(values)
        if not plays.any():
            return Reading(time, None, NOBODY)
        columns = {role: values[plays] for role, values in own.items() if role != PRESENT}
        players = members if plays.all() else tuple(compress(members, plays.tolist()))
        return Reading(time, Sample(players, columns, dict(shared)))

    def _energy(
        self,
        start_us: int,
        length_us: int,
        members: tuple[str, ...],
        own: Mapping[str, Vector],
        shared: Mapping[str, float],
    ) -> tuple[dict[str, Vector], dict[str, float]]:
        """A price in the data comes first, then one in a price file, then the market file's."""
        listed_tariffs, listed = self.prices.during(start_us, length_us, members)
        tariffs = {}
        for role in TARIFFS:
            given = (shared.get(role), listed_tariffs[role], self.constants.get(role))
            known = (price for price in given if price is not None and not math.isnan(price))
            tariffs[role] = next(known, math.nan)
        columns = {QUANTITY: own[QUANTITY]}
        for role, tariff in zip(OWN_PRICES, tariffs.values(), strict=True):
            prices = np.where(np.isnan(listed[role]), tariff, listed[role])
            columns[role] = (
                np.where(np.isnan(own[role]), prices, own[role]) if role in own else prices
            )
        return columns, tariffs

    def _forecast(
        self, own: Mapping[str, Vector], shared: Mapping[str, float]
    ) -> tuple[dict[str, Vector], dict[str, float]]:
        known = {"observed": math.nan, "reward": 1.0, "capacity": 1.0, **shared, **self.constants}
        capacity = known["capacity"]
        if capacity <= 0:
            raise CellError("the capacity is not above 0")
        if known["reward"] < 0:
            raise CellError("the reward is below 0")
        factors = np.append(own["forecast"], known["observed"]) / capacity
        if (wild := (factors < LEAST_FACTOR) | (factors > MOST_FACTOR)).any():
            raise CellError(self.out_of_range(factors[wild][0] * capacity, capacity))
        return {"forecast": factors[:-1]}, known | {"observed": float(factors[-1])}
