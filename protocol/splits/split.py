"""One tick's game, cut into a piece of work for each player.

Every rule has the same outline. Each player computes a share; the shares add up to a pooled
vector; and `finish` turns that into payoffs. Where `bargains` is set, those payoffs are only a
target, and the peers go on to find the core point nearest to it. All figures are values: a cost
game has been negated.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ..sample import Vector
from ..solutions.cuts import BoundingSet


class Outcome(NamedTuple):
    payoffs: Vector
    standard_errors: Vector | None = None
    """Of each payoff, where the rule samples."""
    error_estimate: float | None = None
    """Of the worst payoff, where the rule truncates a series."""


class Split(ABC):
    size: int
    """The number of players."""
    total: float
    """v(N)."""
    scale: float
    """The size of the game's values, to which tolerances are relative."""
    share_length: int
    bargains: bool = False

    @abstractmethod
    def share(self, player: int) -> Vector:
        """This player's term of the pooled vector, of `share_length` numbers.

        For the Shapley value the first `size` of them add up, over the players, to that value:
        under the table rule the share is the paper's m̂_i divided by `size`.
        """

    @abstractmethod
    def finish(self, pooled: Vector) -> Outcome:
        """Payoffs that add up to v(N), from the sum of all shares."""

    def bounding_set(self, players: Sequence[int]) -> BoundingSet:
        """The claims of every proper coalition that holds one of these players."""
        raise NotImplementedError(f"{type(self).__name__} has no bounding sets")
