"""A column that adds up other columns, and would be billed as one more member."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ....protocol.text import listed
from ...market.market import Market
from ..roster import total_advice

# With fewer different values, a member may equal a sum of others by chance.
_VALUES_OF_A_TOTAL, _VALUES_OF_A_SUBTOTAL = 4, 8
_TICKS_COMPARED = 2_000
# The search for any sum takes time in the cube of the members.
_MOST_MEMBERS_SEARCHED, _MOST_SUSPECTS = 500, 30


def check_no_total(quantities: Vector, members: tuple[str, ...], market: Market) -> None:
    """Refuse a member who is the sum of some others in every tick, give or take rounding."""
    kwh = quantities[:: max(1, len(quantities) // _TICKS_COMPARED)]
    for at, parts in _likely_sums(np.nan_to_num(kwh)):
        is_total = parts.sum() == len(members) - 1
        if _is_sum(
            quantities, at, parts, _VALUES_OF_A_TOTAL if is_total else _VALUES_OF_A_SUBTOTAL
        ):
            others = (
                "the others"
                if is_total
                else listed([repr(members[i]) for i in np.flatnonzero(parts)])
            )
            raise InputError(
                f"{market.source}: {members[at]!r} is the sum of {others} in every tick. "
                + total_advice(members[at], market.data_format)
            )


def _likely_sums(kwh: Vector) -> Iterator[tuple[int, NDArray[np.bool_]]]:
    """Each member that might be a sum, and of whom: of all, or of those that a regression finds."""
    count, sizes = kwh.shape[1], np.abs(kwh).sum(axis=0)
    misses = np.abs(kwh.sum(axis=1, keepdims=True) - 2 * kwh).sum(axis=0)
    for at in np.flatnonzero(misses < 0.05 * sizes).tolist():
        yield at, np.arange(count) != at
    if count > _MOST_MEMBERS_SEARCHED or not sizes.any():
        return
    # The diagonal of the inverse of XᵀX shows how much of each column the others leave unexplained.
    gram = kwh.T @ kwh
    inverse = np.linalg.inv(gram + 1e-9 * gram.diagonal().max() * np.eye(count))
    suspects = np.flatnonzero(inverse.diagonal() * gram.diagonal() > 1_000)
    for at in suspects[np.argsort(-sizes[suspects])][:_MOST_SUSPECTS].tolist():
        weights = np.insert(_weights(np.delete(kwh, at, axis=1), kwh[:, at]), at, 0)
        if (parts := weights > 0.5).sum() > 1 and np.abs(weights - parts).max() < 0.2:
            yield at, parts


def _weights(others: Vector, own: Vector) -> Vector:
    """None is negative, so a sum is made of its parts, and never a part of its sum."""
    from scipy.optimize import nnls  # Slow to import, and seldom needed.

    try:
        return nnls(others, own)[0]
    except RuntimeError:
        return np.zeros(others.shape[1])


def _is_sum(quantities: Vector, at: int, parts: NDArray[np.bool_], least_values: int) -> bool:
    known = ~np.isnan(quantities[:, at])
    own, others = quantities[known, at], np.nan_to_num(quantities[known][:, parts])
    miss_kwh = np.abs(others.sum(axis=1) - own).sum()
    # Two equal members beside idle ones are no sum: the lesser parts must count too.
    sizes_kwh = np.abs(others).sum(axis=0)
    lesser_kwh = sizes_kwh.sum() - sizes_kwh.max(initial=0)
    is_close = miss_kwh < min(0.02 * np.abs(own).sum(), 0.1 * lesser_kwh)
    return bool(is_close) and np.unique(own).size >= least_values
