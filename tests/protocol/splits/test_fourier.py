from math import comb

import numpy as np
import pytest

from fairtick.protocol.games import EnergyGame
from fairtick.protocol.games.energy import orders
from fairtick.protocol.rules import Rules
from fairtick.protocol.solutions.clearing import excess_bound, order_book
from fairtick.protocol.solutions.coalitions import subset_sums
from fairtick.protocol.solutions.fourier import plan_bands, shapley_part
from fairtick.protocol.solutions.shapley import shapley_value
from fairtick.protocol.splits import split_tick
from tests.large_markets import homes, metered_quantities_kwh, sample_of, settle
from tests.support import shared_file

GAME = EnergyGame()
SHAPLEY, CORE = (Rules("energy", solution, rule="fourier") for solution in ("shapley", "core"))


def sides(size):
    return (-1.0) ** np.arange(size)


def dust(rng, size):
    return 10 ** rng.uniform(-6, -2) * rng.normal(size=size)


MARKETS = {
    "ordinary": lambda rng, size: rng.normal(size=size),
    "coarse meters": lambda rng, size: rng.normal(0, 0.3, size).round(1),
    "dawn": lambda rng, size: np.r_[-1e-6, rng.uniform(0.1, 2, size - 1)],
    "a giant": lambda rng, size: np.r_[1e4, rng.normal(size=size - 1)],
    "all alike": lambda rng, size: sides(size),
    "nearly alike": lambda rng, size: sides(size) + dust(rng, size),
    "every magnitude": lambda rng, size: sides(size) * 10 ** rng.uniform(-6, 3, size),
    "two giants": lambda rng, size: np.r_[1, -1, dust(rng, size - 2)],
}


def assert_matches(sample, truth):
    total = GAME.total(sample)
    payoffs, _, estimate = settle(SHAPLEY, GAME, sample)
    error = np.abs(payoffs - truth).max()
    assert error <= 1e-5 * total
    assert error <= estimate <= 3e-4 * total
    assert payoffs.sum() == pytest.approx(total, rel=1e-14, abs=0)
    assert payoffs.min() >= 0


def shapley_of_kinds(counts, quantities_kwh, bids, asks):
    """Exactly, for a market of a few kinds of member, by counting how many of each come first."""
    held = np.meshgrid(*(np.arange(count + 1) for count in counts), indexing="ij", sparse=True)
    prices = np.where(np.array(quantities_kwh) > 0, bids, asks)
    gains = np.maximum(quantities_kwh * (prices - prices[:, None]), 0)
    worth = np.min([sum(n * gain for n, gain in zip(held, at, strict=True)) for at in gains], 0)
    size = sum(counts)
    chance = np.array([1 / (size * comb(size - 1, first)) for first in range(size)])
    payoffs = []
    for kind in range(len(counts)):
        others = np.array(counts) - np.eye(len(counts), dtype=int)[kind]
        ways = np.ix_(*([float(comb(n, k)) for k in range(n + 1)] for n in map(int, others)))
        weight = chance[sum(np.ix_(*(np.arange(n + 1) for n in others)))]
        for factor in ways:
            weight = weight * factor
        payoffs.append((weight * np.diff(worth, axis=kind)).sum())
    return np.repeat(payoffs, counts)


@pytest.mark.parametrize("own_prices", [False, True])
@pytest.mark.parametrize("market", MARKETS)
def test_series_matches_the_table_and_its_estimate_holds(market, own_prices):
    rng = np.random.default_rng(1)
    for size in (2, 3, 3, 4, 5, 8, 13, 20):
        sample = homes(MARKETS[market](rng, size), rng if own_prices else None)
        assert_matches(sample, shapley_value(GAME.table(sample)))


@pytest.mark.slow
@pytest.mark.parametrize("market", MARKETS)
def test_series_matches_the_table_on_many_more_markets(market):
    rng = np.random.default_rng(2)
    for trial in range(100):
        sample = homes(MARKETS[market](rng, rng.integers(2, 19)), rng if trial % 2 else None)
        assert_matches(sample, shapley_value(GAME.table(sample)))


@pytest.mark.parametrize(
    "kinds",
    [
        ([60, 40], [0.7, -1.03], [0.28] * 2, [0.06] * 2),
        ([159, 2], [0.4, -0.013], [0.28] * 2, [0.06] * 2),
        ([40, 21, 30, 9], [0.3, 1.1, -0.77, -2], [0.3, 0.15, 0, 0], [0, 0, 0.05, 0.2]),
        ([500, 500], [1.0, -1.0], [0.28] * 2, [0.06] * 2),
        ([700, 295, 5], [0.37, -0.81, -9], [0.28] * 3, [0.06, 0.06, 0.2]),
    ],
)
def test_large_markets_match_an_exact_count(kinds):
    counts, *columns = kinds
    quantity_kwh, bid, ask = (np.repeat(column, counts) for column in columns)
    sample = sample_of(quantity_kwh=quantity_kwh, bid=bid, ask=ask)
    assert_matches(sample, shapley_of_kinds(*kinds))


