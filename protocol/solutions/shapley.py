"""The Shapley value of a table, in one weighted pass.

With w(s) = s!(n−s−1)!/n!, a coalition S adds w(|S|−1)·v(S) to each player inside it and takes
w(|S|)·v(S) from each player outside. What it takes from everyone alike follows from efficiency, so
only a_i = Σ_{S∋i} (w(|S|−1) + w(|S|))·v(S) is needed: φ = a + (v(N) − Σa)/n.
"""

from functools import cache
from math import comb

import numpy as np

from ..sample import Vector
from .coalitions import all_rows, player_count

# A block of 2^16 values, its weights and its running sum stay in the processor's cache.
_BLOCK_PLAYERS = 16


def shapley_value(table: Vector) -> Vector:
    """Each player's mean marginal contribution. `table[0]` need not be 0: it is nobody's."""
    size = player_count(table)
    if size == 0:
        return np.zeros(0)
    weights = _weights(size)
    if size <= _BLOCK_PLAYERS:
        sums = _sum_by_player(weights[0] * table)
    else:
        # Blocks with equally many of the upper players have the same weights, so can be added.
        blocks = table.reshape(-1, 1 << _BLOCK_PLAYERS)
        by_block, alike = np.empty(len(blocks)), np.zeros_like(weights)
        for upper, block in enumerate(blocks):
            count = upper.bit_count()
            by_block[upper] = block @ weights[count]
            alike[count] += block
        by_place = np.einsum("cp,cp->p", alike, weights)
        sums = np.concatenate([_sum_by_player(by_place), _sum_by_player(by_block)])
    return sums + (table[-1] - table[0] - sums.sum()) / size


def marginal_vector(own_table: Vector, player: int) -> Vector:
    """The paper's m̂_i: the mean marginal contributions over the orders that `player` leads."""
    others = shapley_value(own_table)
    return np.concatenate([others[:player], own_table[:1], others[player:]])


def _sum_by_player(table: Vector) -> Vector:
    """For each player, the sum over the coalitions that hold it."""
    size = player_count(table)
    lower, upper = size // 2, size - size // 2
    matrix = table.reshape(1 << upper, 1 << lower)
    # Products with ones are sums that BLAS does.
    by_column, by_row = np.ones(1 << upper) @ matrix, matrix @ np.ones(1 << lower)
    return np.concatenate([by_column @ all_rows(lower), by_row @ all_rows(upper)])


@cache
def _weights(size: int) -> Vector:
    """w(|S|−1) + w(|S|) along a block: a row for each number of upper players that S holds."""
    inside = min(size, _BLOCK_PLAYERS)
    w = np.array([0.0, *(1 / (size * comb(size - 1, s)) for s in range(size)), 0.0])
    counts = np.bitwise_count(np.arange(1 << inside))
    return (w[:-1] + w[1:])[np.add.outer(np.arange(size - inside + 1), counts)]
