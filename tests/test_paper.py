"""Raja and Grammatico, "Online coalitional games for real-time payoff distribution with
applications to energy markets", claim by claim. The runs are those of the product's own peers.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from fairtick.deploy import run_market
from fairtick.deploy.synthetic import forecasts, homes
from fairtick.protocol import EnergyGame, Sample, solve
from fairtick.protocol.solutions.coalitions import own_coalitions
from fairtick.protocol.solutions.core import project
from fairtick.protocol.solutions.shapley import marginal_vector
from fairtick.protocol.solutions.table_claims import TableClaims
from tests.peer import matrix_form
from tests.peer.matrix_form import drifting_tables, forecast_tables, marginal_vectors, ring
from tests.protocol.solutions.textbook import excesses, mean_marginals
from tests.protocol.synthetic_games import membership

SIZE = 5
GAME = drifting_tables(SIZE, 1, seed=1)[0]
PHI = mean_marginals(GAME)


def track(tables, solution, **settings):
    return run_market("table", {"value": tables}, solution=solution, method="online", **settings)


def peers_marginal_vectors(table):
    return np.array([marginal_vector(own_coalitions(table, i), i) for i in range(SIZE)])


def peers_projection(point, agent):
    claims = TableClaims(own_coalitions(GAME, agent), agent)
    return project(point, GAME[-1], np.abs(GAME).max(), claims).payoffs


def fixed_point(table, alpha):
    """α(I − (1 − α)W)⁻¹ m̂, on a ring."""
    return alpha * np.linalg.solve(np.eye(SIZE) - (1 - alpha) * ring(SIZE), marginal_vectors(table))


def norms(stack):
    return np.linalg.norm(stack, axis=(1, 2))


def test_an_agent_finds_its_marginal_vector_from_its_own_coalitions():
    """Example 1 and Definition 5."""
    for agent, own in enumerate(membership(SIZE).T):
        vector = peers_marginal_vectors(np.where(own, GAME, np.nan))[agent]
        assert_allclose(vector, mean_marginals(GAME, first=agent))


@pytest.mark.parametrize("seed", range(5))
def test_the_marginal_vectors_average_to_the_shapley_value(seed):
    table = np.append(0, np.random.default_rng(seed).normal(size=2**SIZE - 1))
    assert_allclose(peers_marginal_vectors(table).mean(axis=0), mean_marginals(table))


def test_the_bounding_sets_intersect_in_the_core():
    """Definitions 2 and 3: a point is in the core just if no agent's projection moves it."""
    random, inside = np.random.default_rng(0), []
    for spread in np.geomspace(0.005, 0.5, 100):
        point = solve(GAME, "nucleolus").payoffs + random.normal(0, spread, SIZE)
        point += (GAME[-1] - point.sum()) / SIZE
        moves = [np.abs(peers_projection(point, agent) - point).max() for agent in range(SIZE)]
        inside.append(excesses(GAME, point).max() <= 0)
        assert (max(moves) < 1e-12) == inside[-1]
    assert 10 < sum(inside) < 90


def test_the_shapley_value_need_not_be_in_the_core():
    gloves = np.array([0, 0, 0, 1, 0, 1, 0, 1.0])
    assert_allclose(solve(gloves, "shapley").payoffs, [2 / 3, 1 / 6, 1 / 6])
    assert_allclose(solve(gloves, "core").payoffs, [1, 0, 0], atol=1e-12)


def test_agents_begin_with_the_whole_value_for_themselves():
    run = track([GAME], "core", operator=lambda step: step.own)
    assert_allclose(run.proposals[0], GAME[-1] * np.eye(SIZE))


@pytest.mark.parametrize("alpha", [0.02, 0.1, 0.5])
def test_theorem_1_holds_at_every_step(alpha):
    """With L = 1 − α. Its O(α) is the distance of the fixed point from the Shapley value."""
    _, observed, forecast = forecasts(SIZE, days=1)
    tables = forecast_tables(forecast, observed)
    x = track(tables, "shapley", alpha=alpha).proposals
    fixed = np.array([fixed_point(table, alpha) for table in tables])
    phi = np.array([mean_marginals(table) for table in tables])[:, None]
    delta, shrunk = norms(np.diff(fixed, axis=0)).max(), (1 - alpha) ** np.arange(len(tables))
    start = np.linalg.norm(tables[0, -1] * np.eye(SIZE) - fixed[0])
    bound = (1 - alpha) * shrunk * start + (1 - shrunk) / alpha * delta
    assert (norms(x - fixed) <= bound).all()
    assert (norms(x - phi) <= bound + norms(fixed - phi)).all()
    # The bound is not idle: the first step comes within a factor of 3 of it.
    assert norms(x - fixed)[0] > bound[0] / 3


