"""Figures as one whole number, so that they can be masked and added up without rounding.

Each figure is a signed field of fixed width and fixed point. Adding the numbers adds the fields,
and all of it is done modulo the number's size, where a random mask hides everything.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..sample import Vector


class Grain(NamedTuple):
    """How one sum's figures are written."""

    width: int
    """In bytes."""
    fraction_bits: int
    slack: float
    """How far two honest machines may differ in a figure."""


EXACT = Grain(24, 128, 0.0)
"""For figures that take only operations which every machine rounds alike."""
FINE = Grain(24, 128, 1e-7)
COARSE = Grain(8, 36, 1e-7)
"""For a long series, which must be small and quick."""

_SIGN = np.uint64(1 << 63)


class Addends(NamedTuple):
    """What some members add to one sum."""

    figures: Vector
    """Members × figures."""
    grain: Grain

    @property
    def size(self) -> int:
        """Of the sum, in bytes."""
        return self.figures.shape[1] * self.grain.width

    def added(self) -> int:
        """Each member's figures are rounded before they are added, as its own peer does it."""
        width, bits, _ = self.grain
        scaled = np.rint(np.ldexp(self.figures, bits))
        if self.grain is COARSE:
            fields = scaled.astype("<i8").sum(axis=0).view("<u8") ^ _SIGN
            return from_bytes(fields.tobytes()) - _bias(self.size, width)
        columns = enumerate(scaled.T.tolist())
        return sum(sum(map(int, column)) << 8 * width * at for at, column in columns)


def figures_of(total: bytes, grain: Grain) -> Vector:
    width, bits, _ = grain
    biased = to_bytes(from_bytes(total) + _bias(len(total), width), len(total))
    if grain is COARSE:
        return np.ldexp((np.frombuffer(biased, "<u8") ^ _SIGN).view("<i8").astype(float), -bits)
    fields = (from_bytes(biased[at : at + width]) for at in range(0, len(biased), width))
    return np.array([math.ldexp(field - (1 << 8 * width - 1), -bits) for field in fields])


def are_alike(one: bytes, other: bytes, grain: Grain) -> bool:
    """Two sums under the same mask, or under none."""
    if len(one) != len(other):
        return False
    gap = to_bytes(from_bytes(one) - from_bytes(other), len(one))
    return bool(np.abs(figures_of(gap, grain)).max() <= grain.slack)


def to_bytes(number: int, size: int) -> bytes:
    return (number & (1 << 8 * size) - 1).to_bytes(size, "little")


def from_bytes(data: bytes) -> int:
    return int.from_bytes(data, "little")


@lru_cache(maxsize=8)
def _bias(size: int, width: int) -> int:
    """Half of each field's range. With it added, no field borrows from the next."""
    return from_bytes((1 << 8 * width - 1).to_bytes(width, "little") * (size // width))
