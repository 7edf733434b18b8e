"""A member's state machine. It keeps up with the coordinator's agenda and runs a tracker a job.

It holds nothing that outlives a job, so a restarted peer is as good as one that never stopped.
"""

import math
import secrets
from collections import Counter
from collections.abc import Callable
from itertools import count

from ..protocol.errors import InputError, RunError
from ..protocol.games import Game
from ..protocol.rules import Rules
from ..protocol.sealed.masks import SECRET_BYTES, MaskKeys
from ..protocol.splits import split_tick
from ..protocol.splits.games import Games
from ..protocol.splits.split import Split
from ..protocol.wire.codec import VersionError
from ..protocol.wire.messages import (
    COORDINATOR,
    JOB_RULES,
    Agenda,
    Ask,
    Directory,
    Failure,
    Gossip,
    Hello,
    Job,
    Message,
    Refusal,
    Send,
)
from ..protocol.wire.packing import MalformedError
from ..protocol.wire.sealed import SealedJob
from ..protocol.wire.signing import Signer
from .careful import CarefulTracker
from .exact import ExactTracker
from .job import JobView, Tracker, check_job, check_rules
from .online import IncrementalTracker, OnlineTracker
from .operators import Operator, load_operator
from .sealed import SealedTracker, SealedView, check_sealed_job
from .workload import View, Work, Workload

Splitter = Callable[[Job | SealedJob], Split]
Teller = Callable[[View, list[Send]], list[Send]]


class RefusedError(RunError):
    """The coordinator will not have this peer, and has said why."""


