from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from fairtick.protocol import BilateralGame, EnergyGame, ForecastGame, InputError, Sample, TableGame
from fairtick.protocol.games.energy import orders
from tests.protocol.synthetic_games import (
    forecasts,
    homes,
    membership,
    names,
    priced_homes,
    tied_homes,
)


def best_welfare(quantity_kwh, price):
    """The paper's programme: each member trades part of its quantity, and the parts balance."""
    bounds = [sorted((0, quantity)) for quantity in quantity_kwh]
    return -linprog(-price, A_eq=[np.ones(len(price))], b_eq=[0], bounds=bounds).fun


@pytest.mark.parametrize("make", [priced_homes, tied_homes])
@pytest.mark.parametrize("seed", range(3))
def test_energy_is_the_papers_linear_programme(make, seed):
    sample = make(np.random.default_rng(seed), 6)
    quantity_kwh, price = orders(sample)
    expected = [best_welfare(quantity_kwh[row], price[row]) for row in membership(6)[1:]]
    assert_allclose(EnergyGame().table(sample), [0, *expected], atol=1e-9)


@pytest.mark.parametrize("size", [1, 2, 7, 17])
@pytest.mark.parametrize("game", [EnergyGame(), BilateralGame(), ForecastGame(), TableGame()])
def test_every_way_to_ask_gives_the_same_value(game, size):
    rng = np.random.default_rng(size)
    sample = {
        ForecastGame: forecasts(rng.random(size), 0.4, reward=3.0),
        TableGame: Sample(names(size), table=np.append(0, rng.random((1 << size) - 1))),
    }.get(type(game)) or priced_homes(rng, size)
    table, masks = game.table(sample), np.append(0, rng.integers(1, 1 << size, 50))
    rows = masks[:, None] >> np.arange(size) & 1 > 0
    assert table[0] == 0
    assert_allclose(game.values(sample, rows), table[masks], atol=1e-12)
    singly = [game.value(sample, np.flatnonzero(row)) for row in rows[1:]]
    assert_allclose(singly, table[masks[1:]], atol=1e-12)
    assert game.total(sample) == pytest.approx(table[-1])


@pytest.mark.parametrize("game", [EnergyGame(), BilateralGame()])
def test_a_coalition_that_cannot_trade_is_worth_exactly_nothing(game):
    sample = priced_homes(np.random.default_rng(0), 10)
    buys, rows = sample.columns["quantity_kwh"] > 0, membership(10)
    one_sided = ~(rows & buys).any(axis=1) | ~(rows & ~buys).any(axis=1)
    assert not game.table(sample)[one_sided].any()
    for idle in (homes([1, 2]), homes([-1, -2]), homes([0, 0]), homes([1, -1], 0.1, 0.1)):
        assert not game.table(idle).any()
        assert (game.total(idle), game.facts(idle)) == (0, {"traded_kwh": 0})
        assert not game.local_trade_kwh(idle).any()


@pytest.mark.parametrize("make", [priced_homes, tied_homes])
def test_local_trades_balance_and_make_the_whole_value(make):
    game = EnergyGame()
    for seed in range(100):
        sample = make(np.random.default_rng(seed), 9)
        (quantity_kwh, price), trade_kwh = orders(sample), game.local_trade_kwh(sample)
        assert trade_kwh.sum() == pytest.approx(0)
        assert trade_kwh @ price == pytest.approx(game.total(sample))
        assert (trade_kwh * (quantity_kwh - trade_kwh) >= 0).all()
        assert np.maximum(trade_kwh, 0).sum() == pytest.approx(game.facts(sample)["traded_kwh"])


def test_equal_prices_trade_pro_rata_and_a_trade_without_gain_is_none():
    assert_allclose(EnergyGame().local_trade_kwh(homes([1, 3, -2])), [0.5, 1.5, -2])
    sample = homes([1, 5, -4], bid=[0.3, 0.1, 0], ask=0.1)
    assert_allclose(EnergyGame().local_trade_kwh(sample), [1, 0, -1])


def test_prices_may_be_negative():
    assert EnergyGame().table(homes([2, -1], -0.05, -0.2))[-1] == pytest.approx(0.15)


def test_a_forecast_is_worth_its_accuracy():
    sample = forecasts([0.2, 0.6], 0.5, reward=10.0)
    assert_allclose(ForecastGame().table(sample), [0, 7, 9, 9])
    facts = {"pooled_forecast": 0.4, "observed": 0.5, "error": 0.1}
    assert ForecastGame().facts(sample) == pytest.approx(facts)


def test_bilateral_is_the_best_of_all_matchings():
    rng = np.random.default_rng(0)
    quantity_kwh = rng.random(6) * [1, -1, 1, -1, -1, 1]
    bid, ask = rng.uniform(0.1, 0.3, 6), rng.uniform(0, 0.2, 6)
    factors = {(0, 1): 1.5, (2, 4): 0, (5, 3): 2}
    game = BilateralGame([[f"p{b}", f"p{s}", f] for (b, s), f in factors.items()] + [["x", "y", 3]])

    def gain(buyer, seller):
        margin = factors.get((buyer, seller), 1) * bid[buyer] - ask[seller]
        return max(0, margin) * min(quantity_kwh[buyer], -quantity_kwh[seller])

    expected = [
        max(
            sum(gain(b, s) for b, s in zip((0, 2, 5), sellers, strict=True) if row[b] and row[s])
            for sellers in permutations((1, 3, 4))
        )
        for row in membership(6)
    ]
    assert_allclose(game.table(homes(quantity_kwh, bid, ask)), expected)


def test_a_bilateral_seller_serves_one_buyer():
    sample = homes([1, 2, -5])
    assert BilateralGame().local_trade_kwh(sample).tolist() == [0, 2, -2]
    assert BilateralGame().facts(sample) == {"traded_kwh": 2}


@pytest.mark.parametrize(
    "preferences",
    [
        "ab",
        [["a", "b"]],
        [["a", "b", "2"]],
        [["a", "b", -1]],
        [["a", "b", True]],
        [["a", "b", float("nan")]],
        [["a", "b", 1], ["a", "b", 2]],
    ],
)
def test_bad_preferences_are_refused(preferences):
    with pytest.raises(InputError, match="preference"):
        BilateralGame(preferences)
