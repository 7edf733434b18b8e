"""Two games written as a user would write them. Name one in a market file to try it:

game = "fairtick.protocol.games.examples:SharedBattery"
"""

import numpy as np
from numpy.typing import NDArray

from ..sample import Sample
from .game import Game


class SharedBattery(Game):
    """Homes pool their batteries, to carry a day's spare solar energy into the evening.

    A tick is a day. A coalition stores as much as it has spare, has room for and can use later,
    and is worth the evening's imports that this avoids, less the exports given up.
    """

    columns = ("spare_kwh", "evening_kwh", "battery_kwh")
    shared_columns = ("import_price", "export_price")

    def __init__(self, efficiency: float = 0.9) -> None:
        if not 0 < efficiency <= 1:
            raise ValueError("efficiency must be above 0 and at most 1")
        self.efficiency = efficiency

    def value(self, sample: Sample, coalition: NDArray[np.intp]) -> float:
        spare_kwh, evening_kwh, battery_kwh = (
            sample.columns[name][coalition].sum() for name in self.columns
        )
        stored_kwh = min(spare_kwh, battery_kwh, evening_kwh / self.efficiency)
        margin = self.efficiency * sample.shared["import_price"] - sample.shared["export_price"]
        return max(stored_kwh, 0.0) * max(margin, 0.0)


class SharedRides(Game):
    """Riders leave one place along one road, and share the fares of as few cars as will do.

    A car is paid to its furthest stop, so the cheapest plan fills cars from the furthest rider in.
    """

    columns = ("distance_km",)
    kind = "cost"

    def __init__(self, base_fare: float = 3.0, fare_per_km: float = 1.5, seats: int = 4) -> None:
        if not isinstance(seats, int) or seats < 1 or min(base_fare, fare_per_km) < 0:
            raise ValueError("seats must be a whole number from 1, and no fare can be negative")
        self.base_fare, self.fare_per_km, self.seats = base_fare, fare_per_km, seats

    def value(self, sample: Sample, coalition: NDArray[np.intp]) -> float:
        furthest_first_km = np.sort(sample.columns["distance_km"][coalition])[::-1]
        trips_km = furthest_first_km[:: self.seats]
        return float(self.base_fare * len(trips_km) + self.fare_per_km * trips_km.sum())
