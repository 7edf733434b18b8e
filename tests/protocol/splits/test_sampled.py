from math import comb

import numpy as np
import pytest

from fairtick.protocol.games import BilateralGame, EnergyGame, ForecastGame, Game
from fairtick.protocol.rules import Rules
from fairtick.protocol.solutions.sampling import Batch, draw
from fairtick.protocol.solutions.shapley import shapley_value
from fairtick.protocol.splits import split_tick
from tests.large_markets import forecasts, homes, sample_of, settle


class Formula(Game):
    """A game from a function of each coalition's weights, which keeps what it was asked."""

    columns = ("weight",)

    def __init__(self, formula):
        self.formula, self.asked = formula, []

    def value(self, sample, coalition):
        return self.values(sample, np.isin(range(len(sample.players)), coalition)[None])[0]

    def values(self, sample, membership):
        self.asked.append(membership)
        return self.formula(membership * sample.columns["weight"], sample.columns["weight"])


def voting(held, weights):
    return (held.sum(axis=1) > weights.sum() / 2) * 1.0


def runway(held, weights):
    return held.max(axis=1)


def additive(held, weights):
    return held.sum(axis=1)


def weights_of(size, rng):
    return sample_of(weight=rng.integers(1, 30, size))


def rules_of(evaluations, kind="value"):
    return Rules("any", "shapley", kind, rule="sampled", evaluations=evaluations)


def standard_scores(rules, game, sample, truth, ticks):
    outcomes = [settle(rules, game, sample, tick) for tick in ticks]
    return np.array([(payoffs - truth) / errors for payoffs, errors, _ in outcomes])


GAMES = {
    "forecast": (ForecastGame(), forecasts, "value"),
    "energy": (EnergyGame(), lambda size, rng: homes(rng.normal(size=size), rng), "value"),
    "voting": (Formula(voting), weights_of, "value"),
    "runway": (Formula(runway), weights_of, "cost"),
}


@pytest.mark.parametrize(("size", "evaluations"), [(10, 800), (16, 600), (16, 6000)])
@pytest.mark.parametrize("name", GAMES)
def test_intervals_cover_the_shapley_value_about_95_times_in_100(name, size, evaluations):
    game, make, kind = GAMES[name]
    rules, rng, scores = rules_of(evaluations, kind), np.random.default_rng(1), []
    for market in range(12):
        sample = make(size, rng)
        truth = rules.sign * shapley_value(game.table(sample))
        scores.append(
            standard_scores(rules, game, sample, truth, range(6 * market, 6 * market + 6))
        )
    assert 0.92 <= np.mean(np.abs(scores) <= 1.96) <= 0.985


@pytest.mark.parametrize("size", [100, 1000])
def test_intervals_cover_the_known_shares_of_a_large_runway(size):
    """Littlechild and Owen: each further length is shared by all who need it."""
    lengths = np.sort(np.random.default_rng(2).uniform(size=size))
    truth = (np.diff(lengths, prepend=0) / np.arange(size, 0, -1)).cumsum()
    sample, game = sample_of(weight=lengths), Formula(runway)
    scores = standard_scores(rules_of(20_000, "cost"), game, sample, -truth, range(1000 // size))
    assert 0.93 <= np.mean(np.abs(scores) <= 1.96) <= 0.97


def test_errors_average_out_over_ticks():
    sample, game = weights_of(12, np.random.default_rng(3)), Formula(runway)
    estimates = np.array([settle(rules_of(600), game, sample, tick).payoffs for tick in range(400)])
    bias = estimates.mean(axis=0) - shapley_value(game.table(sample))
    assert (np.abs(bias) <= 3.5 * estimates.std(axis=0) / 20).all()


@pytest.mark.parametrize(("size", "columns"), [(20, ()), (20, ("weight",)), (300, ("weight",))])
def test_an_additive_game_is_found_all_but_exactly(size, columns):
    sample, game = weights_of(size, np.random.default_rng(4)), Formula(additive)
    game.columns = columns
    payoffs = settle(rules_of(20_000), game, sample).payoffs
    np.testing.assert_allclose(payoffs, sample.columns["weight"], rtol=1e-5)


@pytest.mark.parametrize("size", [1, 2, 3, 6, 9])
def test_a_tick_that_fits_the_budget_is_exact(size):
    rng = np.random.default_rng(size)
    for game, sample in (
        (ForecastGame(), forecasts(size, rng)),
        (BilateralGame(), homes(rng.normal(size=size))),
    ):
        payoffs, errors, _ = settle(rules_of(2**size - 1), game, sample)
        np.testing.assert_allclose(payoffs, shapley_value(game.table(sample)), atol=1e-14)
        assert not errors.any()


@pytest.mark.parametrize(
    ("size", "evaluations"), [(20, 400), (20, 2000), (21, 20_000), (101, 2020)]
)
def test_the_budget_is_spent_and_never_passed(size, evaluations):
    game = Formula(voting)
    outcome = settle(rules_of(evaluations), game, weights_of(size, np.random.default_rng(5)))
    assert 0.97 * evaluations <= sum(map(len, game.asked)) <= evaluations
    assert outcome.payoffs.sum() == pytest.approx(1, rel=1e-14)


def test_shares_depend_on_the_tick_and_on_nothing_else():
    sample = forecasts(30, np.random.default_rng(6))
    first, again, later = (split_tick(rules_of(2000), ForecastGame(), sample, t) for t in (7, 7, 8))
    shares = [first.share(player) for player in range(30)]
    assert {len(share) for share in shares} == {first.share_length}
    assert all((again.share(player) == shares[player]).all() for player in reversed(range(30)))
    assert not np.allclose(sum(shares), sum(map(later.share, range(30))))


def test_a_game_of_zeros_pays_nothing():
    payoffs, errors, _ = settle(rules_of(2000), EnergyGame(), homes([0.0] * 30))
    assert not payoffs.any() and not errors.any()


def test_the_scale_follows_the_values_when_all_together_are_worth_nothing():
    game = Formula(lambda held, weights: held.sum(axis=1) * (weights.sum() - held.sum(axis=1)))
    split = split_tick(rules_of(2000), game, sample_of(weight=[1.0] * 30), 0)
    payoffs = split.finish(sum(map(split.share, range(30)))).payoffs
    assert split.total == 0 and split.scale > 15
    assert np.abs(payoffs).max() < 1e-12 * split.scale


def test_a_small_stratum_is_drawn_without_repeats_or_complements():
    pairs = comb(10, 5) // 2
    runs = [draw(10, Batch(5, *run, pairs, pairs), seed=0) for run in ((0, 50), (50, pairs))]
    membership = np.concatenate(runs)
    assert (membership.sum(axis=1) == 5).all()
    assert len(np.unique(np.concatenate([membership, ~membership]), axis=0)) == comb(10, 5)
