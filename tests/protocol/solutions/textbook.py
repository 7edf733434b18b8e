"""The solution concepts straight from their definitions, slowly, to compare with."""

from itertools import permutations

import numpy as np
from scipy.optimize import linprog, nnls

from tests.protocol.synthetic_games import membership


def size_of(table):
    return len(table).bit_length() - 1


def mean_marginals(table, first=None):
    """Over all orders of arrival, or over those that one player leads."""
    size = size_of(table)
    orders = [order for order in permutations(range(size)) if first in (None, order[0])]
    sums = np.zeros(size)
    for order in orders:
        mask = 0
        for player in order:
            sums[player] += table[mask | 1 << player] - table[mask]
            mask |= 1 << player
    return sums / len(orders)


def excesses(table, payoffs):
    """Of every proper coalition, so that mask m is at m − 1."""
    return (table - membership(len(payoffs)) @ payoffs)[1:-1]


def least_epsilon(table):
    size = size_of(table)
    rows = np.column_stack([membership(size)[1:-1], np.ones(len(table) - 2)])
    return linprog(
        np.eye(size + 1)[-1], -rows, -table[1:-1], [[1] * size + [0]], [table[-1]], (None, None)
    ).fun


def is_projection(point, target, rows, claims, tolerance=1e-8):
    """The optimality conditions of the nearest point with the same sum and rows · x ≥ claims."""
    slack = rows @ point - claims
    ones = np.ones((1, len(point)))
    normals = np.vstack([rows[slack < tolerance], ones, -ones])
    return slack.min() > -tolerance and nnls(normals.T, point - target)[1] < tolerance


def passes_kohlberg(table, payoffs, tolerance=1e-7):
    """At each level of excess, the coalitions at or above it must be balanced.

    Players who get just their own value may join in, with a weight that can be 0.
    """
    size = len(payoffs)
    rows, excess = membership(size)[1:-1].astype(float), excesses(table, payoffs)
    spare = payoffs - table[1 << np.arange(size)]
    if spare.min() < -tolerance or abs(payoffs.sum() - table[-1]) > tolerance:
        return False
    level = np.inf
    while True:
        level = excess[excess < level - tolerance].max()
        above = rows[excess >= level - tolerance]
        columns = np.vstack([above, np.eye(size)[spare < tolerance], -np.ones(size)]).T
        bounds = [(1, None)] * len(above) + [(0, None)] * (columns.shape[1] - len(above))
        if linprog(np.zeros(len(bounds)), A_eq=columns, b_eq=np.zeros(size), bounds=bounds).status:
            return False
        if np.linalg.matrix_rank(above) == size:
            return True
