"""Constraints consensus: the peers find the core point nearest a target that they all hold.

Each peer solves the problem with its own coalitions and the claims it has been told, and tells
its neighbours the few claims that bind its answer. Its problem is a relaxation of the whole one,
so once all hold the same point, that point meets every claim and none nearer can.
"""

from functools import cached_property

from ..protocol.checks.working import CLOSE
from ..protocol.sample import Vector
from ..protocol.solutions.core import nearest_point, solver_unit
from ..protocol.solutions.cuts import BoundingSet, CorePoint, Cut
from ..protocol.wire.messages import Claim, Claims
from ..protocol.wire.packing import MalformedError
from .job import JobView

# Both are well inside the coordinator's test of agreement. What the peers have settled on by the
# first must pass the second.
_TOLERANCE = 1e-12
_STABLE = 1e-11
# Honest jobs meet a few hundred.
_MAX_CLAIMS = 5_000


class Bargain:
    def __init__(self, view: JobView) -> None:
        self._view = view
        self._known: dict[int, Claim] = {}
        self._unchecked: list[Claim] = []
        self._own = view.split.bounding_set(view.duties) if view.duties else None
        self.was_lied_to = False
        self.point: CorePoint | None = None
        self.binding: tuple[Claim, ...] = ()

    def receive(self, message: Claims) -> None:
        size = self._view.split.size
        for claim in message.claims:
            proper = claim.mask < (1 << size) - 1
            if not (proper and claim.owner < size and claim.mask >> claim.owner & 1):
                raise MalformedError("a claim for a coalition that its owner is not in")
            if self._is_news(claim.mask, claim.value):
                claim = self._looked_up(claim)
            if self._is_news(claim.mask, claim.value):
                if len(self._known) >= _MAX_CLAIMS:
                    raise MalformedError("too many claims")
                self._known[claim.mask] = claim
                self._unchecked.append(claim)

    def improve(self, target: Vector) -> bool:
        """Solve again if a new claim is not met, and say whether that was so."""
        split = self._view.split
        unchecked, self._unchecked = self._unchecked, []
        if self.point is not None and self._meets(self.point, unchecked):
            return False
        cuts = [Cut(claim.mask, claim.value) for claim in self._known.values()]
        scale = max([split.scale, *(abs(cut.value) for cut in cuts)])
        self.point = nearest_point(target, split.total, scale, self._own, cuts, split.unit)
        for mask, value in self.point.binding:
            if self._is_news(mask, value):
                self._known[mask] = Claim(mask, value, self._view.owner_of(mask))
        self.binding = tuple(self._known[cut.mask] for cut in self.point.binding)
        return True

    def is_stable(self) -> bool:
        """Whether no coalition at all objects. With true claims, the point is then the answer."""
        assert self.point is not None
        slack = self.point.epsilon + _STABLE * self._unit
        return not self._everyones.violated(self.point.payoffs, slack, 1)

    def go_alone(self) -> None:
        """Wait no longer for claims that we can look up."""
        self._own, self.point = self._everyones, None

    @cached_property
    def _everyones(self) -> BoundingSet:
        return self._view.split.bounding_set(range(self._view.split.size))

    @property
    def _unit(self) -> float:
        return solver_unit(self._view.split.scale, self._view.split.unit)

    def _looked_up(self, claim: Claim) -> Claim:
        """At our own figure, if we have one, so that we never answer for another's."""
        split = self._view.split
        if (value := split.claim_value(claim.mask)) is None:
            return claim
        self.was_lied_to |= abs(claim.value - value) > CLOSE * split.unit
        return Claim(claim.mask, value, claim.owner)

    def _is_news(self, mask: int, value: float) -> bool:
        # Should two peers value a coalition differently, all go by the higher figure.
        return mask not in self._known or value > self._known[mask].value

    def _meets(self, point: CorePoint, claims: list[Claim]) -> bool:
        payoffs = list(enumerate(point.payoffs.tolist()))
        slack = point.epsilon + _TOLERANCE * self._unit
        return all(
            sum(payoff for i, payoff in payoffs if claim.mask >> i & 1) >= claim.value - slack
            for claim in claims
        )
