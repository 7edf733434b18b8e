"""The network's tracking runs, against the same iterations in matrix form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.deploy import run_market
from fairtick.protocol import solve
from tests.peer import forecast_market
from tests.peer.matrix_form import (
    core_iteration,
    drifting_tables,
    iterate,
    marginal_vectors,
    ring,
    shapley_iteration,
    weights,
    weights_by_step,
)
from tests.support import fairtick

SIZE = 5
TABLES = drifting_tables(SIZE, 12)
SHAPLEY = np.array([marginal_vectors(table).mean(axis=0) for table in TABLES])
GRAPHS = [("ring", 1), ("ring", 3), ("star", 2), ("random", 1), ("random", 3)]


def track(solution, tables=TABLES, method="online", **settings):
    return run_market("table", {"value": tables}, solution=solution, method=method, **settings)


def assert_close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-9, equal_nan=False)


@pytest.mark.parametrize(("topology", "rounds"), GRAPHS)
def test_shapley_proposals_follow_the_matrix_form(topology, rounds):
    run = track("shapley", alpha=0.2, rounds=rounds, topology=topology, graph_seed=7)
    graphs = weights_by_step(topology, SIZE, seed=7)
    assert_close(run.proposals, iterate(TABLES, shapley_iteration(lambda k: 0.2), graphs, rounds))


@pytest.mark.parametrize(("alpha", "gamma"), [(1, 0), (0.6, 0), (0.6, 0.5)])
@pytest.mark.parametrize(("topology", "rounds"), GRAPHS)
def test_core_proposals_follow_the_matrix_form(topology, rounds, alpha, gamma):
    run = track("core", alpha=alpha, gamma=gamma, rounds=rounds, topology=topology)
    graphs = weights_by_step(topology, SIZE)
    assert_close(run.proposals, iterate(TABLES, core_iteration(alpha, gamma), graphs, rounds))


@pytest.mark.parametrize(
    ("solution", "update"),
    [("shapley", shapley_iteration(lambda k: 0.05)), ("core", core_iteration())],
)
def test_the_defaults_are_one_round_on_a_ring(solution, update):
    assert_close(track(solution).proposals, iterate(TABLES, update, lambda k: ring(SIZE)))


def test_the_diminishing_step_counts_rounds_across_ticks():
    run = track("shapley", alpha=0.5, step="diminishing", rounds=2)
    update = shapley_iteration(lambda k: 1 / (2 + k))
    assert_close(run.proposals, iterate(TABLES, update, lambda k: ring(SIZE), 2))


def test_a_tick_pays_the_average_shifted_to_add_up():
    run = track("shapley")
    average = run.proposals.mean(axis=1)
    shifts = (TABLES[:, -1] - average.sum(axis=1)) / SIZE
    assert np.abs(shifts).max() > 1e-3
    assert_close(run.shifts, shifts)
    assert_close(run.payoffs, average + shifts[:, None])
    assert_close(run.spreads, np.abs(run.proposals - average[:, None]).max(axis=(1, 2)))


@pytest.mark.parametrize("solution", ["shapley", "core"])
def test_costs_are_tracked_as_negative_values(solution):
    costs = run_market("table", {"cost": -TABLES}, solution=solution, method="online")
    assert_close(costs.proposals, -track(solution).proposals)


def test_a_worthless_tick_pays_nothing_and_leaves_the_proposals():
    run = track("core", np.insert(TABLES, [0, 4], 0, axis=0))
    assert not run.payoffs[[0, 5]].any()
    assert_close(np.delete(run.proposals, [0, 5], axis=0), track("core").proposals)


def test_a_silent_neighbours_weight_stays_with_the_peer():
    faults = {"link": {"from": "0", "to": "1", "drop": 1}}
    deaf = ring(SIZE)
    deaf[1] = [0, 2 / 3, 1 / 3, 0, 0]
    expected = iterate(TABLES, shapley_iteration(lambda k: 0.05), lambda k: deaf)
    assert_close(track("shapley", faults=faults).proposals, expected)


@pytest.mark.parametrize(
    "faults",
    [
        {"links": {"drop": 0.05, "duplicate": 0.2, "reorder": 0.2, "delay_ms": [0, 20]}},
        {"crash": {"node": "2", "at_tick": 5, "for_s": 0.1}},
        {"crash": {"node": "coordinator", "at_tick": 5, "for_s": 1}},
    ],
)
def test_faults_that_heal_in_time_change_no_proposal(faults):
    settings = {"alpha": 0.6, "gamma": 0.5, "rounds": 2, "timing": {"silence_s": 10}}
    run = track("core", faults=faults, **settings)
    assert_close(run.proposals, iterate(TABLES, core_iteration(0.6, 0.5), lambda k: ring(SIZE), 2))


@pytest.mark.parametrize(
    ("solution", "settings", "update"),
    [
        ("shapley", "alpha = 0.1", shapley_iteration(lambda k: 0.1)),
        ("core", "alpha = 0.6\ngamma = 0.5", core_iteration(0.6, 0.5)),
    ],
    ids=["shapley", "core"],
)
def test_real_processes_follow_the_matrix_form(tmp_path, solution, settings, update):
    settings = f'[tracking]\nmethod = "online"\nrounds = 2\n{settings}\n'
    market = forecast_market.write_market(
        tmp_path, solution, settings + '[network]\ntopology = "random"'
    )
    done = fairtick("run", market, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    expected = iterate(forecast_market.TABLES, update, weights_by_step("random", 4), rounds=2)
    assert_close(forecast_market.proposals_in(tmp_path / "out"), expected)


@pytest.mark.parametrize(("topology", "rounds"), GRAPHS)
def test_incremental_follows_the_matrix_form_and_pays_the_shapley_value(topology, rounds):
    run = track("shapley", method="incremental", rounds=rounds, topology=topology)
    graphs = weights_by_step(topology, SIZE)
    x = before = marginal_vectors(TABLES[0])
    for tick, table in enumerate(TABLES):
        now = marginal_vectors(table)
        for k in range(tick * rounds, (tick + 1) * rounds):
            x, before = graphs(k) @ x + now - before, now
        assert_close(run.proposals[tick], x)
    assert_close(run.proposals.mean(axis=1), SHAPLEY)
    assert_close(run.payoffs, SHAPLEY)


def test_incremental_recovers_from_a_one_sided_exchange():
    faults = {"partition": {"from": "0", "to": "1", "at_tick": 4, "for_s": 15}}
    run = track("shapley", method="incremental", faults=faults, timing={"pace_s": 20})
    wrong = np.abs(run.payoffs - SHAPLEY).max(axis=1) > 1e-9
    assert np.flatnonzero(wrong).tolist() == [4]


@pytest.mark.parametrize("node", ["2", "coordinator"])
@pytest.mark.parametrize("after_s", [0, 0.0015, 0.0025])
def test_incremental_carries_on_after_a_restart(node, after_s):
    faults = {"crash": {"node": node, "at_tick": 4, "after_s": after_s, "for_s": 0.1}}
    run = track("shapley", method="incremental", rounds=2, faults=faults)
    assert_close(run.proposals, track("shapley", method="incremental", rounds=2).proposals)


def run_with_an_absence(game, data):
    return run_market(
        game,
        data,
        solution="shapley",
        method="incremental",
        timing={"pace_s": 2},
        faults={"crash": {"node": "2", "at_tick": 3, "for_s": 7}},
    )


def test_incremental_recovers_from_an_absence():
    run = run_with_an_absence("table", {"value": TABLES})
    away = run.statuses == "provisional"
    assert away.any()
    assert not away[-3:].any()
    assert np.abs(run.payoffs - SHAPLEY)[away].max() > 1e-3
    assert_close(run.payoffs[~away], SHAPLEY[~away])


def test_a_stand_in_keeps_incremental_exact_through_an_absence():
    run = run_with_an_absence("forecast", forecast_market.DATA)
    assert "provisional" in run.statuses
    assert_close(run.payoffs, [solve(table).payoffs for table in forecast_market.TABLES])


@pytest.mark.parametrize("topology", ["ring", "star"])
def test_incremental_stays_exact_as_members_sit_out(topology):
    forecast = forecast_market.FORECAST.copy()
    forecast[[0, 3, 4, 4, 8, 8, 8], [1, 0, 0, 2, 0, 1, 2]] = np.nan
    data = forecast_market.DATA | {"forecast": forecast}
    run = run_market("forecast", data, solution="shapley", method="incremental", topology=topology)
    assert_close(run.payoffs, run_market("forecast", data, solution="shapley").payoffs)


def test_a_member_that_sits_out_still_passes_proposals_on():
    forecast = forecast_market.FORECAST[[0]] * [1, np.nan, 1, 1]
    data = {"forecast": forecast, "observed": 0.5}
    settings = {"method": "online", "topology": "line", "rounds": 400}
    run = run_market("forecast", data, solution="shapley", alpha=0.1, **settings)
    line = weights(np.eye(4, k=1) + np.eye(4, k=-1))
    table = forecast_market.forecast_tables(forecast[:, [0, 2, 3]], np.array([0.5]))[0]
    steps, marginals = np.diag([0.1, 0, 0.1, 0.1]), np.insert(marginal_vectors(table), 1, 0, axis=0)
    fixed = np.linalg.solve(np.eye(4) - (np.eye(4) - steps) @ line, steps @ marginals)
    assert_close(run.proposals[0], np.insert(fixed, 1, 0, axis=1))
