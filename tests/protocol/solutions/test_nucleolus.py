import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.protocol import InputError, solve
from tests.protocol.solutions.textbook import passes_kohlberg
from tests.protocol.synthetic_games import KINDS, membership, synthetic_table


def with_imputations(table):
    singles = table[1 << np.arange(len(table).bit_length() - 1)]
    table[-1] = max(table[-1], singles.sum() + 1)
    return table


@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if not kind.startswith(("noisy", "large", "uneven"))]
)
def test_kohlbergs_criterion_holds(kind):
    for seed, size in enumerate((2, 3, 4, 5, 6, 9)):
        table = synthetic_table(kind, size, seed)
        if table[1 << np.arange(size)].sum() > table[-1]:
            table = with_imputations(table)
        assert passes_kohlberg(table, solve(table, "nucleolus").payoffs)


def test_the_criterion_refuses_another_point_of_the_least_core():
    table = np.array([0, 0, 0, 0, 0, 0, 100, 200.0])
    assert passes_kohlberg(table, np.array([50, 75, 75.0]))
    assert not passes_kohlberg(table, np.array([50, 70, 80.0]))


@pytest.mark.parametrize(
    ("estate", "awards"), [(100, [100 / 3] * 3), (200, [50, 75, 75]), (300, [50, 100, 150])]
)
def test_the_talmuds_division_of_an_estate(estate, awards):
    """Aumann and Maschler, Game theoretic analysis of a bankruptcy problem from the Talmud."""
    table = np.maximum(0, estate - ~membership(3) @ [100, 200, 300])
    assert_allclose(solve(table, "nucleolus").payoffs, awards)


def test_nobody_gets_less_than_alone_even_where_that_would_lower_an_excess():
    table = np.array([0, 2, 6, 15, 5, 1, 18, 14.0])
    payoffs = solve(table, "nucleolus").payoffs
    assert_allclose(payoffs, [2, 7, 5])
    assert passes_kohlberg(table, payoffs)


def test_a_forbidden_coalition_with_a_huge_penalty_costs_no_precision():
    table = with_imputations(synthetic_table("growing", 5, 0))
    table[0b00110] = -1e3
    mild = solve(table, "nucleolus").payoffs
    table[0b00110] = -1e15
    assert_allclose(solve(table, "nucleolus").payoffs, mild, atol=1e-9)


@pytest.mark.parametrize(("values", "kind"), [([0, 2, 2, 3], "value"), ([0, 1, 1, 3], "cost")])
def test_a_game_without_imputations_is_refused(values, kind):
    with pytest.raises(InputError, match=r"no nucleolus.*by 1,"):
        solve(values, "nucleolus", kind)
