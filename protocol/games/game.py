"""The interface of every game, built in or a user's own."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from ..rules import Kind
from ..sample import Sample, Vector
from .display import Display

Subject = Literal["columns", "meters", "forecasts", "coalitions"]
"""What a game's data is about. `coordinator/data/subjects` has a reader for each."""


class Game(ABC):
    """What a coalition is worth in one tick. A new game needs `columns` and `value`."""

    columns: ClassVar[tuple[str, ...]] = ()
    """The data's columns that hold a number for each member."""
    shared_columns: ClassVar[tuple[str, ...]] = ()
    """The data's columns that hold one number for the whole tick."""
    kind: ClassVar[Kind] = "value"
    """With "cost", `value` gives what a coalition pays, and payoffs are shares of that."""

    # Only the games in `BUILT_IN_GAMES` are asked for what follows.
    subject: ClassVar[Subject] = "columns"
    market_keys: ClassVar[tuple[str, ...]] = ()
    """The keys under [market] that are for this game and not for all."""
    defaults: ClassVar[dict[str, float]] = {}
    """For the shared figures that neither the data nor the market file gives."""
    display: ClassVar[Display] = Display()
    trades: ClassVar[bool] = False
    """Members trade their `quantity_kwh`, as `local_trade` says, and are billed for it. No
    coalition is then worth less than 0 or more than all."""
    clears_at_one_price: ClassVar[bool] = False
    """A coalition is worth the gains from clearing its `energy.orders`."""
    matches_pairs: ClassVar[bool] = False
    """A coalition is worth the best matching of its `pair_values`."""

    own_rule: Any = None
    """A user's own sharing rule, which `splits.user` loads along with the game."""

    @abstractmethod
    def value(self, sample: Sample, coalition: NDArray[np.intp]) -> float:
        """v(S), for the players at these indices of `sample`. S is never empty."""

    def values(self, sample: Sample, membership: NDArray[np.bool_]) -> Vector:
        """v(S) for each row of a coalitions × players matrix. Override it for speed."""
        return np.array(
            [self.value(sample, np.flatnonzero(row)) if row.any() else 0.0 for row in membership],
            dtype=np.float64,
        )

    def table(self, sample: Sample) -> Vector:
        """v(S) for every coalition, in bitmask order. Override it for speed."""
        size = len(sample.players)
        masks = np.arange(1 << size, dtype="<u4").view(np.uint8).reshape(-1, 4)
        membership = np.unpackbits(masks, axis=1, count=size, bitorder="little")
        return self.values(sample, membership.view(np.bool_))

    def total(self, sample: Sample) -> float:
        """v(N)."""
        return float(self.value(sample, np.arange(len(sample.players))))

    def facts(self, sample: Sample) -> dict[str, float]:
        """Figures that the ledger keeps beside the payoffs."""
        return {}

    def local_trade(self, sample: Sample) -> tuple[Vector, Vector]:
        """The kWh that each player buys (positive) or sells, and their worth at its own price."""
        raise NotImplementedError(f"there is no trade in {type(self).__name__}")
