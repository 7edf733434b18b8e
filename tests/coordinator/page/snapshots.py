"""Snapshots of a made-up market, for the page's tests."""

import time

import msgspec

from fairtick.coordinator.ticks.snapshot import PeerState, RecentTick, Snapshot


def snapshot_of(names, down=(), hops=(1,), caught=None, **changes):
    size, caught = len(names), caught or {}
    pairs = {tuple(sorted((i, (i + hop) % size))) for i in range(size) for hop in hops}
    snapshot = Snapshot(
        taken_at=time.time(),
        running=True,
        game="energy",
        solution="core",
        method="exact",
        rule="table",
        peers=tuple(
            PeerState(
                name=name,
                up=name not in down,
                address="",
                silent_s=7.0 if name in down else 0.1,
                lag_ticks=0,
                payoff=1.25 * i,
                dropped=0,
                caught=caught.get(name, 0),
            )
            for i, name in enumerate(names)
        ),
        links=tuple(sorted((i, j) for i, j in pairs if i != j)),
        ticks={"final": 38, "provisional": 2, "skipped": 1},
        ticks_expected=96,
        last_final_tick=38,
        value=sum(1.25 * i for i in range(size)),
        recent=tuple(
            RecentTick(
                tick=tick,
                time=f"2025-06-01T{tick // 4:02}:{tick % 4 * 15:02}:00Z",
                status="provisional" if tick > 38 else "final",
                value=tick / 70,
                missing=tuple(down) if tick > 38 else (),
                latency_s=0.012,
            )
            for tick in range(40, 30, -1)
        ),
        dropped={"malformed": 3},
    )
    return msgspec.structs.replace(snapshot, **changes)
