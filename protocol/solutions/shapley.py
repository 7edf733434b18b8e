"""The Shapley value of a table, in one weighted pass.

With w(s) = s!(n−s−1)!/n!, a coalition S adds w(|S|−1)·v(S) to each player inside it and takes
w(|S|)·v(S) from each player outside. What it takes from everyone alike follows from efficiency, so
only a_i = Σ_{S∋i} (w(|S|−1) + w(|S|))·v(S) is needed: φ = a + (v(N) − Σa)/n.

Seen as a matrix, with the upper players' bits for rows and the lower players' for columns, the
table gives every a_i in two small matrix products, since a weight depends only on |S|.
"""

from functools import cache
from math import comb

import numpy as np

from ..sample import Vector
from .coalitions import all_rows, player_count


def shapley_value(table: Vector) -> Vector:
    """Each player's mean marginal contribution. `table[0]` need not be 0: it is nobody's."""
    size = player_count(table)
    if size == 0:
        return np.zeros(0)
    lower, upper = size // 2, size - size // 2
    row_sizes, column_sizes, weights = _weights(size)
    matrix = table.reshape(1 << upper, 1 << lower)
    by_column = np.einsum("sc,sc->c", row_sizes.T @ matrix, weights @ column_sizes.T)
    by_row = np.einsum("rs,rs->r", matrix @ column_sizes, row_sizes @ weights)
    sums = np.concatenate([by_column @ all_rows(lower), by_row @ all_rows(upper)])
    return sums + (table[-1] - table[0] - sums.sum()) / size


def marginal_vector(own_table: Vector, player: int) -> Vector:
    """The paper's m̂_i: the mean marginal contributions over the orders that `player` leads."""
    others = shapley_value(own_table)
    return np.concatenate([others[:player], own_table[:1], others[player:]])


@cache
def _weights(size: int) -> tuple[Vector, Vector, Vector]:
    """Each row's and each column's number of players, one-hot, and the weight of each pair."""
    lower, upper = size // 2, size - size // 2
    w = np.array([0.0, *(1 / (size * comb(size - 1, s)) for s in range(size)), 0.0])
    by_size = w[:-1] + w[1:]
    return (
        np.eye(upper + 1)[np.bitwise_count(np.arange(1 << upper))],
        np.eye(lower + 1)[np.bitwise_count(np.arange(1 << lower))],
        by_size[np.add.outer(np.arange(upper + 1), np.arange(lower + 1))],
    )
