"""What an open tick asks about the members: who can work on it, and who is waited for."""

import math
from collections.abc import Iterable, Set

from ...protocol.rules import Rules
from ...protocol.sealed.masks import is_usable
from ...protocol.wire.messages import JOB_RULES, Hello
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
        if tick.rules.is_sealed:
            hellos = self.hellos(up).items()
            return {name for name, one in hellos if one.signing_key and is_usable(one.mask_key)}
        if tick.rules == self._rules:
            return up
        return {name for name, hello in self.hellos(up).items() if JOB_RULES in hello.features}

    def hellos(self, names: Iterable[str]) -> dict[str, Hello]:
        return {name: hello for name in names if (hello := self._members[name].hello)}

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
        return 2 * sum(hello.busy for hello in self.hellos(names).values()) > len(names)
