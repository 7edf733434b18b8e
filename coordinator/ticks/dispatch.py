"""The coordinator's side of the conversation: jobs, agendas and directories for each peer.

Nothing is sent again on a timer. Every heartbeat is answered with the agenda, and a peer asks for
the jobs on it that it lacks.
"""

from collections.abc import Iterable, Set

from ...protocol.games.table import own_view
from ...protocol.rules import Network, Rules
from ...protocol.splits import rule_of
from ...protocol.wire.messages import ERA_SHIFT, Agenda, Directory, Job, Send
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

    def issue(self, tick: Tick, present: Set[str], awaited: Set[str]) -> Attempt:
        attempt = self.attempts[self._horizon] = Attempt(self._horizon, tick, present, awaited)
        self._horizon += 1
        for name in present:
            self.remind(name, [attempt.job])
        return attempt

    def withdraw(self, attempt: Attempt) -> None:
        del self.attempts[attempt.job]
        self._horizon += 1
        for name in attempt.present:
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
            ours = [attempt for attempt in self.attempts.values() if name in attempt.present]
            jobs = tuple(attempt.job for attempt in ours)
            sends += [(name, self._job(a, name)) for a in ours if a.job in self._owed[name]]
            sends.append((name, Agenda(self._horizon, jobs, self._schedule.beat_s)))
        self._owed.clear()
        return sends

    def _job(self, attempt: Attempt, name: str) -> Job:
        tick, sample = attempt.tick, attempt.tick.sample
        assert sample is not None
        if sample.table is not None and not rule_of(tick.rules).sees_whole_table:
            player = sample.players.index(name) if name in sample.players else None
            sample = own_view(sample, player)
        return Job(
            attempt.job,
            tick.number,
            tick.members,
            sample,
            self._network,
            round_s=self._schedule.deadline_s / 4,
            absent=attempt.absent,
            checkpoint=self._checkpoints.get(name, tick, attempt.present),
            rules=None if tick.rules == self._rules else tick.rules,
        )
