"""The paper's iterations as it writes them: one matrix of proposals, a row for each agent."""

import numpy as np
from scipy.optimize import nnls

from fairtick.protocol import Network
from fairtick.protocol.topology import live_graph
from tests.protocol.solutions.textbook import mean_marginals, size_of
from tests.protocol.synthetic_games import membership


def weights(adjacent):
    """Metropolis weights, from a matrix of which agents are neighbours."""
    degrees = adjacent.sum(axis=1)
    matrix = adjacent / (1 + np.maximum.outer(degrees, degrees))
    return matrix + np.diag(1 - matrix.sum(axis=1))


def ring(size):
    following = np.roll(np.eye(size), 1, axis=1)
    return weights(following + following.T)


def adjacency(graph):
    return np.array([[j in neighbours for j in range(len(graph))] for neighbours in graph])


def weights_by_step(topology, size, seed=0):
    """W^k. Only the edges are taken from the product."""
    network, names = Network(topology, seed=seed), tuple(map(str, range(size)))
    return lambda k: weights(adjacency(live_graph(network, names, step=k)))


def marginal_vectors(table):
    return np.array([mean_marginals(table, first=agent) for agent in range(size_of(table))])


def project(point, table, agent=None):
    """On an agent's bounding set, or else the core: least distance over every one of its rows."""
    size = len(point)
    rows, values = membership(size)[1:-1], table[1:-1]
    own = slice(None) if agent is None else rows[:, agent] > 0
    rows, values = rows[own].astype(float), values[own]
    start = point + (table[-1] - point.sum()) / size
    matrix = np.vstack([(rows - rows.mean(axis=1, keepdims=True)).T, values - rows @ start - 1e-13])
    unit = np.eye(size + 1)[-1]
    residual = matrix @ nnls(matrix, unit, maxiter=10_000)[0] - unit
    return start - residual[:-1] / residual[-1]


def iterate(tables, update, weights_at, rounds=1):
    """The proposals after each tick. `update` takes W x^k, x^(k−1), the table and k."""
    x = previous = tables[0][-1] * np.eye(size_of(tables[0]))
    after = []
    for tick, table in enumerate(tables):
        for k in range(tick * rounds, (tick + 1) * rounds):
            previous, x = x, update(weights_at(k) @ x, previous, table, k)
        after.append(x)
    return np.array(after)


def shapley_iteration(alpha):
    """`alpha` is a function of k."""
    return lambda y, _, table, k: (1 - alpha(k)) * y + alpha(k) * marginal_vectors(table)


def core_iteration(alpha=1.0, gamma=0.0):
    def update(y, previous, table, _):
        projected = np.array([project(row, table, agent) for agent, row in enumerate(y)])
        return (1 - alpha - alpha * gamma) * y + alpha * projected + alpha * gamma * previous

    return update


def drifting_tables(size, ticks, seed=0):
    """Games that change a little in each tick, and whose cores hold a hidden split."""
    random, rows = np.random.default_rng(seed), membership(size)
    hidden = random.uniform(1, 2, size) + random.normal(0, 0.05, (ticks, size)).cumsum(axis=0)
    slack = np.abs(random.uniform(0, 1, len(rows)) + random.normal(0, 0.02, (ticks, len(rows))))
    slack[:, [0, -1]] = 0
    return hidden @ rows.T - slack


def forecast_tables(forecast, observed):
    rows = membership(forecast.shape[1])[1:]
    pooled = forecast @ rows.T / rows.sum(axis=1)
    return np.pad(1 - np.abs(pooled - observed[:, None]), ((0, 0), (1, 0)))
