import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.protocol.solutions.coalitions import own_coalitions, subset_sums
from fairtick.protocol.solutions.shapley import marginal_vector, shapley_value
from tests.protocol.solutions.textbook import mean_marginals
from tests.protocol.synthetic_games import synthetic_table


@pytest.mark.parametrize("size", range(1, 8))
def test_the_value_is_the_mean_over_all_orders(size):
    table = synthetic_table("random", size, 0)
    assert_allclose(shapley_value(table), mean_marginals(table), atol=1e-12)


@pytest.mark.parametrize("size", range(1, 7))
def test_a_marginal_vector_is_the_mean_over_the_orders_that_its_player_leads(size):
    table = synthetic_table("random", size, 1)
    for player in range(size):
        ours = marginal_vector(own_coalitions(table, player), player)
        assert_allclose(ours, mean_marginals(table, first=player), atol=1e-12)


@pytest.mark.parametrize("size", [15, 16, 17, 20])
def test_large_tables_match_a_closed_form(size):
    weights = np.random.default_rng(size).normal(size=size)
    assert_allclose(shapley_value(subset_sums(weights) ** 2), weights * weights.sum(), atol=1e-11)
