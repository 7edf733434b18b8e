"""The coordinator's side of the conversation: jobs, agendas and directories for each peer.

Nothing is sent again on a timer. Every heartbeat is answered with the agenda, and a peer asks for
the jobs on it that it lacks.
"""

from collections.abc import Iterable, Mapping, Set

from msgspec.structs import replace

from ...protocol.games.table import own_view
from ...protocol.rules import Network, Rules
from ...protocol.splits import rule_of
from ...protocol.wire.messages import ERA_SHIFT, Agenda, Care, Directory, Job, Send
from ..ledger.records import Tick
from .attempt import Attempt
from .checkpoints import Checkpoints
from .schedule import Schedule


class Dispatch:
    def __init__(
        self,
        rules: Rules,
        network: Network,
        schedule: Schedule,
        checkpoints: Checkpoints,
        era: int,
    ) -> None:
        self.attempts: dict[int, Attempt] = {}
        self._rules = rules
        self._network = network
        self._schedule = schedule
        self._checkpoints = checkpoints
        self._horizon = era << ERA_SHIFT
        self._owed: dict[str, set[int]] = {}
        """The peers due an agenda, each with the jobs to send along."""
        self._directory_held: dict[str, int] = {}

    def issue(
        self, tick: Tick, keys: Mapping[str, bytes], awaited: Set[str], care: Care | None = None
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
            rules=None if tick.rules == self._rules else tick.rules,
            care=care,
            version=tick.version,
        )
        attempt = self.attempts[job.job] = Attempt(job, tick, keys, awaited)
        self._horizon += 1
        for name in keys:
            self.remind(name, [job.job])
        return attempt

    def withdraw(self, attempt: Attempt) -> None:
        del self.attempts[attempt.job.job]
        self._horizon += 1
        for name in attempt.keys:
            self.remind(name)

    def remind(self, name: str, jobs: Iterable[int] = ()) -> None:
        self._owed.setdefault(name, set()).update(job for job in jobs if job in self.attempts)

    def note_directory(self, name: str, version: int) -> None:
        self._directory_held[name] = version

    def sends(self, directory: Directory) -> list[Send]:
        sends: list[Send] = []
        for name in sorted(self._owed):
            if self._directory_held.get(name) != directory.version:
                self._directory_held[name] = directory.version
                sends.append((name, directory))
            jobs = tuple(job for job, attempt in self.attempts.items() if name in attempt.keys)
            owed = (self.attempts[job] for job in jobs if job in self._owed[name])
            sends += [(name, self._job(attempt, name)) for attempt in owed]
            sends.append((name, Agenda(self._horizon, jobs, self._schedule.beat_s)))
        self._owed.clear()
        return sends

    def _job(self, attempt: Attempt, name: str) -> Job:
        tick, sample = attempt.tick, attempt.job.sample
        if sample.table is not None and rule_of(tick.rules).hides_table:
            player = sample.players.index(name) if name in sample.players else None
            sample = own_view(sample, player)
        checkpoint = self._checkpoints.get(name, tick, attempt.keys.keys())
        return replace(attempt.job, sample=sample, checkpoint=checkpoint)
