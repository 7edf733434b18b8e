"""Taking a snapshot of a running market."""

import math
import time

from ...protocol.topology import live_graph
from ..ledger.records import iso_time
from .coordinator import Coordinator
from .snapshot import PeerState, RecentTick, Snapshot


def take_snapshot(
    coordinator: Coordinator, now_s: float, expected: int | None, *, running: bool
) -> Snapshot:
    machine, totals = coordinator.machine, coordinator.totals
    presence, rules = machine.presence, machine.rules
    members = tuple(presence.members)
    absent = tuple(i for i, name in enumerate(members) if name not in presence.up)
    graph = live_graph(machine.network, members, absent, coordinator.intake.next_number)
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
                silent_s=None if math.isinf(member.heard_s) else now_s - member.heard_s,
                lag_ticks=totals.missing[name],
                payoff=totals.payoffs.get(name, 0.0),
                dropped=member.hello.dropped if member.hello else 0,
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
    )
