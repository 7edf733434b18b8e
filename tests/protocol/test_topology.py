from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import shortest_path

from fairtick.protocol import InputError, Network
from fairtick.protocol.topology import (
    check_network,
    is_thin,
    live_graph,
    metropolis_weights,
    spanning_tree,
)
from tests.peer.matrix_form import adjacency

TOPOLOGIES = ["ring", "line", "star", "complete", "regular", "random"]


def graph_of(topology, size, absent=(), step=0, seed=0):
    return live_graph(Network(topology, seed=seed), tuple(map(str, range(size))), absent, step)


def hops(graph):
    return shortest_path(adjacency(graph), unweighted=True)


def assert_meets_the_papers_assumption(graph, present):
    """Connected, with symmetric doubly stochastic weights and a positive diagonal."""
    matrix = np.zeros((len(graph), len(graph)))
    for member in range(len(graph)):
        for other, weight in metropolis_weights(graph, member).items():
            matrix[member, other] = weight
    assert not matrix.diagonal().any()
    matrix += np.diag(1 - matrix.sum(axis=1))
    assert np.isfinite(hops(graph)[np.ix_(present, present)]).all()
    assert (matrix == matrix.T).all()
    assert_allclose(matrix.sum(axis=0), 1)
    assert matrix[adjacency(graph) | np.eye(len(graph), dtype=bool)].min() > 0.99 / len(graph)


@pytest.mark.parametrize("size", [1, 2, 3, 5, 6, 7, 12, 40])
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_every_graph_meets_the_papers_assumption(topology, size):
    for step in range(20 if topology == "random" else 1):
        assert_meets_the_papers_assumption(graph_of(topology, size, step=step), range(size))


def test_the_plain_shapes_follow_the_members_order():
    assert graph_of("ring", 4) == ((1, 3), (0, 2), (1, 3), (0, 2))
    assert graph_of("line", 4) == ((1,), (0, 2), (1, 3), (2,))
    assert graph_of("star", 4) == ((1, 2, 3), (0,), (0,), (0,))
    assert graph_of("complete", 3) == ((1, 2), (0, 2), (0, 1))


def test_a_weight_goes_by_the_larger_degree():
    assert metropolis_weights(graph_of("line", 3), 0) == {1: 1 / 3}
    assert metropolis_weights(graph_of("star", 5), 3) == {0: 1 / 5}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [5, 6, 7, 21, 161, 500])
def test_the_regular_graph_has_degree_four_and_a_low_diameter(size, seed):
    graph = graph_of("regular", size, seed=seed)
    assert {len(neighbours) for neighbours in graph} == {4}
    assert hops(graph).max() <= np.ceil(np.log2(size))


def test_only_the_random_graph_changes_with_the_step():
    for topology in TOPOLOGIES:
        graphs = {graph_of(topology, 12, step=step) for step in range(30)}
        assert len(graphs) == (30 if topology == "random" else 1)


@pytest.mark.parametrize("topology", ["regular", "random"])
def test_the_seed_chooses_the_graph(topology):
    assert len({graph_of(topology, 12, seed=seed) for seed in range(10)}) == 10


def test_a_seed_gives_the_same_graph_in_every_release():
    """Peers derive the graph each for itself, so a change here is a change of protocol."""
    assert graph_of("random", 6, step=2, seed=1) == (
        (1, 2, 4, 5),
        (0,),
        (0,),
        (4, 5),
        (0, 3),
        (0, 3),
    )
    assert graph_of("regular", 7, seed=1)[:3] == ((1, 2, 5, 6), (0, 2, 4, 6), (0, 1, 3, 4))


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_the_graph_is_routed_round_any_absent_members(topology):
    whole = adjacency(graph_of(topology, 7))
    for count in range(1, 7):
        for absent in combinations(range(7), count):
            graph = graph_of(topology, 7, absent)
            present = [member for member in range(7) if member not in absent]
            assert not any(graph[member] for member in absent)
            assert (adjacency(graph) >= whole)[np.ix_(present, present)].all()
            assert_meets_the_papers_assumption(graph, present)


def test_a_ring_closes_across_a_hole():
    assert graph_of("ring", 6, absent=(1, 2)) == ((3, 5), (), (), (0, 4), (3, 5), (0, 4))


def test_the_spanning_tree_follows_shortest_paths():
    graph = graph_of("regular", 30)
    distance, parents = hops(graph)[4], spanning_tree(graph, 4)
    assert parents[4] == 4
    for member in set(range(30)) - {4}:
        assert parents[member] in graph[member]
        assert distance[parents[member]] == distance[member] - 1


def test_an_edge_list_ignores_repeats_and_loops():
    network = Network("edges", (("a", "c"), ("c", "a"), ("b", "b"), ("b", "c")))
    check_network(network, "abc")
    assert live_graph(network, ("a", "b", "c")) == ((2,), (2,), (0, 1))


def test_a_disconnected_edge_list_is_refused_naming_its_parts():
    network = Network("edges", (("a", "c"), ("d", "b")))
    with pytest.raises(InputError, match=r"disconnected; .* \{a, c\} and \{b, d\} and \{e\}"):
        check_network(network, "abcde")


def test_an_edge_to_a_stranger_is_refused():
    with pytest.raises(InputError, match="'bobb' is no member; did you mean 'bob'"):
        check_network(Network("edges", (("ann", "bobb"),)), ("ann", "bob"))


def test_a_graph_is_thin_if_the_loss_of_one_member_would_cut_it():
    rng, found = np.random.default_rng(0), set()
    for _ in range(300):
        size = rng.integers(1, 9)
        absent = tuple(np.flatnonzero(rng.random(size - 1) < 0.2).tolist())
        graph = graph_of(rng.choice(TOPOLOGIES), size, absent, step=int(rng.integers(99)))
        present = [member for member in range(size) if member not in absent]
        rests = (np.ix_(rest, rest) for rest in combinations(present, len(present) - 1))
        is_cut = len(present) < 3 or any(
            np.isinf(shortest_path(np.array(adjacency(graph))[rest].copy())).any() for rest in rests
        )
        assert is_thin(graph) == is_cut
        found.add(is_cut)
    assert found == {True, False}
