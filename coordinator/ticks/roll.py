"""What an open tick asks about the members: who can work on it, and who is waited for."""

import math
from collections.abc import Iterable, Set

from ...protocol.rules import Rules
from ...protocol.wire.messages import JOB_RULES
from ..ledger.records import Tick
from .presence import Presence
from .schedule import Schedule

_QUIET_BEATS = 3


class Roll:
    def __init__(self, presence: Presence, rules: Rules, schedule: Schedule) -> None:
        """`rules` are those in the peers' description."""
        self.presence = presence
        self.leaving_us: dict[str, int] = {}
        """When a member's last day ends. Once a tick has reached that, it has left."""
        self.newest_us = -math.inf
        self._members, self._rules, self._schedule = presence.members, rules, schedule

    def waits_for(self, name: str) -> bool:
        """Nobody waits for a member who has left."""
        return name in self._members and self.newest_us < self.leaving_us.get(name, math.inf)

    def able(self, tick: Tick) -> set[str]:
        """Those of the tick's members who are up, and can follow its rules."""
        up = self.presence.up.intersection(tick.members)
        if tick.rules == self._rules:
            return up
        hellos = ((name, self._members[name].hello) for name in up)
        return {name for name, hello in hellos if hello and JOB_RULES in hello.features}

    def signing_key(self, name: str) -> bytes:
        """Empty for a peer of the first release, which neither checks nor signs."""
        hello = self._members[name].hello
        return hello.signing_key if hello else b""

    def keys(self, names: Iterable[str]) -> dict[str, bytes]:
        return {name: self.signing_key(name) for name in names}

    def liveliest(self, names: Iterable[str]) -> str:
        return max(sorted(names), key=lambda name: self._members[name].heard_s)

    def quiet(self, names: Iterable[str], now_s: float) -> set[str]:
        since_s = now_s - _QUIET_BEATS * self._schedule.beat_s
        return {name for name in names if self._members[name].heard_s < since_s}

    def are_mostly_busy(self, names: Set[str]) -> bool:
        hellos = (self._members[name].hello for name in names)
        return 2 * sum(hello.busy for hello in hellos if hello) > len(names)
