"""Who talks to whom. Every peer derives the same graph from a job, with no message spent on it."""

import hashlib
import struct
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations, count, pairwise

from .errors import InputError, suggestion
from .rules import Network

Graph = tuple[tuple[int, ...], ...]
"""The neighbours of each member, by index."""

_Edge = tuple[int, int]


def check_network(network: Network, members: Sequence[str]) -> None:
    """Refuse an edge list that names a stranger or falls into parts."""
    if network.topology != "edges":
        return
    for name in {name for edge in network.edges for name in edge}.difference(members):
        raise InputError(f"[network] edges: {name!r} is no member; {suggestion(name, members)}")
    parts = _components(_adjacency(len(members), _edges(network, members, 0)), range(len(members)))
    if len(parts) > 1:
        listed = " and ".join("{" + ", ".join(members[i] for i in part) + "}" for part in parts)
        raise InputError(f"[network] edges: the graph is disconnected; its parts are {listed}")


def live_graph(
    network: Network, members: tuple[str, ...], absent: tuple[int, ...] = (), step: int = 0
) -> Graph:
    """The connected graph of the members who are present. Only `random` depends on the step."""
    return _live_graph(network, members, absent, step if network.topology == "random" else 0)


def metropolis_weights(graph: Graph, member: int) -> dict[int, float]:
    """w_ij = 1 / (1 + the larger degree). With the rest on the diagonal, W is doubly stochastic."""
    degree = len(graph[member])
    return {other: 1 / (1 + max(degree, len(graph[other]))) for other in graph[member]}


@lru_cache(maxsize=64)
def spanning_tree(graph: Graph, root: int) -> dict[int, int]:
    """Each member's parent on a shortest path to the root, which is its own parent."""
    parents = {root: root}
    queue = [root]
    for member in queue:
        for other in graph[member]:
            if other not in parents:
                parents[other] = member
                queue.append(other)
    return parents


@lru_cache(maxsize=16)
def is_thin(graph: Graph) -> bool:
    """Whether fewer than three are joined, or the loss of one would cut them in two.

    That one could read what the masks leave of either part. This is Hopcroft and Tarjan's search.
    """
    joined = [member for member, others in enumerate(graph) if others]
    if len(joined) < 3:
        return True
    order, lowest = {joined[0]: 0}, {joined[0]: 0}
    path = [(joined[0], iter(graph[joined[0]]))]
    while True:
        member, others = path[-1]
        if (other := next(others, None)) is None:
            path.pop()
            parent = path[-1][0]
            if len(path) == 1:
                return len(order) < len(joined)
            if lowest[member] >= order[parent]:
                return True
            lowest[parent] = min(lowest[parent], lowest[member])
        elif other in order:
            lowest[member] = min(lowest[member], order[other])
        else:
            order[other] = lowest[other] = len(order)
            path.append((other, iter(graph[other])))


@lru_cache(maxsize=16)
def _live_graph(
    network: Network, members: tuple[str, ...], absent: tuple[int, ...], step: int
) -> Graph:
    size, gone = len(members), set(absent)
    whole = _adjacency(size, _edges(network, members, step))
    present = [i for i in range(size) if i not in gone]
    edges = [(i, j) for i in present for j in whole[i] if j not in gone]
    # Those who border on the same hole join hands across it.
    for hole in _components(whole, gone):
        edges += pairwise(sorted({j for i in hole for j in whole[i]} - gone))
    # An edge list written for today's members may not span those of an earlier tick.
    edges += pairwise(part[0] for part in _components(_adjacency(size, edges), present))
    return _adjacency(size, edges)


def _edges(network: Network, members: Sequence[str], step: int) -> Iterable[_Edge]:
    size = len(members)
    match network.topology:
        case "ring":
            return _cycle(range(size))
        case "line":
            return pairwise(range(size))
        case "star":
            return ((0, i) for i in range(size))
        case "complete":
            return combinations(range(size), 2)
        case "regular":
            return _two_cycles(size, network.seed) if size > 5 else combinations(range(size), 2)
        case "random":
            return _random_connected(size, network.seed, step)
        case "edges":
            index = {name: i for i, name in enumerate(members)}
            return ((index[a], index[b]) for a, b in network.edges if a in index and b in index)


def _cycle(order: Sequence[int]) -> list[_Edge]:
    return [(order[i - 1], order[i]) for i in range(len(order))]


def _two_cycles(size: int, seed: int) -> list[_Edge]:
    """The ring and a shuffled ring with no edge in common: degree 4, diameter about log n."""
    shuffles = (_cycle(_shuffled(size, seed, attempt)) for attempt in count())
    chords = next(c for c in shuffles if all((i - j) % size not in (1, size - 1) for i, j in c))
    return _cycle(range(size)) + chords


def _random_connected(size: int, seed: int, step: int) -> Iterator[_Edge]:
    """A random tree, and up to size / 2 random edges more."""
    draws = _draws(3 * size, seed, step)
    order = _shuffled(size, seed, step)
    for i in range(1, size):
        yield order[i], order[draws[size + i] % i]
    for i in range(size // 2):
        yield draws[2 * size + 2 * i] % size, draws[2 * size + 2 * i + 1] % size


def _shuffled(size: int, seed: int, step: int) -> list[int]:
    return sorted(range(size), key=_draws(size, seed, step).__getitem__)


def _draws(amount: int, seed: int, step: int) -> tuple[int, ...]:
    # A hash, unlike a library's generator, gives the same graph in every release and language.
    stream = hashlib.shake_128(f"{seed}:{step}".encode()).digest(4 * amount)
    return struct.unpack(f"<{amount}I", stream)


def _adjacency(size: int, edges: Iterable[_Edge]) -> Graph:
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for i, j in edges:
        if i != j:
            neighbours[i].add(j)
            neighbours[j].add(i)
    return tuple(tuple(sorted(others)) for others in neighbours)


def _components(graph: Graph, among: Iterable[int]) -> list[list[int]]:
    unseen = set(among)
    parts = []
    for start in sorted(unseen):
        if start in unseen:
            unseen.remove(start)
            part = [start]
            for member in part:
                found = unseen.intersection(graph[member])
                unseen -= found
                part += found
            parts.append(sorted(part))
    return parts