class Agent:
    def __init__(
        self,
        name: str,
        rules: Rules,
        game: Game,
        *,
        incarnation: int,
        address: str = "",
        operator: Operator | None = None,
        games: Games | None = None,
        signer: Signer | None = None,
        mask_keys: MaskKeys | None = None,
    ) -> None:
        """`rules` hold unless a job brings its own. Without `games`, none of those loads code."""
        self.name = name
        self.dropped: Counter[str] = Counter()
        self.directory = Directory(0, ())
        self.features = [JOB_RULES]
        self.heard_at_s = -math.inf
        """When the coordinator last spoke."""
        self.splitter: Splitter = self._split
        """Cuts up a job's game. Fault injection wraps it to make a liar."""
        self.teller: Teller = lambda view, sends: sends
        """Likewise, this sees what is about to be signed and sent."""
        self.on_failure: Callable[[int, str], None] = lambda tick, reason: None
        self.on_unsealed: Callable[[int], None] = lambda tick: None
        """A public tick has come after a sealed one."""
        self.watcher: Callable[[View, list[Send]], None] = lambda view, sends: None
        """Sees what the `teller` does, for the member's own records."""
        self.signer = signer or Signer(secrets.token_bytes(32))
        self._mask_keys = mask_keys or MaskKeys(secrets.token_bytes(SECRET_BYTES))
        self._rules = rules
        self._game, self._games = game, games or Games(rules, game)
        self._rules_met = rules
        self._newest = -1, rules.is_sealed
        """The highest tick so far, and whether it was sealed."""
        self._incarnation = incarnation
        self._address = address
        self._operator = operator or load_operator(rules)
        self._workload = Workload()
        self._versions = count(1)
        self._beat_at_s = 0.0
        self._unanswered = 0
        self._busy = False

    @property
    def wake_at_s(self) -> float:
        in_hand = self._workload.in_hand.values()
        return min([self._beat_at_s, *(work.retry_at_s for work in in_hand)])

    @property
    def beat_s(self) -> float:
        return self._workload.agenda.beat_s

    def hello(self, *, busy: bool) -> Hello:
        refused = self.dropped.total() - self.dropped["stale"]
        return Hello(
            self._incarnation,
            self._address,
            self.directory.version,
            self._unanswered,
            refused,
            busy,
            tuple(self.features),
            self.signer.key,
            self._mask_keys.key,
        )

    def receive(self, sender: str, message: Message, now_s: float) -> None:
        if sender != COORDINATOR:
            if not isinstance(message, Gossip):
                raise MalformedError("a neighbour spoke as the coordinator")
            if not self._workload.take_gossip(sender, message):
                self.dropped["stale"] += 1
            return
        match message:
            case Agenda():
                self._workload.take_agenda(message)
            case Job() | SealedJob():
                self._take_job(message)
            case Directory():
                if not self.directory.version:
                    self._beat_at_s = now_s
                self.directory = message
            case Refusal():
                self._take_refusal(message)
                return
            case _:
                raise MalformedError("the coordinator spoke as a peer")
        self.heard_at_s, self._unanswered = now_s, 0

    def reject(self, sender: str, error: MalformedError) -> None:
        never_welcomed = self.heard_at_s == -math.inf
        if sender == COORDINATOR and isinstance(error, VersionError) and never_welcomed:
            raise RefusedError(f"cannot work with the coordinator: {error}")

    def poll(self, now_s: float) -> list[Send]:
        sends: list[Send] = []
        for work in self._workload.in_hand.values():
            if work.inbox or now_s >= work.retry_at_s:
                sends += self._attend(work, now_s)
        if wanted := self._workload.pop_wanted():
            sends.append((COORDINATOR, Ask(wanted)))
        if now_s >= self._beat_at_s:
            sends.append((COORDINATOR, self.hello(busy=self._busy)))
            self._beat_at_s = now_s + self.beat_s
            self._unanswered += 1
            self._busy = False
        return sends

    def _take_job(self, job: Job | SealedJob) -> None:
        if isinstance(job, SealedJob) and job.mask_key != self._mask_keys.key:
            self._workload.decline(job.job)  # It is for this peer as it was before it restarted.
        elif self._workload.take_job(job, self._check):
            self._note_privacy(job)
            return
        self.dropped["stale"] += 1

    def _check(self, job: Job | SealedJob) -> Failure | None:
        try:
            if isinstance(job, SealedJob):
                check_sealed_job(job, self.name, self._rules_of(job), self._game)
            else:
                check_job(job, self.name, self._rules_of(job), self._game)
        except InputError as error:
            return Failure(job.job, f"{self.name}: {error}"[:2_000])
        return None

    def _note_privacy(self, job: Job | SealedJob) -> None:
        newest_tick, was_sealed = self._newest
        if job.tick >= newest_tick:
            if was_sealed and isinstance(job, Job):
                self.on_unsealed(job.tick)
            self._newest = job.tick, isinstance(job, SealedJob)

    def _take_refusal(self, refusal: Refusal) -> None:
        differences = "".join(
            f"\n  {key}: {ours!r} here, {theirs!r} at the coordinator"
            for key, ours, theirs in self._rules.differences(refusal.rules or self._rules)
        )
        # A refusal can answer a stray frame that only seemed to be ours.
        if refusal.member == self.name and (differences or refusal.rules is None):
            raise RefusedError(
                f"the coordinator refused {self.name!r}: {refusal.reason}{differences}"
            )

    def _attend(self, work: Work, now_s: float) -> list[Send]:
        overdue = now_s >= work.retry_at_s
        sends: list[Send] = []
        if work.failure is None:
            try:
                sends = self._track(work, now_s)
            except Exception as error:
                # Whatever a job's numbers do to a solver ends that job, and never the peer.
                reason = str(error) if isinstance(error, RunError) else f"{self.name}: {error!r}"
                work.failure, overdue = Failure(work.job.job, reason[:2_000]), True
                self.on_failure(work.job.tick, work.failure.reason)
        work.inbox.clear()
        if work.failure and overdue:
            work.retry_at_s = now_s + self.beat_s
            return [(COORDINATOR, work.failure)]
        return sends

    def _track(self, work: Work, now_s: float) -> list[Send]:
        view = work.view = work.view or self._view(work.job)
        tracker = work.tracker = work.tracker or self._start(view)
        for sender, message in work.inbox:
            try:
                tracker.receive(view.members.index(sender), message)
            except (MalformedError, ValueError):
                self.dropped["malformed"] += 1
        sends = tracker.advance()
        beat_s = self.beat_s
        if tracker.progress != work.progress:
            work.progress, work.retry_after_s, self._busy = tracker.progress, beat_s / 4, True
        elif now_s >= work.retry_at_s:
            sends += tracker.retry(now_s)
            work.retry_after_s = min(1.5 * work.retry_after_s, beat_s)
        else:
            return self._signed(view, sends)
        work.retry_at_s = now_s + work.retry_after_s
        return self._signed(view, sends)

    def _signed(self, view: View, sends: list[Send]) -> list[Send]:
        self.watcher(view, sends)
        return [(to, view.signed(to, said, self.signer)) for to, said in self.teller(view, sends)]

    def _rules_of(self, job: Job | SealedJob) -> Rules:
        if job.rules and job.rules != self._rules_met:
            check_rules(job.rules, self._rules, len(job.sample.players))
            self._games(job.rules)
            self._rules_met = job.rules
        return job.rules or self._rules

    def _split(self, job: Job | SealedJob) -> Split:
        rules = job.rules or self._rules
        return split_tick(rules, self._games(rules), job.sample, job.tick)

    def _view(self, job: Job | SealedJob) -> View:
        split = self.splitter(job)
        return JobView(job, self.name, split) if isinstance(job, Job) else SealedView(job, split)

    def _start(self, view: View) -> Tracker:
        if isinstance(view, SealedView):
            return SealedTracker(view, self._mask_keys)
        job, rules = view.job, view.split.rules
        is_ours = job.rules is None or rules.tracking.operator
        operator = self._operator if is_ours else load_operator(rules)
        match rules.tracking.method:
            case "exact":
                return (CarefulTracker if job.care else ExactTracker)(view, self._versions)
            case "online":
                return OnlineTracker(view, rules, operator, self._versions)
            case "incremental":
                return IncrementalTracker(view, rules, operator, self._versions)
