"""A tick worked out in one place, by a peer or by the coordinator, to hold others' figures against.

Three tolerances, in `Split.unit`, keep last bits from ever making an accusation. Whoever accuses
must see ten times the gap that convicts, and that is a thousand times what is let pass.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..sample import Vector
from ..solutions.coalitions import players_of
from ..solutions.core import nearest_point
from ..solutions.cuts import CorePoint, Cut
from ..splits.split import Outcome, Split
from ..wire.messages import Care, Claim, Report

CLOSE = 1e-9
"""Figures within this are the same."""
FALSE = 1e-6
"""A figure that is further off convicts whoever stated it."""
BLATANT = 1e-5
"""A peer accuses only beyond this."""

# In a game worth next to nothing, rounding is all that there is to see.
LEAST_UNIT = 1e-3


class Working:
    def __init__(self, split: Split, care: Care | None = None, own: Sequence[int] = ()) -> None:
        """A peer in a table market sees only the coalitions of `own`; `care` gives it the rest."""
        self.split = split
        self._given = care if care and care.shares else None
        self._own = own
        given = enumerate(care.shares if care else ())
        self._shares = {player: share for player, share in given if player not in own}

    def share(self, player: int) -> Vector:
        if player not in self._shares:
            self._shares[player] = self.split.share(player)
        return self._shares[player]

    def sum_of(self, players: Sequence[int]) -> Vector:
        if len(players) == self.split.size:
            return self._pooled
        return sum(map(self.share, players), np.zeros(self.split.share_length))

    @cached_property
    def outcome(self) -> Outcome:
        """Before any bargaining."""
        return self.split.finish(self._pooled)

    @cached_property
    def point(self) -> CorePoint:
        """The tick's answer."""
        split, target = self.split, self.outcome.payoffs
        if not split.bargains:
            return CorePoint(target, 0.0, ())
        players = self._own if self._given else range(split.size)
        seen = split.bounding_set(players) if players else None
        cuts = map(Cut._make, self._given_values.items())
        return nearest_point(target, split.total, split.scale, seen, cuts, self._stake)

    @cached_property
    def claims(self) -> tuple[Claim, ...]:
        """Those that bind the answer."""
        return tuple(Claim(*cut, players_of(cut.mask)[0]) for cut in self.point.binding)

    @cached_property
    def unit(self) -> float:
        """What gaps are measured in, before anyone is named."""
        return max(self._stake, LEAST_UNIT)

    def claim_value(self, mask: int) -> float | None:
        return self._given_values.get(mask, self.split.claim_value(mask))

    def report(self, job: int = 0, version: int = 0) -> Report:
        return Report(
            job,
            version,
            self.point.payoffs,
            scale=self._stake,
            epsilon=self.point.epsilon,
            standard_errors=self.outcome.standard_errors,
            error_estimate=self.outcome.error_estimate,
            claims=self.claims,
        )

    @cached_property
    def _pooled(self) -> Vector:
        pooled = None if self._given else self.split.pooled()
        if pooled is None:
            return np.sum([self.share(player) for player in range(self.split.size)], axis=0)
        return pooled

    @property
    def _stake(self) -> float:
        _ = self.outcome  # A split learns its scale as it works.
        return self._given.unit if self._given else self.split.unit

    @cached_property
    def _given_values(self) -> dict[int, float]:
        return {claim.mask: claim.value for claim in self._given.claims} if self._given else {}
