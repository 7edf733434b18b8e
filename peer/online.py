"""The tracking methods: a fixed number of rounds a tick, from where the last tick left off.

Proposals have a place for every member, so they carry over when somebody sits a tick out.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..protocol.rules import Rules
from ..protocol.sample import Vector
from ..protocol.solutions.core import project
from ..protocol.solutions.cuts import BoundingSet, Cut
from ..protocol.wire.messages import COORDINATOR, Checkpoint, Claim, Gossip, Report, Send
from .job import JobView
from .operators import Operator, Step, step_size
from .rounds import Rounds

# A peer with no neighbours never waits, and must still find time for its heartbeat.
_ROUNDS_AT_ONCE = 1_000
# The claims that bound a projection go to the audit, so long as their masks fit an integer.
_CLAIMS_REPORTED = 200
_MASK_BITS = 64


class OnlineTracker:
    """The paper's iteration: mix with the neighbours, then apply the peer's own operator."""

    def __init__(
        self, view: JobView, rules: Rules, operator: Operator, versions: Iterator[int]
    ) -> None:
        self._view = view
        self._rules = rules
        self._operator = operator
        self._versions = versions
        self._players = np.array(view.member_of)
        self._binding: tuple[Cut, ...] = ()
        self._claims: dict[tuple[int, float], Claim] = {}
        checkpoint = view.job.checkpoint
        self._steps = checkpoint.steps if checkpoint else 0
        self._proposal = checkpoint.proposal if checkpoint else self._first_proposal()
        remembered = checkpoint.memory if checkpoint else None
        self._previous = self._proposal if remembered is None else remembered
        self._rounds = Rounds(view, view.job.tick * rules.tracking.rounds)
        self._unsent = self._rounds.propose(self._proposal)
        self._report: Report | None = None
        self.progress = 0

    def receive(self, member: int, message: Gossip) -> None:
        self._rounds.receive(member, message)

    def advance(self) -> list[Send]:
        sends, self._unsent = self._unsent, []
        for _ in range(_ROUNDS_AT_ONCE):
            if self._report or (mixed := self._rounds.mix()) is None:
                break
            self._previous, self._proposal = self._proposal, self._update(mixed)
            self._steps += 1
            self.progress += 1
            if self._rounds.round < self._rules.tracking.rounds:
                sends += self._rounds.propose(self._proposal)
            else:
                self._report = self._make_report()
                sends.append((COORDINATOR, self._report))
        return sends + self._rounds.answers()

    def retry(self, now_s: float) -> list[Send]:
        return [(COORDINATOR, self._report)] if self._report else self._rounds.retry(now_s)

    def _first_proposal(self) -> Vector:
        """All of v(N) for ourselves; a peer that does not play proposes equal parts."""
        ours = self._players == self._view.me
        weights = ours if ours.any() else ~ours
        return self._over_members(self._view.split.total * weights / weights.sum())

    def _update(self, mixed: Vector) -> Vector:
        if not self._view.duties:
            return mixed
        job = self._view.job
        step = Step(
            member=job.members[self._view.me],
            players=job.sample.players,
            mixed=mixed[self._players],
            own=self._proposal[self._players],
            previous=self._previous[self._players],
            marginal=lambda: self._marginal,
            project=self._project,
            total=self._view.split.total,
            alpha=step_size(self._rules, self._steps),
            gamma=self._rules.tracking.gamma,
            count=self._steps,
        )
        return self._over_members(self._operator(step))

    def _contributors(self) -> int:
        return len(set(self._view.worker_of.values()))

    @cached_property
    def _marginal(self) -> Vector:
        """m̂_i, or for a stand-in the multiple of its shares that keeps the peers' mean at φ."""
        view, size = self._view, self._view.split.size
        ours = sum((share.vector[:size] for share in view.shares), np.zeros(size))
        marginal = ours * (view.make_up * self._contributors())
        marginal.flags.writeable = False
        return marginal

    @cached_property
    def _bounding_set(self) -> BoundingSet:
        return self._view.split.bounding_set(self._view.duties)

    def _project(self, point: Vector) -> Vector:
        own, split = self._bounding_set, self._view.split
        projection = project(point, split.total, split.scale, own, self._binding)
        self._binding = projection.binding
        for mask, value in projection.binding:
            if (mask, value) not in self._claims and len(self._claims) < _CLAIMS_REPORTED:
                self._claims[mask, value] = Claim(mask, value, self._view.owner_of(mask))
        return projection.payoffs

    def _over_members(self, vector: Vector) -> Vector:
        spread = np.zeros(len(self._view.job.members))
        spread[self._players] = vector
        return spread

    def _checkpoint(self) -> Checkpoint:
        # Only some updates read x_i^(k−1).
        tracking = self._rules.tracking
        previous = self._previous if tracking.gamma or tracking.operator else None
        return Checkpoint(self._proposal, previous, self._steps)

    def _make_report(self) -> Report:
        return Report(
            self._view.job.job,
            next(self._versions),
            payoffs=self._proposal[self._players],
            shares=() if self._rules.solution == "core" else self._view.shares,
            claims=tuple(self._claims.values()) if len(self._players) < _MASK_BITS else (),
            checkpoint=self._checkpoint(),
            silent=tuple(sorted(self._rounds.silent)),
        )


class IncrementalTracker(OnlineTracker):
    """Dynamic average consensus: x_i ← Σ w_ij x_j + (m̂_i now − m̂_i before), from x_i = m̂_i.

    Mixing keeps Σ x_i, so the proposals' mean is always the Shapley value. A one-sided exchange
    would spoil that for good; the coordinator then withholds the checkpoints, and all start afresh.
    """

    def _first_proposal(self) -> Vector:
        return self._over_members(self._marginal)

    def _update(self, mixed: Vector) -> Vector:
        before = self._view.job.checkpoint
        if before is None or before.memory is None or self._rounds.round > 1:
            return mixed
        return mixed + (self._over_members(self._marginal) - before.memory)

    def _contributors(self) -> int:
        return len(self._view.present)

    def _checkpoint(self) -> Checkpoint:
        return Checkpoint(self._proposal, self._over_members(self._marginal), self._steps)
