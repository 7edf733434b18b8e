import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.coordinator.audit import central_payoffs
from fairtick.coordinator.audit.central import solve_table
from fairtick.protocol import Rules, Sample, TableGame
from tests.protocol.solutions.textbook import is_projection, least_epsilon, mean_marginals
from tests.protocol.synthetic_games import membership, names, synthetic_table


@pytest.mark.parametrize("kind", ["own prices", "forecast", "voting", "integer"])
def test_the_auditors_answers_meet_the_definitions(kind):
    table = synthetic_table(kind, 6, 0)
    assert_allclose(solve_table(table, "shapley").payoffs, mean_marginals(table), atol=1e-12)
    for near in (mean_marginals(table), 50.0 * np.arange(6)):
        payoffs, epsilon = solve_table(table, "core", near)
        assert epsilon == pytest.approx(max(0, least_epsilon(table)), abs=1e-9)
        assert is_projection(payoffs, near, membership(6)[1:-1], table[1:-1] - epsilon)


def test_central_payoffs_of_a_cost_game_are_costs():
    sample = Sample(names(2), table=np.array([0, 4, 6, 8.0]))
    assert_allclose(central_payoffs(Rules("table", "core", "cost"), TableGame(), sample), [3, 5])
