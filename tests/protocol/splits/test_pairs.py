import daqp
import numpy as np
import pytest

from fairtick.protocol.games import BilateralGame
from fairtick.protocol.rules import Rules
from fairtick.protocol.solutions.assignment import Pairs, fairest_core_point
from fairtick.protocol.solutions.core import nearest_point, project
from fairtick.protocol.solutions.table_claims import TableClaims
from fairtick.protocol.splits import split_tick
from tests.large_markets import homes, settle

GAME = BilateralGame()
RULES = Rules("bilateral", "core", rule="pairs")
MARKETS = {
    "ordinary": lambda rng, size: rng.normal(size=size),
    "even sides": lambda rng, size: rng.uniform(0.1, 2, size) * (-1) ** np.arange(size),
    "ties": lambda rng, size: rng.integers(-4, 5, size) * 0.1,
    "all alike": lambda rng, size: (-1.0) ** np.arange(size),
    "every magnitude": lambda rng, size: 10 ** rng.uniform(-6, 3, size) * (-1) ** np.arange(size),
}


def markets(name, sizes):
    rng = np.random.default_rng(1)
    for size in sizes:
        yield homes(MARKETS[name](rng, size))
        yield homes(MARKETS[name](rng, size), rng)


def pairs_of(sample, game=GAME):
    return Pairs(len(sample.players), *game.pair_values(sample))


def by_full_qp(pairs, total):
    """Every player's payoff an unknown and every pair a row, with no use of a matching."""
    players = np.eye(pairs.size)
    rows = (players[pairs.buyers, None] + players[pairs.sellers]).reshape(-1, pairs.size)
    rows = np.vstack([rows, -np.ones(pairs.size)])
    least = np.r_[np.zeros(pairs.size), pairs.worth.ravel(), -total * (1 + 1e-13)]
    most = np.full(len(least), 1e30)
    point, _, status, _ = daqp.solve(
        players, np.zeros(pairs.size), rows, most, least, primal_tol=1e-11, cycle_tol=1000
    )
    assert status == 1
    return point


@pytest.mark.parametrize("market", MARKETS)
def test_bargaining_and_the_direct_route_both_match_the_table(market):
    for sample in markets(market, (1, 2, 3, 4, 7, 10, 12)):
        split = split_tick(RULES, GAME, sample, 0)
        target = settle(RULES, GAME, sample).payoffs
        assert split.bargains
        assert target.tolist() == [split.total / split.size] * split.size
        truth, bargained = (
            nearest_point(target, split.total, split.scale, claims).payoffs
            for claims in (TableClaims(GAME.table(sample)), split.bounding_set(range(split.size)))
        )
        for payoffs in (bargained, fairest_core_point(pairs_of(sample))):
            np.testing.assert_allclose(payoffs, truth, rtol=0, atol=1e-9 * split.scale)


@pytest.mark.parametrize("market", MARKETS)
def test_larger_markets_match_a_full_qp(market):
    for sample in markets(market, (21, 40, 70)):
        total = GAME.total(sample)
        assert not split_tick(RULES, GAME, sample, 0).bargains
        truth = by_full_qp(pairs_of(sample), total)
        np.testing.assert_allclose(
            settle(RULES, GAME, sample, tick=25).payoffs, truth, rtol=0, atol=1e-8 * total
        )


def test_any_worths_match_a_full_qp():
    rng = np.random.default_rng(2)
    for buyers, sellers in rng.integers(1, 20, (40, 2)):
        names = [f"m{player}" for player in range(buyers + sellers)]
        game = BilateralGame(
            [[b, s, int(rng.integers(4))] for b in names[:buyers] for s in names[buyers:]]
        )
        sample = homes([1.0] * buyers + [-1.0] * sellers)
        pairs = pairs_of(sample, game)
        truth = by_full_qp(pairs, game.total(sample))
        np.testing.assert_allclose(fairest_core_point(pairs), truth, rtol=0, atol=1e-8)


@pytest.mark.parametrize("market", MARKETS)
def test_hundreds_of_members_get_a_core_point(market):
    for sample in markets(market, (300,)):
        pairs, total = pairs_of(sample), GAME.total(sample)
        payoffs = settle(RULES, GAME, sample).payoffs
        assert payoffs.min() >= 0
        assert pairs.worst_excess(payoffs) <= 1e-11 * total
        assert payoffs.sum() == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize("quantity_kwh", [[0.0] * 30, [1.0] * 30, [-1.0] * 29 + [0.0]])
def test_a_tick_without_trade_pays_nothing(quantity_kwh):
    assert settle(RULES, GAME, homes(quantity_kwh)).payoffs.tolist() == [0] * 30


def test_a_share_outside_the_core_is_not_taken_on_trust():
    sample = homes(np.random.default_rng(3).normal(size=30))
    split, right = split_tick(RULES, GAME, sample, 0), settle(RULES, GAME, sample).payoffs
    for matching in (split.share(0)[30:], np.zeros(30), np.ones(30), np.full(30, 1e30)):
        for wrong in (np.zeros(30), np.full(30, split.total / 30), right + 0.01):
            assert split.finish(np.r_[wrong, matching]).payoffs.tolist() == right.tolist()


@pytest.mark.parametrize("market", MARKETS)
def test_only_the_player_whose_turn_it_is_solves_anything(monkeypatch, market):
    for sample in markets(market, (40,)):
        share = split_tick(RULES, GAME, sample, 43).share(3)
        with monkeypatch.context() as patch:
            patch.delattr("scipy.optimize.linear_sum_assignment")
            other = split_tick(RULES, GAME, sample, 43)
            assert not other.share(4).any()
            assert other.finish(share).payoffs.tolist() == share[:40].tolist()


def test_a_bounding_set_holds_its_players_singles_and_pairs_once_each():
    sample = homes([1.0, -2.0, 0.0, 3.0])
    table = GAME.table(sample)
    claims = split_tick(RULES, GAME, sample, 0).bounding_set([3, 1])
    cuts = claims.violated(np.full(4, -1.0), 0.0, 100)
    masks = [0b0010, 0b0011, 0b0110, 0b1000, 0b1001, 0b1010, 0b1100]
    assert sorted(cuts) == [(mask, table[mask]) for mask in masks]
    assert claims.violated(np.zeros(4), 0.0, 1) == [(0b1010, table[0b1010])]
    assert claims.violated(np.zeros(4), 0.5, 100) == []


def test_the_coalition_of_all_makes_no_claim():
    for quantity_kwh, masks in (([1.0], []), ([1.0, -1.0], [0b01])):
        claims = split_tick(RULES, GAME, homes(quantity_kwh), 0).bounding_set([0])
        cuts = claims.violated(np.full(len(quantity_kwh), -1.0), 0.0, 9)
        assert [cut.mask for cut in cuts] == masks


def test_projection_on_a_bounding_set_works_past_64_players():
    sample = homes(np.random.default_rng(4).normal(size=100))
    split, pairs = split_tick(RULES, GAME, sample, 0), pairs_of(sample)
    row = pairs.worth.max(axis=1).argmax()
    buyer = pairs.buyers[row]
    point = project(np.zeros(100), split.total, split.scale, split.bounding_set([buyer]))
    assert point.binding
    assert point.payoffs.sum() == pytest.approx(split.total)
    assert (point.payoffs[buyer] + point.payoffs[pairs.sellers] >= pairs.worth[row] - 1e-10).all()
