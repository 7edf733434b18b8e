"""The coordinator as a process: in the shell, on real sockets."""

import asyncio
import logging
import math
import secrets
import socket
import time
from collections.abc import Callable, Mapping
from typing import Protocol

from ...protocol.topology import live_graph
from ...protocol.wire.endpoint import Endpoint, StateMachine
from ...protocol.wire.keys import KeyPair
from ...protocol.wire.links import Links
from ...protocol.wire.messages import COORDINATOR, Refusal
from ...protocol.wire.shell import Shell
from ...protocol.wire.signing import Signer
from ..ledger.records import iso_time
from .coordinator import Coordinator
from .snapshot import PeerState, RecentTick, Snapshot

log = logging.getLogger(__name__)

# After these, ever more rarely.
_STRANGERS_LOGGED = 100


class Starter(Protocol):
    def __call__(
        self, *, signer: Signer, era: int, now_s: float, hosts: Mapping[str, str]
    ) -> Coordinator: ...


class CoordinatorService:
    def __init__(
        self,
        start: Starter,
        keys: KeyPair,
        listener: socket.socket,
        wrap: Callable[[Coordinator], StateMachine],
    ) -> None:
        """Call this in a running event loop. The shell drives what `wrap` gives."""
        self._wrap = wrap
        self._loop = asyncio.get_running_loop()
        self._signer = keys.signer()
        self.links = Links(keys, listener)
        self.links.on_stranger = self._note_stranger
        self.coordinator = self._start(start)
        self.shell = Shell(self._admit(), self.links)

    def start_again(self, start: Starter) -> None:
        """Go on with another coordinator, and tell those for whom it has no place."""
        before, self.coordinator = self.coordinator, self._start(start)
        self.coordinator.breakpoints = before.breakpoints
        presence = self.coordinator.machine.presence
        keys = {contact.name: contact.key for contact in presence.directory.contacts}
        for contact in before.machine.presence.directory.contacts:
            if keys.get(name := contact.name) != contact.key:
                stays = name in presence.members
                reason = "its key has been withdrawn" if stays else "it is no longer a member"
                for frame in self.shell.endpoint.encode([(name, Refusal(reason, name))]):
                    self.links.send(*frame)
        self.shell.endpoint = self._admit()
        self.shell.step()

    def snapshot(
        self, expected: int | None, problem: str, timezone: str, *, running: bool
    ) -> Snapshot:
        machine, totals = self.coordinator.machine, self.coordinator.totals
        presence, rules = machine.presence, machine.newest_rules
        members = tuple(presence.members)
        absent = tuple(i for i, name in enumerate(members) if name not in presence.up)
        graph = live_graph(machine.network, members, absent, self.coordinator.intake.next_number)
        return Snapshot(
            taken_at=time.time(),
            running=running,
            game=rules.game,
            solution=rules.solution,
            method=rules.tracking.method,
            rule=rules.rule,
            peers=tuple(
                PeerState(
                    name=name,
                    up=name in presence.up,
                    address=member.address,
                    silent_s=None
                    if math.isinf(member.heard_s)
                    else self._loop.time() - member.heard_s,
                    lag_ticks=totals.missing[name],
                    payoff=totals.payoffs.get(name, 0.0),
                    dropped=member.hello.dropped if member.hello else 0,
                    caught=totals.caught[name],
                )
                for name, member in presence.members.items()
            ),
            links=tuple((i, j) for i, others in enumerate(graph) for j in others if i < j),
            ticks=dict(totals.ticks),
            ticks_expected=expected,
            last_final_tick=totals.last_final_tick,
            value=totals.value,
            recent=tuple(
                RecentTick(s.tick, iso_time(s.time), s.status, s.value, s.missing, s.latency_s)
                for s in reversed(totals.recent)
            ),
            dropped=dict(machine.dropped),
            problem=problem,
            timezone=timezone,
        )

    def _start(self, start: Starter) -> Coordinator:
        era, now_s = secrets.randbits(22) + 1, self._loop.time()
        coordinator = start(signer=self._signer, era=era, now_s=now_s, hosts=self.links.hosts)
        coordinator.epoch_s = time.time() - now_s
        return coordinator

    def _admit(self) -> Endpoint:
        machine = self.coordinator.machine
        machine.dropped = self.links.dropped
        self.links.admit(machine.presence.directory.contacts)
        return Endpoint(COORDINATOR, machine.rules.digest(), self._wrap(self.coordinator))

    def _note_stranger(self, key: str) -> None:
        count = self.links.dropped["stranger"]
        if count < _STRANGERS_LOGGED or count.bit_count() == 1:
            log.warning("Refused a connection with the key %s, which is not under [keys]", key)
