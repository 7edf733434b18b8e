"""One tick's game, cut into a piece of work for each player.

Every rule has the same outline. Each player computes a share; the shares add up to a pooled
vector; and `finish` turns that into payoffs. Where `bargains` is set, those payoffs are only a
target, and the peers go on to find the core point nearest to it. All figures are values: a cost
game has been negated.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..games.game import Game
from ..sample import Sample, Vector
from ..solutions.cuts import BoundingSet, Cut
from .rule import SharingRule


class Outcome(NamedTuple):
    payoffs: Vector
    standard_errors: Vector | None = None
    """Of each payoff, where the rule samples."""
    error_estimate: float | None = None
    """Of the worst payoff, where the rule truncates a series."""


class Split(ABC):
    bargains: bool = False
    has_dear_shares: bool = False
    """All the shares, one by one, take much longer than `pooled`."""
    has_dense_shares: bool = False
    """Every share has a figure for every player, so a brief report leaves them out."""

    def __init__(self, rule: SharingRule, game: Game, sample: Sample, tick: int) -> None:
        self.rule, self.rules = rule, rule.rules
        self.game, self.sample, self.tick = game, sample, tick
        self.size = self.share_length = len(sample.players)

    @cached_property
    def total(self) -> float:
        """What is shared out, usually v(N). Found only if asked for, as it may be slow."""
        return self.rules.sign * self.rule.total(self.game, self.sample)

    @cached_property
    def scale(self) -> float:
        """The size of the game's values, to which tolerances are relative."""
        return abs(self.total)

    @property
    def unit(self) -> float:
        """What figures are compared in: what cooperation adds, where the rule can tell."""
        return self.scale

    @property
    def checked_by_peers(self) -> bool:
        """Whether each peer can afford to check the answer. If not, the coordinator does."""
        return True

    @abstractmethod
    def share(self, player: int) -> Vector:
        """This player's term of the pooled vector, of `share_length` numbers.

        For the Shapley value the first `size` of them add up, over the players, to that value:
        under the table rule the share is the paper's m̂_i divided by `size`.
        """

    def pooled(self) -> Vector | None:
        """The sum of all shares, if one machine has a quicker way than to add them up."""
        return None

    def finish(self, pooled: Vector) -> Outcome:
        """Payoffs that add up to `total`, from the sum of all shares."""
        return Outcome(pooled)

    def bounding_set(self, players: Sequence[int]) -> BoundingSet:
        """The claims of every proper coalition that holds one of these players."""
        raise NotImplementedError(f"{type(self).__name__} has no bounding sets")

    def claim_value(self, mask: int) -> float | None:
        """What a proper coalition may claim, if this party can see that."""
        return None

    # What follows is for the audit and for explanations. Peers call none of it.

    def replay(self) -> Outcome:
        """All the players' work, done in one place."""
        return self.finish(sum(map(self.share, range(self.size)), np.zeros(self.share_length)))

    def expected(self) -> tuple[Outcome, float]:
        """What honest peers arrive at, after any bargaining, and the scale of its rounding."""
        return self.replay(), self.scale

    def central(self) -> Vector:
        """The best answer that one machine can find, from which errors are measured."""
        return self.expected()[0].payoffs

    def problems(self, payoffs: Vector, expected: Outcome, allowed: float) -> Iterable[str]:
        """What is wrong with the payoffs by other evidence: a replay repeats the peers' faults."""
        return ()

    def start(self, payoffs: Vector) -> tuple[Vector, Sequence[Cut]]:
        """With no bargaining: the shares that these payoffs start from, and the claims between."""
        return payoffs, ()
