"""Coalitions as bitmasks, and tables indexed by them. Player 0 is the lowest bit."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..sample import Vector


def player_count(table: Vector) -> int:
    return len(table).bit_length() - 1


def players_of(mask: int) -> list[int]:
    return [player for player in range(mask.bit_length()) if mask >> player & 1]


def membership_rows(masks: Sequence[int], size: int) -> NDArray[np.uint8]:
    """A coalitions × players matrix of 0 and 1, for masks of any width."""
    width = (size + 7) // 8
    packed = b"".join([mask.to_bytes(width, "little") for mask in masks])
    rows = np.frombuffer(packed, np.uint8).reshape(len(masks), width)
    return np.unpackbits(rows, axis=1, count=size, bitorder="little")


@cache
def all_rows(size: int) -> Vector:
    """The membership of all 2^size coalitions. It is kept, so ask for half a table's players."""
    rows = membership_rows(range(1 << size), size).astype(np.float64)
    rows.flags.writeable = False
    return rows


def subset_sums(weights: Vector) -> Vector:
    """The sum of `weights` over every coalition, by doubling."""
    sums = np.zeros(1 << len(weights))
    for player, weight in enumerate(weights):
        half = 1 << player
        np.add(sums[:half], weight, out=sums[half : 2 * half])
    return sums


def own_coalitions(table: Vector, player: int) -> Vector:
    """The half of a table that holds `player`, indexed by the other players' bits."""
    return table.reshape(-1, 2, 1 << player)[:, 1].flatten()


def gain_from_cooperation(table: Vector) -> float:
    """The most by which any coalition's value differs from that of its players alone."""
    alone = table[1 << np.arange(player_count(table))] - table[0]
    gains = table - subset_sums(alone) if alone.any() else table
    return float(max(gains.max() - table[0], table[0] - gains.min()))
