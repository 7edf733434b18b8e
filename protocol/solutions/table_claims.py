"""Bounding sets over tables, searched without ever building their rows."""

from collections.abc import Sequence

import numpy as np

from ..sample import Vector
from .coalitions import all_rows, player_count
from .cuts import BoundingSet, Cut

# A block of this many values stays in the processor's cache between its two passes.
_BLOCK_VALUES = 1 << 15


class TableClaims:
    """Every proper coalition of a table, or, with `owner`, of one player's half of a table."""

    def __init__(self, table: Vector, owner: int | None = None) -> None:
        bits = player_count(table)
        self._owner = owner
        self._lower = bits // 2
        self._matrix = table.reshape(-1, 1 << self._lower)
        self._column_members = all_rows(self._lower)
        self._row_members = all_rows(bits - self._lower)

    def violated(self, payoffs: Vector, slack: float, limit: int) -> list[Cut]:
        """The worst claim of each row of the table, which makes for a varied choice."""
        owner, lower = self._owner, self._lower
        if owner is not None:
            slack += payoffs[owner]
            payoffs = np.concatenate([payoffs[:owner], payoffs[owner + 1 :]])
        columns, excess = self._row_maxima(self._column_members @ payoffs[:lower])
        excess -= self._row_members @ payoffs[lower:]
        rows = (excess > slack).nonzero()[0]
        if not len(rows):
            return []
        rows = rows[np.argsort(-excess[rows], kind="stable")[:limit]]
        masks = rows << lower | columns[rows]
        values = self._matrix[rows, columns[rows]]
        if owner is not None:
            masks = (masks >> owner << 1 | 1) << owner | masks & ((1 << owner) - 1)
        return list(map(Cut, masks.tolist(), values.tolist()))

    def _row_maxima(self, column_payoffs: Vector) -> tuple[np.ndarray, Vector]:
        """For each row, the column with the most value left after these payoffs, and how much."""
        count, width = self._matrix.shape
        step = max(1, _BLOCK_VALUES // width)
        columns, maxima = np.empty(count, np.intp), np.empty(count)
        for start in range(0, count, step):
            rows = slice(start, start + step)
            block = self._matrix[rows] - column_payoffs
            # Neither the empty nor the grand coalition is proper.
            if start == 0 and self._owner is None:
                block[0, 0] = -np.inf
            if start + step >= count:
                block[-1, -1] = -np.inf
            columns[rows] = best = block.argmax(axis=1)
            maxima[rows] = block[np.arange(len(block)), best]
        return columns, maxima


class JointClaims:
    """Several bounding sets as one, as a peer holds them when it stands in for others."""

    def __init__(self, parts: Sequence[BoundingSet]) -> None:
        self._parts = parts

    def violated(self, payoffs: Vector, slack: float, limit: int) -> list[Cut]:
        def surplus(cut: Cut) -> float:
            return sum(x for player, x in enumerate(payoffs) if cut.mask >> player & 1) - cut.value

        found = {cut: None for part in self._parts for cut in part.violated(payoffs, slack, limit)}
        return sorted(found, key=surplus)[:limit]