def test_real_homes_match_a_finer_grid_within_the_estimate():
    by_time = metered_quantities_kwh(shared_file("data/homes_ausgrid.csv"))
    for half_hour in (13, 24):
        sample = homes(by_time[half_hour])
        bands = plan_bands(order_book(*orders(sample)), refinement=3)
        assert_matches(sample, shapley_part(bands, 161).payoffs)


@pytest.mark.parametrize("rules", [SHAPLEY, CORE])
def test_null_players_get_nothing_and_equal_players_the_same(rules):
    sample = sample_of(
        quantity_kwh=[0.5, 0.0, -0.3, 0.5, 2.0, -0.3, -4.0, 0.5, -0.9],
        bid=[0.3, 0.3, 0.3, 0.3, 0.05, 0.1, 0.3, 0.3, 0.3],
        ask=[0.1, 0.1, 0.05, 0.2, 0.1, 0.05, 0.3, 0.1, 0.1],
    )
    payoffs = settle(rules, GAME, sample).payoffs
    assert payoffs[[1, 4, 6]].tolist() == [0, 0, 0]
    assert payoffs[0] == payoffs[3] == payoffs[7] > 0
    assert payoffs[2] == payoffs[5] > 0


@pytest.mark.parametrize("rules", [SHAPLEY, CORE])
@pytest.mark.parametrize("quantity_kwh", [[1.0], [0.0], [0.0] * 30, [1.0] * 30, [-1.0, -2.0]])
def test_a_tick_without_trade_pays_nothing(rules, quantity_kwh):
    assert settle(rules, GAME, homes(quantity_kwh)).payoffs.tolist() == [0] * len(quantity_kwh)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
@pytest.mark.parametrize("rules", [SHAPLEY, CORE])
def test_payoffs_do_not_depend_on_the_unit(rules, unit):
    quantity_kwh = np.array([1.0, 2.0, -0.5, -2.5])
    plain, scaled = (settle(rules, GAME, homes(quantity_kwh * k)).payoffs for k in (1, unit))
    np.testing.assert_allclose(scaled / unit, plain, rtol=1e-6)


def test_shares_add_up_to_the_value_in_any_order():
    rng = np.random.default_rng(3)
    split = split_tick(SHAPLEY, GAME, homes(rng.normal(size=30), rng), 0)
    shares = [split.share(player) for player in range(30)]
    forwards, backwards = (split.finish(sum(order)).payoffs for order in (shares, shares[::-1]))
    np.testing.assert_allclose(forwards, backwards, rtol=0, atol=1e-13 * split.scale)
    np.testing.assert_allclose(sum(shares)[:30], forwards, rtol=0, atol=1e-6 * split.scale)


@pytest.mark.parametrize("market", MARKETS)
def test_core_point_contents_every_coalition(market):
    rng = np.random.default_rng(4)
    for trial in range(20):
        sample = homes(MARKETS[market](rng, rng.integers(2, 11)), rng if trial % 2 else None)
        table, payoffs = GAME.table(sample), settle(CORE, GAME, sample).payoffs
        assert (table - subset_sums(payoffs)).max() <= 1e-10 * table[-1]
        assert payoffs.sum() == pytest.approx(table[-1], rel=1e-10, abs=0)


def test_the_scarce_side_takes_the_whole_core():
    payoffs = settle(CORE, GAME, homes([1.0] * 999 + [-2.0])).payoffs
    assert payoffs.tolist() == [0] * 999 + [pytest.approx(0.44)]


@pytest.mark.parametrize("quantity_kwh", [[0.1, 0.2, -0.3], [1, 1, 1, 1, -4], [3, 1, -2, -1, -1]])
def test_a_balanced_market_clears_at_the_price_nearest_the_shapley_value(quantity_kwh):
    sample = homes(quantity_kwh)
    quantity_kwh, price = orders(sample)
    gains = quantity_kwh * (price - np.linspace(0.06, 0.28, 100_001)[:, None])
    nearest = gains[np.linalg.norm(gains - shapley_value(GAME.table(sample)), axis=1).argmin()]
    np.testing.assert_allclose(settle(CORE, GAME, sample).payoffs, nearest, rtol=1e-4)


def test_excess_bound_is_its_definition_and_no_coalition_beats_it():
    rng = np.random.default_rng(5)
    for _ in range(50):
        sample = homes(rng.normal(size=7).round(), rng)
        quantity_kwh, price = orders(sample)
        payoffs = rng.normal(0.03, 0.04, 7)
        bound = excess_bound(quantity_kwh, price, payoffs)
        gains = np.maximum(quantity_kwh * (price - np.linspace(-1, 1, 20_001)[:, None]), 0)
        assert bound == pytest.approx(np.maximum(gains - payoffs, 0).sum(axis=1).min(), abs=5e-4)
        assert bound >= (GAME.table(sample) - subset_sums(payoffs)).max() - 1e-12
