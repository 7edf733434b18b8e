"""Who is there, and where: the failure detector and the directory.

A wrong suspicion costs time but never money, since it only makes a tick provisional. But each
one restarts the open jobs, so on links that lose in bursts a fixed timeout would let none finish.
A peer that turns out to have been alive is therefore given longer the next time.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ...protocol.wire.addresses import complete_address
from ...protocol.wire.messages import ERA_SHIFT, Contact, Directory, Hello
from ..ledger.records import PresenceKind
from .schedule import BEATS_PER_SILENCE, Schedule

# Late frames of a restarted peer account for a few turns; only two processes make this many.
_TURNS_OF_TWINS = 10
_MOST_LEEWAY = 4
# Leeway is kept for this many silences after the last wrong suspicion.
_LEEWAY_LASTS = 1_000


@dataclass
class Attendance:
    hello: Hello | None = None
    address: str = ""
    heard_s: float = -math.inf
    up_as: int | None = None
    """Its incarnation when it was last up."""
    replaced: int | None = None
    turns: int = 0
    """How often it has gone back to the incarnation that it had `replaced`."""
    leeway: int = 1
    """How many times the usual silence it is allowed."""
    leeway_ends_s: float = math.inf


class Presence:
    def __init__(
        self,
        keys: Mapping[str, str],
        schedule: Schedule,
        era: int,
        hosts: Mapping[str, str],
        now_s: float,
    ) -> None:
        """`keys` has every member's public key, and `hosts` where each is seen to connect from."""
        self.members = {name: Attendance() for name in keys}
        self.up: set[str] = set()
        self.changes = 0
        """Rises whenever the jobs in hand no longer fit those who are there."""
        self.news: list[tuple[PresenceKind, str]] = []
        """What has happened, and to whom; for the `TickMachine` to take."""
        self.arrival_s = now_s
        self.review_at_s = now_s
        self._keys = keys
        self._schedule = schedule
        self._hosts = hosts
        self._version = (era << ERA_SHIFT) + 1
        self._directory: Directory | None = None

    @property
    def directory(self) -> Directory:
        if self._directory is None:
            self._directory = Directory(self._version, self.contacts(self._keys))
        return self._directory

    def contacts(self, names: Iterable[str]) -> tuple[Contact, ...]:
        keyed = (name for name in names if self._keys[name])
        return tuple(Contact(name, self._keys[name], self.members[name].address) for name in keyed)

    def greet(self, name: str, hello: Hello, now_s: float) -> None:
        member = self.members[name]
        address = complete_address(hello.address, self._hosts.get(name, ""))
        if address != member.address:
            member.address, self._directory = address, None
            self._version += 1
        if member.hello and member.hello.incarnation != hello.incarnation and name in self.up:
            self._note_restart(name, hello.incarnation, member.hello.incarnation)
        member.hello = hello
        if self.hear(name, now_s) and name not in self.up:
            self.up.add(name)
            self.arrival_s = now_s
            self.changes += 1
            if member.up_as is not None:
                self._note("back", name)
            if member.up_as == hello.incarnation:
                member.leeway = min(2 * member.leeway, _MOST_LEEWAY)
                member.leeway_ends_s = now_s + _LEEWAY_LASTS * self._schedule.silence_s
        if name in self.up:
            member.up_as = hello.incarnation

    def hear(self, name: str, now_s: float) -> bool:
        """A sign of life counts only from a peer that hears us too, and knows its neighbours."""
        member = self.members[name]
        hello = member.hello
        if hello is None or not hello.directory or hello.unanswered >= BEATS_PER_SILENCE:
            return False
        member.heard_s = now_s
        return True

    def review(self, now_s: float) -> None:
        if now_s < self.review_at_s:
            return
        # If this review is late, it was we who were not listening.
        late_s = now_s - self.review_at_s
        self.review_at_s = now_s + self._schedule.beat_s
        for name, member in self.members.items():
            member.heard_s = min(member.heard_s + late_s, now_s)
            if now_s > member.leeway_ends_s:
                member.leeway = 1
            allowed_s = member.leeway * self._schedule.silence_s
            if name in self.up and now_s - member.heard_s > allowed_s:
                self.up.remove(name)
                self._note("away", name)

    def _note_restart(self, name: str, incarnation: int, previous: int) -> None:
        member = self.members[name]
        member.turns = member.turns + 1 if incarnation == member.replaced else 0
        member.replaced = previous
        self.changes += 1
        if member.turns in (0, _TURNS_OF_TWINS):
            self.news.append(("running twice" if member.turns else "restarted", name))

    def _note(self, kind: PresenceKind, name: str) -> None:
        self.changes += 1
        self.news.append((kind, name))
