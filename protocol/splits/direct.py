"""A rule that is one function, from a tick's game to its payoffs. A user's own rule is one.

The players take turns, a tick each, to call it. That player's share is the answer and the others'
are zero, so all peers report the very same figures, whatever their processors or solvers. The
others call it too, but only to check.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..games.game import Game
from ..rules import MAX_TABLE_PLAYERS
from ..sample import Sample, Vector
from .rule import SharingRule
from .split import Split

# Each peer is sent the whole of a table market's table, which is 512 KiB at this size.
MAX_SENT_TABLE_PLAYERS = 16


class DirectSplit(Split):
    rule: "DirectRule"
    _answer: Vector | None = None

    def share(self, player: int) -> Vector:
        if player != self.tick % self.size:
            return np.zeros(self.size)
        if self._answer is None:
            self._answer = self.rules.sign * self.rule.payoffs(self.game, self.sample)
            self.scale = max(self.scale, float(np.abs(self._answer).max()))
        return self._answer

    def pooled(self) -> Vector:
        return self.share(self.tick % self.size)


class DirectRule(SharingRule, ABC):
    """A new rule needs only `payoffs`."""

    split = DirectSplit
    sees_whole_table = True

    @abstractmethod
    def payoffs(self, game: Game, sample: Sample) -> Vector:
        """What each of `sample.players` gets or, in a cost game, pays."""

    def obstacle(self, member_count: int) -> str | None:
        if self.game_class.subject == "coalitions":
            limit, cause = MAX_SENT_TABLE_PLAYERS, "sends each peer the whole table"
        elif self.needs_table:
            limit, cause = MAX_TABLE_PLAYERS, "needs the value of every coalition"
        else:
            return None
        if member_count <= limit:
            return None
        return (
            f'solution = "{self.rules.solution}" {cause}, which limits it to {limit} members, and '
            f"this market has {member_count:,}; choose another, or list fewer under `members`"
        )
