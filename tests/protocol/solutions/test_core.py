import csv
from itertools import groupby

import daqp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.coordinator.audit.central import solve_table
from fairtick.protocol import EnergyGame, solve
from fairtick.protocol.solutions.coalitions import own_coalitions
from fairtick.protocol.solutions.core import nearest_point, project
from fairtick.protocol.solutions.cuts import Cut
from fairtick.protocol.solutions.shapley import shapley_value
from fairtick.protocol.solutions.table_claims import JointClaims, TableClaims
from tests.protocol.solutions.consensus import bargain
from tests.protocol.solutions.textbook import excesses, is_projection, least_epsilon
from tests.protocol.synthetic_games import KINDS, homes, membership, synthetic_table
from tests.support import shared_file

CLEAN_KINDS = [kind for kind in KINDS if not kind.startswith(("noisy", "large", "uneven"))]


def assert_consensus(table, seed):
    points, _ = bargain(table, seed)
    central, scale = solve_table(table, "core"), np.abs(table).max()
    payoffs = np.array([point.payoffs for point in points])
    assert np.ptp(payoffs, axis=0).max() <= 1e-10 * scale
    assert np.abs(payoffs - central.payoffs).max() <= 1e-9 * scale
    assert max(abs(point.epsilon - central.epsilon) for point in points) <= 1e-10 * scale


@pytest.mark.parametrize("kind", CLEAN_KINDS)
def test_the_point_meets_the_optimality_conditions_over_all_coalitions(kind):
    for size in (2, 3, 5, 8):
        table = synthetic_table(kind, size, 0)
        solved = solve(table, "core")
        assert solved.epsilon == pytest.approx(max(0, least_epsilon(table)), abs=1e-8)
        rows, claims = membership(size)[1:-1], table[1:-1] - solved.epsilon
        assert is_projection(solved.payoffs, solved.shapley, rows, claims)


@pytest.mark.parametrize("kind", ["tariff", "own prices", "bilateral"])
@pytest.mark.parametrize("size", [4, 7, 10])
def test_the_point_is_that_of_one_qp_with_every_row(kind, size):
    table = synthetic_table(kind, size, 3)
    ceiling = np.append(np.full(len(table) - 2, 1e30), table[-1])
    rows = membership(size)[1:].astype(float)
    target = shapley_value(table)
    point, _, status, _ = daqp.solve(
        np.eye(size), -target, rows, ceiling, table[1:].copy(), primal_tol=1e-11
    )
    assert status == 1
    assert_allclose(solve(table, "core").payoffs, point, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_binding_claims_alone_give_the_same_answer(kind):
    for size in (3, 6, 10):
        table = synthetic_table(kind, size, 1)
        arguments = shapley_value(table), table[-1], np.abs(table).max()
        point = nearest_point(*arguments, TableClaims(table))
        again = nearest_point(*arguments, None, point.binding)
        assert len(point.binding) <= size
        assert all(cut.value == table[cut.mask] for cut in point.binding)
        assert_allclose(again.payoffs, point.payoffs, rtol=0, atol=1e-11 * arguments[2])
        assert again.epsilon == pytest.approx(point.epsilon, abs=1e-11 * arguments[2])


@pytest.mark.parametrize("kind", KINDS)
def test_a_ring_agrees_on_the_central_answer(kind):
    for seed, (size, scale) in enumerate([(2, 1), (3, 1e9), (5, 1e-9), (7, 1e4), (11, 1e-3)]):
        assert_consensus(scale * synthetic_table(kind, size, seed), seed)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_ring_agrees_on_many_more_games(kind):
    for seed in range(20):
        for size in range(2, 15):
            scale = 10.0 ** ((7 * seed + size) % 19 - 9)
            assert_consensus(scale * synthetic_table(kind, size, seed), seed)


def test_claims_that_all_but_contradict_each_other_mislead_neither_solver():
    assert_consensus(1e-9 * synthetic_table("noisy voting", 7, 3), 3)
    assert_consensus(synthetic_table("noisy voting", 7, 3), 3)


@pytest.mark.parametrize(("seed", "size"), [(6, 12), (17, 9)])
def test_many_tied_claims_mislead_neither_solver(seed, size):
    scale = 10.0 ** ((7 * seed + size) % 19 - 9)
    assert_consensus(scale * synthetic_table("tied prices", size, seed), seed)


def test_a_ring_agrees_on_a_day_of_real_homes():
    with shared_file("data/homes_ausgrid.csv").open() as file:
        ticks = groupby(csv.DictReader(file), lambda row: row["time"])
        for seed, (_, rows) in zip(range(48), ticks, strict=False):
            quantity_kwh = [float(row["load_kwh"]) - float(row["pv_kwh"]) for row in rows]
            assert_consensus(EnergyGame().table(homes(quantity_kwh[:12])), seed)


def test_an_empty_core_is_found_however_far_off_the_target_is():
    table = synthetic_table("forecast", 6, 0)
    target = 1e4 * np.arange(6.0)
    point = nearest_point(target, table[-1], 1.0, TableClaims(table))
    assert point.epsilon == pytest.approx(least_epsilon(table), abs=1e-8)


def test_claims_may_name_more_players_than_a_word_has_bits():
    point = nearest_point(np.zeros(100), 0.0, 1.0, None, [Cut(1 << 99, 99.0)])
    assert_allclose(point.payoffs, [-1] * 99 + [99])


@pytest.mark.parametrize("kind", ["own prices", "forecast", "voting", "random"])
def test_a_projection_on_a_bounding_set_is_optimal_cold_or_warm(kind):
    rng, size = np.random.default_rng(0), 6
    table = synthetic_table(kind, size, 2)
    for player in range(size):
        own, cuts = TableClaims(own_coalitions(table, player), player), ()
        inside = membership(size)[1:-1, player]
        for start in rng.normal(size=(3, size)):
            point = project(start, table[-1], np.abs(table).max(), own, cuts)
            assert point.epsilon == 0
            assert point.payoffs.sum() == pytest.approx(table[-1])
            rows, claims = membership(size)[1:-1][inside], table[1:-1][inside]
            assert is_projection(point.payoffs, start, rows, claims)
            cuts = point.binding


@pytest.mark.parametrize("size", [2, 5, 17])
def test_a_bounding_set_gives_true_claims_and_the_worst_first(size):
    table, payoffs = synthetic_table("random", size, 0), np.full(size, -1.0)
    excess, inside = excesses(table, payoffs), membership(size)[1:-1]
    own = [TableClaims(own_coalitions(table, player), player) for player in (0, size - 1)]
    for claims, held in [
        (TableClaims(table), inside.any(axis=1)),
        (own[1], inside[:, -1]),
        (JointClaims(own), inside[:, 0] | inside[:, -1]),
    ]:
        cuts = claims.violated(payoffs, -5.0, 4)
        assert len(set(cuts)) == len(cuts) <= 4
        assert excess[cuts[0].mask - 1] == excess[held].max()
        assert all(held[mask - 1] and table[mask] == value for mask, value in cuts)
        assert not claims.violated(payoffs, excess[held].max() + 1e-9, 4)
