import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.protocol import EnergyGame, Rules, Sample, TableGame
from fairtick.protocol.games.table import own_view
from fairtick.protocol.splits import split_tick
from tests.protocol.solutions.textbook import mean_marginals
from tests.protocol.synthetic_games import homes, names, synthetic_table


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("kind", ["value", "cost"])
def test_shares_from_each_players_own_view_add_up_to_the_shapley_value(size, kind):
    table, rules = synthetic_table("random", size, 0), Rules("table", "shapley", kind)
    views = [own_view(Sample(names(size), table=table), player) for player in range(size)]
    splits = [split_tick(rules, TableGame(), view, 0) for view in views]
    pooled = sum(split.share(player) for player, split in enumerate(splits))
    assert_allclose(splits[0].finish(pooled).payoffs, rules.sign * mean_marginals(table))
    assert {split.total for split in splits} == {rules.sign * table[-1]}
    assert max(split.scale for split in splits) == np.abs(table).max()


def test_a_peer_sees_only_its_own_coalitions():
    sample = Sample(names(3), table=np.arange(8.0))
    assert own_view(sample, 1).table.tolist() == [2, 3, 6, 7]
    assert own_view(sample, None).table.tolist() == [7]
    rules = Rules("table", "core")
    assert split_tick(rules, TableGame(), own_view(sample, None), 0).total == 7
    with pytest.raises(ValueError, match="player 1, not 0"):
        split_tick(rules, TableGame(), own_view(sample, 1), 0).share(0)
    public = homes([1, -1])
    assert own_view(public, 0) is public


def test_the_table_is_built_once_and_only_when_needed():
    built = []

    class Counting(EnergyGame):
        def table(self, sample):
            built.append(sample)
            return super().table(sample)

    split = split_tick(Rules("energy", "core"), Counting(), homes([1, -1, 2]), 0)
    assert split.bargains
    assert not built
    split.share(0), split.share(1), split.bounding_set([0, 2])
    assert len(built) == 1
