"""The coordinator's side of the conversation: jobs, agendas and directories for each peer.

Nothing is sent again on a timer. Every heartbeat is answered with the agenda, and a peer asks for
the jobs on it that it lacks. A disputed job comes along until the peer has answered it.
"""

from collections.abc import Iterable, Mapping, Set
from typing import TypeVar

from msgspec.structs import replace

from ...protocol.games.table import own_view
from ...protocol.rules import Network, Rules
from ...protocol.splits import rule_of
from ...protocol.splits.sealed import SealedSplit
from ...protocol.wire.messages import ERA_SHIFT, Agenda, Care, Hello, Job, Send
from ...protocol.wire.sealed import SealedJob
from ..ledger.records import Tick
from .attempt import Attempt
from .checkpoints import Checkpoints
from .contacts import Contacts
from .schedule import Schedule
from .sealed_attempt import Draw, SealedAttempt

A = TypeVar("A", Attempt, SealedAttempt)


class Dispatch:
    def __init__(
        self,
        rules: Rules,
        network: Network,
        schedule: Schedule,
        checkpoints: Checkpoints,
        contacts: Contacts,
        era: int,
        draw: Draw,
    ) -> None:
        self.attempts: dict[int, Attempt | SealedAttempt] = {}
        self._contacts, self._draw = contacts, draw
        self._rules = rules
        self._network = network
        self._schedule = schedule
        self._checkpoints = checkpoints
        self._horizon = era << ERA_SHIFT
        self._owed: dict[str, set[int]] = {}
        """The peers due an agenda, each with the jobs to send along."""
        self._directory_held: dict[str, int] = {}

    def issue(
        self,
        tick: Tick,
        keys: Mapping[str, bytes],
        awaited: Set[str],
        care: Care | None = None,
        *,
        brief: bool = False,
    ) -> Attempt:
        """`keys` has the signing key of each member who takes part."""
        assert tick.sample is not None  # A skipped tick gets no job.
        job = Job(
            self._horizon,
            tick.number,
            tick.members,
            tick.sample,
            self._network,
            round_s=self._schedule.deadline_s / 4,
            absent=tuple(i for i, name in enumerate(tick.members) if name not in keys),
            rules=self._own_rules(tick),
            care=care,
            version=tick.version,
            brief=brief,
        )
        return self._open(Attempt(job, tick, keys, awaited))

    def issue_sealed(
        self, tick: Tick, split: SealedSplit, hellos: Mapping[str, Hello]
    ) -> SealedAttempt:
        number, rules = self._horizon, self._own_rules(tick)
        attempt = SealedAttempt(number, tick, split, hellos, self._network, rules, self._draw)
        self._contacts.newest = attempt
        return self._open(attempt)

    def dispute(self, attempt: SealedAttempt) -> None:
        if not attempt.is_disputed:
            attempt.is_disputed = True
            for name in attempt.keys:
                self.remind(name, [attempt.number])

    def withdraw(self, attempt: Attempt | SealedAttempt) -> None:
        del self.attempts[attempt.number]
        self._horizon += 1
        for name in attempt.keys:
            self.remind(name)

    def remind(self, name: str, jobs: Iterable[int] = ()) -> None:
        self._owed.setdefault(name, set()).update(job for job in jobs if job in self.attempts)

    def answer_hello(self, name: str, hello: Hello) -> None:
        self._directory_held[name] = hello.directory
        sealed = (one for one in self.attempts.values() if isinstance(one, SealedAttempt))
        self.remind(name, [one.number for one in sealed if one.lacks_answer_of(name)])

    def sends(self) -> list[Send]:
        sends: list[Send] = []
        for name in sorted(self._owed):
            jobs = {job: attempt for job, attempt in self.attempts.items() if name in attempt.keys}
            directory = self._contacts.directory(name, jobs.values())
            if self._directory_held.get(name) != directory.version:
                self._directory_held[name] = directory.version
                sends.append((name, directory))
            sends += [(name, self._job(jobs[job], name)) for job in jobs if job in self._owed[name]]
            sends.append((name, Agenda(self._horizon, tuple(jobs), self._schedule.beat_s)))
        self._owed.clear()
        return sends

    def _open(self, attempt: A) -> A:
        self.attempts[attempt.number] = attempt
        self._horizon += 1
        for name in attempt.keys:
            self.remind(name, [attempt.number])
        return attempt

    def _own_rules(self, tick: Tick) -> Rules | None:
        return None if tick.rules == self._rules else tick.rules

    def _job(self, attempt: Attempt | SealedAttempt, name: str) -> Job | SealedJob:
        if isinstance(attempt, SealedAttempt):
            return attempt.job_for(name)
        tick, sample = attempt.tick, attempt.job.sample
        if sample.table is not None and rule_of(tick.rules).hides_table:
            player = sample.players.index(name) if name in sample.players else None
            sample = own_view(sample, player)
        checkpoint = self._checkpoints.get(name, tick, attempt.keys.keys())
        return replace(attempt.job, sample=sample, checkpoint=checkpoint)
