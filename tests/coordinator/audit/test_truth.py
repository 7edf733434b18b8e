import numpy as np
import pytest
from msgspec.structs import replace

from fairtick.coordinator.audit.truth import Truth
from fairtick.protocol.games import BilateralGame, EnergyGame, ForecastGame
from fairtick.protocol.rules import Rules
from fairtick.protocol.splits import fourier, pairs
from tests.large_markets import forecasts, homes, settle

SHAPLEY, CORE = (Rules("energy", solution, rule="fourier") for solution in ("shapley", "core"))
PAIRS = Rules("bilateral", "core", rule="pairs")
SAMPLED = Rules("forecast", "shapley", rule="sampled", evaluations=2000)
TRADING = [(SHAPLEY, EnergyGame()), (CORE, EnergyGame()), (PAIRS, BilateralGame())]


def problems(rules, game, sample, tick, payoffs, errors):
    return list(Truth(rules, game, sample, tick).problems(payoffs, errors))


def markets():
    rng = np.random.default_rng(1)
    for rules, game in TRADING:
        yield rules, game, homes(rng.normal(size=24))
        yield rules, game, homes(rng.normal(size=24), rng)
        yield rules, game, homes([1.0, -1.0] * 12)
        yield rules, game, homes(np.r_[-1e-5, rng.uniform(size=23)])
    yield SAMPLED, ForecastGame(), forecasts(24, rng)
    yield replace(SAMPLED, kind="cost"), ForecastGame(), forecasts(24, rng)


@pytest.mark.parametrize(("rules", "game", "sample"), list(markets()))
def test_right_payoffs_pass_and_a_millionth_moved_does_not(rules, game, sample):
    payoffs, errors, _ = settle(rules, game, sample, tick=3)
    total = game.total(sample)
    assert problems(rules, game, sample, 3, payoffs, errors) == []
    central = Truth(rules, game, sample, 3).answer.payoffs
    np.testing.assert_allclose(central, payoffs, rtol=0, atol=1e-5 * total)

    payoffs[4] += 1e-6 * total
    altered = problems(rules, game, sample, 3, payoffs, errors)
    assert altered[0].startswith("m4 is paid") and "add up to" in altered[1]
    payoffs[9] -= 1e-6 * total
    moved = problems(rules, game, sample, 3, payoffs, errors)
    assert {problem.split()[0] for problem in moved[:2]} == {"m4", "m9"}


@pytest.mark.parametrize(("rules", "game"), TRADING)
@pytest.mark.parametrize("quantity_kwh", [[1.0], [0.0] * 25, [1.0] * 25])
def test_a_tick_without_trade_must_pay_nothing(rules, game, quantity_kwh):
    sample, nothing = homes(quantity_kwh), np.zeros(len(quantity_kwh))
    assert problems(rules, game, sample, 0, nothing, None) == []
    assert problems(rules, game, sample, 0, nothing + 1e-9, None)


def test_standard_errors_and_the_tick_are_checked():
    game, sample = ForecastGame(), forecasts(24, np.random.default_rng(2))
    payoffs, errors, _ = settle(SAMPLED, game, sample, tick=3)
    assert problems(SAMPLED, game, sample, 4, payoffs, errors)
    for stated in (errors / 2, None):
        found = problems(SAMPLED, game, sample, 3, payoffs, stated)
        assert "has the standard error" in found[0] and "19 more" in found[-1]


@pytest.mark.parametrize(
    ("rules", "complaint"), [(SHAPLEY, "on a finer grid"), (CORE, "no price proves")]
)
def test_a_fault_that_the_replay_repeats_is_still_caught(monkeypatch, rules, complaint):
    game, sample = EnergyGame(), homes(np.arange(-12.0, 14))
    right = settle(rules, game, sample)
    wrong = right._replace(payoffs=right.payoffs[::-1])
    monkeypatch.setattr(fourier.FourierSplit, "finish", lambda *_: wrong)
    (problem,) = problems(rules, game, sample, 0, wrong.payoffs, None)
    assert complaint in problem


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ([1e-5, -1e-5] * 12, "another core point is nearer"),
        ([0.01, 0, -0.01] + [0] * 21, "m2 and m1 would gain 0.01"),
        ([0.2, -0.2] * 12, "m1 would gain 0.09"),
    ],
)
def test_a_fault_in_the_pairs_solver_is_still_caught(monkeypatch, change, complaint):
    wrong = 0.11 + np.array(change)
    monkeypatch.setattr(pairs, "fairest_core_point", lambda _: wrong)
    (problem,) = problems(PAIRS, BilateralGame(), homes([1.0, -1.0] * 12), 0, wrong, None)
    assert complaint in problem


def test_the_certificate_accepts_the_nearest_point_of_many_markets():
    rng = np.random.default_rng(3)
    for trial in range(40):
        quantity_kwh = rng.normal(size=rng.integers(21, 120)).round(trial % 3 + 1)
        sample = homes(quantity_kwh, rng if trial % 2 else None)
        payoffs = settle(PAIRS, BilateralGame(), sample).payoffs
        assert problems(PAIRS, BilateralGame(), sample, 0, payoffs, None) == []
