import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.protocol import InputError, solve
from tests.protocol.solutions.textbook import excesses, least_epsilon, passes_kohlberg
from tests.protocol.synthetic_games import membership, synthetic_table
from tests.published_games import GAMES
from tests.support import shared_file

each_solution = pytest.mark.parametrize("solution", ["shapley", "core", "nucleolus"])
each_kind = pytest.mark.parametrize("kind", ["own prices", "tied prices", "bilateral", "convex"])


@pytest.mark.parametrize("game", GAMES, ids=lambda game: game.name)
def test_published_games(game):
    solved = solve(game.values, kind=game.kind)
    assert_allclose(solved.payoffs, game.shapley, rtol=0, atol=game.tolerance)
    assert solved.core_empty is game.core_empty
    sign = -1 if game.kind == "cost" else 1
    table, core = sign * np.array(game.values), solve(game.values, "core", game.kind)
    assert max(0, excesses(table, sign * core.payoffs).max()) == pytest.approx(
        core.epsilon, abs=1e-9
    )
    if game.name == "security_council":
        assert_allclose(solve(game.values, "nucleolus").payoffs, [0.2] * 5 + [0] * 10, atol=1e-12)
    elif game.name != "ibn_ezra":
        assert passes_kohlberg(table, sign * solve(game.values, "nucleolus", game.kind).payoffs)


def test_our_copy_of_the_published_games_is_true():
    originals = json.loads(shared_file("games/published.json").read_text())
    for ours, original in zip(GAMES, originals, strict=True):
        for key in ("values", "kind", "source", "core_empty"):
            assert getattr(ours, key) == original[key]
        assert_allclose(ours.shapley, original["shapley"])


@each_solution
@each_kind
def test_efficiency_and_symmetry(solution, kind):
    for seed in range(4):
        table, order = synthetic_table(kind, 6, seed), np.random.default_rng(seed).permutation(6)
        payoffs = solve(table, solution).payoffs
        assert payoffs.sum() == pytest.approx(table[-1])
        renamed = table[membership(6) @ (1 << order)]
        assert_allclose(solve(renamed, solution).payoffs, payoffs[order], atol=1e-10)


@each_solution
@each_kind
def test_a_null_player_gets_exactly_nothing_and_changes_nothing(solution, kind):
    table = synthetic_table(kind, 5, 1)
    payoffs = solve(np.tile(table, 2), solution).payoffs
    assert payoffs[-1] == 0
    assert_allclose(payoffs[:-1], solve(table, solution).payoffs, atol=1e-10)


@each_solution
@pytest.mark.parametrize("scale", [1e-100, 1e-9, 1e-3, 1e9, 1e100])
def test_answers_scale_with_the_game(solution, scale):
    for kind in ("own prices", "voting"):
        table = synthetic_table(kind, 7, 4)
        plain, scaled = solve(table, solution), solve(scale * table, solution)
        assert_allclose(scaled.payoffs / scale, plain.payoffs, atol=1e-10)
        assert scaled.least_core.epsilon / scale == pytest.approx(plain.least_core.epsilon)
        assert (scaled.core_empty, scaled.shapley_stable) == (
            plain.core_empty,
            plain.shapley_stable,
        )


@each_solution
def test_costs_are_negative_values(solution):
    table = synthetic_table("own prices", 6, 2)
    assert_allclose(solve(-table, solution, "cost").payoffs, -solve(table, solution).payoffs)


@each_solution
def test_one_player_and_a_worthless_game(solution):
    alone, idle = solve([0, -3], solution), solve(np.zeros(16), solution)
    assert (alone.payoffs.tolist(), idle.payoffs.tolist()) == ([-3], [0] * 4)
    for solved in (alone, idle):
        assert (solved.core_empty, solved.shapley_stable) == (False, True)
        assert solved.least_core.epsilon == 0


@pytest.mark.parametrize("kind", ["convex", "airport", "forecast", "tariff", "voting", "integer"])
def test_the_least_core_has_the_linear_programmes_epsilon(kind):
    for size in (2, 4, 7):
        table = synthetic_table(kind, size, 0)
        payoffs, epsilon = solve(table).least_core
        assert epsilon == pytest.approx(least_epsilon(table), abs=1e-9)
        assert excesses(table, payoffs).max() == pytest.approx(epsilon, abs=1e-9)


def test_the_glove_game_is_explained():
    solved = solve([0, 0, 0, 0, 0, 1, 1, 1], "core")
    assert solved.payoffs.tolist() == [0, 0, pytest.approx(1)]
    assert {coalition.players for coalition in solved.binding} == {(0, 2), (1, 2)}
    assert not solved.shapley_stable
    assert solved.objection.excess == pytest.approx(1 / 6)


def test_later_changes_to_the_array_give_no_wrong_answer():
    table = np.array([0, 1, 1, 3.0])
    shapley, core = solve(table), solve(table, "core")
    table[1] = 5
    assert not core.core_empty
    assert core.least_core.epsilon == pytest.approx(-0.5)
    with pytest.raises(InputError, match="changed"):
        _ = shapley.core_empty


@each_solution
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([], "has 0"),
        ([0], "has 1"),
        ([1, 1, 3], "has 3"),
        ([1, 1, 1, 3], "empty coalition"),
        ([np.nan, 1, 1, 3], "empty coalition"),
        ([0, 1, np.nan, 3], r"values\[2\].*nan"),
        ([0, None, 1, 3], r"values\[1\]"),
        ([0, np.inf, -np.inf, 3], r"values\[1\].*inf"),
        ([0, 1e308, 1e308, 1e308], r"values\[1\]"),
        ([0, 10**400], "numbers"),
        (["0", "1"], "text"),
        ([0, 1j], "complex"),
        ([[0, 1], [1, 3]], "shape"),
        ([[0], [1, 3]], "flat list"),
        ({"a": 1}, "flat list"),
        (np.ma.masked_equal([0, 1, 1, 3], 3), "masked"),
        (np.broadcast_to(0.0, 1 << 21), "20 players"),
    ],
)
def test_bad_tables_are_refused(solution, values, cause):
    with pytest.raises(InputError, match=cause):
        solve(values, solution)


def test_unknown_words_get_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'nucleolus'"):
        solve([0, 1], "nucleus")
    with pytest.raises(InputError, match="did you mean 'cost'"):
        solve([0, 1], kind="costs")


def test_the_core_needs_no_scipy():
    script = (
        "import sys; from fairtick.protocol import solve; "
        "print(solve([0, 0, 0, 1, 0, 1, 1, 1], 'core').core_empty, 'scipy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True False\n"
