"""A member's state machine. It keeps up with the coordinator's agenda and runs a tracker a job.

It holds nothing that outlives a job, so a restarted peer is as good as one that never stopped.
"""

import math
import secrets
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

from msgspec.structs import replace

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
    ERA_SHIFT,
    JOB_RULES,
    Agenda,
    Ask,
    Claims,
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

View = JobView | SealedView
Splitter = Callable[[Job | SealedJob], Split]
Teller = Callable[[View, list[Send]], list[Send]]

# The coordinator keeps far fewer open; the rest is room for those whose end we have not heard of.
_MAX_JOBS = 64
# A neighbour may get a job before we do. What does not fit here is asked for again.
_MAX_EARLY = 256
_FIRST_BEAT_S = 0.1


class RefusedError(RunError):
    """The coordinator will not have this peer, and has said why."""


@dataclass
class _Work:
    job: Job | SealedJob
    view: View | None = None
    tracker: Tracker | None = None
    failure: Failure | None = None
    inbox: list[tuple[str, Gossip]] = field(default_factory=list)
    progress: int = -1
    retry_at_s: float = 0.0
    retry_after_s: float = 0.0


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
        self._agenda = Agenda(0, (), _FIRST_BEAT_S)
        self._work: dict[int, _Work] = {}
        self._set_aside: dict[int, _Work] = {}
        """Sealed jobs that an agenda of another era ended. If that was only a late frame, they
        come again, and the peer still answers for what it said in them."""
        self._early: deque[tuple[str, Gossip]] = deque(maxlen=_MAX_EARLY)
        self._wanted: set[int] = set()
        self._declined: deque[int] = deque(maxlen=_MAX_JOBS)
        """Jobs for this peer as it was before it restarted. Asking again would bring the same."""
        self._versions = count(1)
        self._beat_at_s = 0.0
        self._unanswered = 0
        self._busy = False

    @property
    def wake_at_s(self) -> float:
        return min([self._beat_at_s, *(work.retry_at_s for work in self._work.values())])

    @property
    def beat_s(self) -> float:
        return self._agenda.beat_s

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
            self._take_gossip(sender, message)
            return
        match message:
            case Agenda():
                self._take_agenda(message)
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
        for work in self._work.values():
            if work.inbox or now_s >= work.retry_at_s:
                sends += self._attend(work, now_s)
        if wanted := self._wanted.difference(self._work, self._declined):
            sends.append((COORDINATOR, Ask(tuple(sorted(wanted)))))
        self._wanted.clear()
        if now_s >= self._beat_at_s:
            sends.append((COORDINATOR, self.hello(busy=self._busy)))
            self._beat_at_s = now_s + self.beat_s
            self._unanswered += 1
            self._busy = False
        return sends

    def _take_agenda(self, agenda: Agenda) -> None:
        if self._same_era(agenda.horizon) and agenda.horizon < self._agenda.horizon:
            return
        self._agenda = agenda
        for job, work in self._work.items():
            if isinstance(work.job, SealedJob) and not self._same_era(job):
                self._set_aside = dict(list(self._set_aside.items())[-_MAX_JOBS:]) | {job: work}
        self._work = {
            job: work
            for job, work in self._work.items()
            if self._same_era(job) and not self._is_over(job)
        }
        self._wanted.update(agenda.jobs[:_MAX_JOBS])

    def _take_job(self, job: Job | SealedJob) -> None:
        if work := self._set_aside.pop(job.job, None):
            self._work[job.job] = work
        is_sealed = isinstance(job, SealedJob)
        if is_sealed and job.mask_key != self._mask_keys.key:
            self._declined.append(job.job)
            self.dropped["stale"] += 1
        elif is_sealed and job.totals is not None and job.job in self._work:
            self._take_dispute(self._work[job.job], job)
        elif job.job in self._work or self._is_over(job.job) or len(self._work) >= _MAX_JOBS:
            self.dropped["stale"] += 1
        else:
            self._take_new_job(job)

    def _take_dispute(self, work: _Work, job: SealedJob) -> None:
        if isinstance(work.job, SealedJob) and work.job.totals is None:
            work.job, work.retry_at_s = replace(work.job, totals=job.totals), 0.0
            if isinstance(work.view, SealedView):
                work.view.job = work.job

    def _take_new_job(self, job: Job | SealedJob) -> None:
        if job.tick >= self._newest[0]:
            if self._newest[1] and isinstance(job, Job):
                self.on_unsealed(job.tick)
            self._newest = job.tick, isinstance(job, SealedJob)
        failure = None
        try:
            if isinstance(job, SealedJob):
                check_sealed_job(job, self.name, self._rules_of(job), self._game)
            else:
                check_job(job, self.name, self._rules_of(job), self._game)
        except InputError as error:
            failure = Failure(job.job, f"{self.name}: {error}"[:2_000])
        inbox = [entry for entry in self._early if entry[1].job == job.job]
        self._work[job.job] = _Work(job, failure=failure, inbox=inbox)
        waiting = (e for e in self._early if e[1].job != job.job and not self._is_over(e[1].job))
        self._early = deque(waiting, maxlen=_MAX_EARLY)

    def _take_gossip(self, sender: str, message: Gossip) -> None:
        if work := self._work.get(message.job):
            work.inbox.append((sender, message))
        elif self._is_over(message.job):
            self.dropped["stale"] += 1
        else:
            self._early.append((sender, message))
            # A neighbour has had time to get stuck on this job, so ours was probably lost.
            if (isinstance(message, Claims) or message.again) and len(self._wanted) < _MAX_JOBS:
                self._wanted.add(message.job)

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

    def _same_era(self, job: int) -> bool:
        return job >> ERA_SHIFT == self._agenda.horizon >> ERA_SHIFT

    def _is_over(self, job: int) -> bool:
        return self._same_era(job) and job < self._agenda.horizon and job not in self._agenda.jobs

    def _attend(self, work: _Work, now_s: float) -> list[Send]:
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

    def _track(self, work: _Work, now_s: float) -> list[Send]:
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