def test_a_constant_step_leaves_a_bias_in_proportion_to_alpha():
    biases = []
    for alpha in (0.04, 0.02):
        x = track([GAME], "shapley", alpha=alpha, rounds=round(16 / alpha)).proposals[0]
        assert_allclose(x, fixed_point(GAME, alpha), atol=1e-6)
        biases.append(np.linalg.norm(x - PHI))
    assert biases[0] / biases[1] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("topology", ["ring", "random"])
def test_corollary_1_a_diminishing_step_converges_on_a_static_game(topology):
    run = track([GAME] * 10, "shapley", step="diminishing", rounds=100, topology=topology)
    errors = norms(run.proposals - PHI) / GAME[-1]
    assert errors[-1] < 1e-3
    assert errors[-1] < errors[0] / 5


@pytest.mark.parametrize("relaxation", [{}, {"alpha": 0.7, "gamma": 0.2}])
@pytest.mark.parametrize("topology", ["ring", "random"])
def test_on_a_static_game_the_agents_agree_on_a_core_point(topology, relaxation):
    run = track([GAME] * 2, "core", rounds=200, topology=topology, **relaxation)
    assert excesses(GAME, np.full(SIZE, GAME[-1] / SIZE)).max() > 0.1
    assert run.spreads[-1] < 1e-7
    assert excesses(GAME, run.payoffs[-1]).max() < 1e-7


def test_theorem_2_assumes_a_contraction_and_the_projection_is_none():
    """Two core points are both fixed, so stay as far apart as they were."""
    points = [solve(GAME, solution).payoffs for solution in ("core", "nucleolus")]
    assert np.linalg.norm(points[0] - points[1]) > 0.01
    for point in points:
        for agent in range(SIZE):
            assert_allclose(peers_projection(point, agent), point)


def test_what_holds_instead_is_that_no_round_moves_away_from_a_core_point():
    tables = drifting_tables(SIZE, 40)
    x = track(tables, "core", topology="random").proposals
    for tick in range(1, len(tables)):
        target = matrix_form.project(x[tick].mean(axis=0), tables[tick])
        assert np.linalg.norm(x[tick] - target) <= np.linalg.norm(x[tick - 1] - target) + 1e-9


def core_error(tables, **settings):
    payoffs = track(tables, "core", **settings).payoffs
    nearest = np.array([matrix_form.project(*pair) for pair in zip(payoffs, tables, strict=True)])
    return np.linalg.norm(payoffs - nearest, axis=1).mean()


def test_more_rounds_a_tick_track_better():
    tables = drifting_tables(SIZE, 20)
    assert (
        core_error(tables, rounds=1) > core_error(tables, rounds=3) > core_error(tables, rounds=9)
    )


def test_a_shorter_lead_time_tracks_better():
    def error(ticks):
        tables = np.linspace(GAME, drifting_tables(SIZE, 1, seed=2)[0], ticks)
        return core_error(tables)

    assert error(10) > error(20) > error(50)


def test_in_a_convex_game_tracking_the_shapley_value_tracks_the_core():
    convex = (membership(SIZE) @ np.arange(1.0, SIZE + 1)) ** 2
    run = track([convex], "shapley", alpha=0.1, rounds=100)
    assert excesses(convex, run.payoffs[0]).max() < 0


def test_the_forecasting_market_is_worth_one_less_the_pooled_error():
    _, observed, forecast = forecasts(6, days=0.1)
    run = run_market("forecast", {"forecast": forecast, "observed": observed}, solution="shapley")
    assert_allclose(run.values, 1 - np.abs(forecast.mean(axis=1) - observed))
    assert_allclose(run.payoffs, [mean_marginals(t) for t in forecast_tables(forecast, observed)])


def test_the_electricity_market_is_the_papers_programme_and_only_mixed_coalitions_gain():
    _, load, pv = homes(SIZE)
    quantity, random = (load - pv)[52], np.random.default_rng(0)
    bid, ask = random.uniform(0.2, 0.3, SIZE), random.uniform(0.05, 0.15, SIZE)
    sample = Sample(tuple("abcde"), {"quantity_kwh": quantity, "bid": bid, "ask": ask})
    table, side = EnergyGame().table(sample), np.sign(quantity)
    assert table[-1] > 0
    for inside, value in zip(membership(SIZE), table, strict=True):
        bounds = [(0, most) for most in np.abs(quantity) * inside]
        best = linprog(-np.where(side > 0, bid, -ask), A_eq=[side], b_eq=[0], bounds=bounds)
        assert value == pytest.approx(-best.fun, abs=1e-12)
        assert (value > 0) == (len(set(side[inside > 0])) == 2)
