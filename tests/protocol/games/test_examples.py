from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from fairtick.protocol import InputError, Rules, Sample, load_game, solve
from tests.protocol.synthetic_games import membership, names


def example(name, **options):
    return load_game(Rules(f"fairtick.protocol.games.examples:{name}", "core", options=options))


def test_a_shared_battery_earns_what_its_best_schedule_would():
    game = example("SharedBattery", efficiency=0.8)
    columns = dict(zip(game.columns, np.random.default_rng(0).uniform(0, 9, (3, 4)), strict=True))
    table = game.table(Sample(names(4), columns, {"import_price": 0.3, "export_price": 0.05}))
    for row, value in zip(membership(4), table, strict=True):
        spare, evening, room = (column[row].sum() for column in columns.values())
        limits = [[1, 0], [1, 0], [0, 1], [-0.8, 1]], [spare, room, evening, 0]
        assert value == pytest.approx(-linprog([0.05, -0.3], *limits).fun)
    assert not solve(table).core_empty


def test_shared_rides_cost_what_the_best_seating_would():
    game = example("SharedRides", base_fare=2, fare_per_km=1, seats=2)
    distance_km = np.array([3.0, 9.0, 4.0, 8.0, 1.0])
    fares = []
    for cars in map(np.array, product(range(3), repeat=5)):
        if np.bincount(cars).max() <= 2:
            fares.append(sum(2 + distance_km[cars == car].max() for car in set(cars)))
    assert game.kind == "cost"
    assert game.total(Sample(names(5), {"distance_km": distance_km})) == min(fares)


def test_riders_in_one_car_share_each_stretch_equally():
    game = example("SharedRides", base_fare=3, fare_per_km=1)
    table = game.table(Sample(names(3), {"distance_km": np.array([3.0, 5.0, 9.0])}))
    assert_allclose(solve(table, kind=game.kind).payoffs, [2, 3, 7])


@pytest.mark.parametrize(
    ("name", "options"), [("SharedRides", {"seats": 0}), ("SharedBattery", {"efficiency": 90})]
)
def test_bad_options_are_refused(name, options):
    with pytest.raises(InputError, match=f"{next(iter(options))} must"):
        example(name, **options)
