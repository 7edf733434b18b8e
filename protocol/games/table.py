"""A game that is given coalition by coalition, and what each peer may see of it."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ..sample import Sample, Vector
from ..solutions.coalitions import own_coalitions
from .game import Game


class TableGame(Game):
    subject = "coalitions"

    def value(self, sample: Sample, coalition: NDArray[np.intp]) -> float:
        membership = np.zeros((1, len(sample.players)), np.bool_)
        membership[0, coalition] = True
        return float(self.values(sample, membership)[0])

    def values(self, sample: Sample, membership: NDArray[np.bool_]) -> Vector:
        return self.table(sample)[membership @ (1 << np.arange(len(sample.players)))]

    def table(self, sample: Sample) -> Vector:
        if sample.table is None or len(sample.table) != 1 << len(sample.players):
            raise ValueError("this sample does not hold the whole table")
        return sample.table

    def total(self, sample: Sample) -> float:
        if sample.table is None:
            raise ValueError("this sample holds no table")
        return float(sample.table[-1])


def own_view(sample: Sample, player: int | None) -> Sample:
    """What a peer is sent: of a table, its own coalitions, or only v(N) if it does not play."""
    if sample.table is None:
        return sample
    if player is None:
        return replace(sample, table=sample.table[-1:].copy())
    return replace(sample, table=own_coalitions(sample.table, player), owner=player)
