"""The jobs that a peer has in hand, kept in step with the coordinator's agenda."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec.structs import replace

from ..protocol.wire.messages import ERA_SHIFT, Agenda, Claims, Failure, Gossip, Job
from ..protocol.wire.sealed import SealedJob
from .job import JobView, Tracker
from .sealed import SealedView

View = JobView | SealedView
Check = Callable[[Job | SealedJob], Failure | None]

# The coordinator keeps far fewer open; the rest is room for those whose end we have not heard of.
_MAX_JOBS = 64
# A neighbour may get a job before we do. What does not fit here is asked for again.
_MAX_EARLY = 256
_FIRST_BEAT_S = 0.1


@dataclass
class Work:
    job: Job | SealedJob
    view: View | None = None
    tracker: Tracker | None = None
    failure: Failure | None = None
    inbox: list[tuple[str, Gossip]] = field(default_factory=list)
    progress: int = -1
    retry_at_s: float = 0.0
    retry_after_s: float = 0.0

    def take_dispute(self, totals: tuple[bytes, ...]) -> None:
        if isinstance(self.job, SealedJob) and self.job.totals is None:
            self.job, self.retry_at_s = replace(self.job, totals=totals), 0.0
            if isinstance(self.view, SealedView):
                self.view.job = self.job


class Workload:
    def __init__(self) -> None:
        self.agenda = Agenda(0, (), _FIRST_BEAT_S)
        self.in_hand: dict[int, Work] = {}
        self._set_aside: dict[int, Work] = {}
        """Sealed jobs that an agenda of another era ended. If that was only a late frame, they
        come again, and the peer still answers for what it said in them."""
        self._early: deque[tuple[str, Gossip]] = deque(maxlen=_MAX_EARLY)
        self._wanted: set[int] = set()
        self._declined: deque[int] = deque(maxlen=_MAX_JOBS)

    def take_agenda(self, agenda: Agenda) -> None:
        if self._same_era(agenda.horizon) and agenda.horizon < self.agenda.horizon:
            return
        self.agenda = agenda
        for job, work in self.in_hand.items():
            if isinstance(work.job, SealedJob) and not self._same_era(job):
                self._set_aside = dict(list(self._set_aside.items())[-_MAX_JOBS:]) | {job: work}
        self.in_hand = {
            job: work
            for job, work in self.in_hand.items()
            if self._same_era(job) and not self._is_over(job)
        }
        self._wanted.update(agenda.jobs[:_MAX_JOBS])

    def take_job(self, job: Job | SealedJob, check: Check) -> bool:
        """False if it is over, or has come before. If `check` raises, the job is not taken."""
        if work := self._set_aside.pop(job.job, None) or self.in_hand.get(job.job):
            self.in_hand[job.job] = work
            if isinstance(job, SealedJob) and job.totals is not None:
                work.take_dispute(job.totals)
            return False
        if self._is_over(job.job) or len(self.in_hand) >= _MAX_JOBS:
            return False
        inbox = [entry for entry in self._early if entry[1].job == job.job]
        self.in_hand[job.job] = Work(job, failure=check(job), inbox=inbox)
        waiting = (e for e in self._early if e[1].job != job.job and not self._is_over(e[1].job))
        self._early = deque(waiting, maxlen=_MAX_EARLY)
        return True

    def decline(self, job: int) -> None:
        """Asking for it would only bring the same again."""
        self._declined.append(job)

    def take_gossip(self, sender: str, message: Gossip) -> bool:
        """False if its job is over."""
        if work := self.in_hand.get(message.job):
            work.inbox.append((sender, message))
        elif self._is_over(message.job):
            return False
        else:
            self._early.append((sender, message))
            # A neighbour has had time to get stuck on this job, so ours was probably lost.
            if (isinstance(message, Claims) or message.again) and len(self._wanted) < _MAX_JOBS:
                self._wanted.add(message.job)
        return True

    def pop_wanted(self) -> tuple[int, ...]:
        """The jobs to ask for."""
        wanted, self._wanted = self._wanted.difference(self.in_hand, self._declined), set()
        return tuple(sorted(wanted))

    def _same_era(self, job: int) -> bool:
        return job >> ERA_SHIFT == self.agenda.horizon >> ERA_SHIFT

    def _is_over(self, job: int) -> bool:
        return self._same_era(job) and job < self.agenda.horizon and job not in self.agenda.jobs
