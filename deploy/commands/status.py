import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec

from ...coordinator.billing.catches import NO_HARM, SEE_AUDIT, who_was_caught
from ...coordinator.ticks.snapshot import STATUS_FILE, Snapshot
from ...peer.health import PeerHealth
from ...protocol.errors import InputError
from ...protocol.text import printable

# The file is written every few seconds, unless its writer is stuck or dead.
_STALE_S = 15.0
# Those who are away or were caught come first in a list that is cut.
_MOST_ROWS = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", type=Path, metavar="DIR", help="a coordinator's --out, or a peer's --status-file"
    )
    parser.add_argument(
        "--alive",
        action="store_true",
        help="exit 0 if the process runs, even with a member away or the coordinator out of reach",
    )
    parser.add_argument("--json", action="store_true", help="print the status as JSON")


def run(options: argparse.Namespace) -> int:
    path = options.path / STATUS_FILE if options.path.is_dir() else options.path
    if not path.is_file():
        print(f"Not running: there is no {printable(str(path))}")
        return 1
    status = _read(path)
    age_s = time.time() - status.taken_at
    alive = age_s < _STALE_S and status.running
    if isinstance(status, Snapshot):
        healthy = all(peer.up for peer in status.peers) and not status.problem
        lines = list(_market(status, alive))
    else:
        link = "connected to" if status.connected and alive else "not connected to"
        healthy, lines = status.connected, [f"{status.member} is {link} the coordinator"]
    if not alive:
        lines.insert(0, f"Not running. This is how things stood {age_s:.0f} s ago.")
    print(
        msgspec.json.encode(status).decode() if options.json else "\n".join(map(printable, lines))
    )
    return 0 if alive and (healthy or options.alive) else 1


def _read(path: Path) -> Snapshot | PeerHealth:
    with path.open("rb") as file:
        content = file.read(128 << 20)
    try:
        fields = msgspec.json.decode(content, type=dict[str, object])
        status = msgspec.convert(fields, PeerHealth if "member" in fields else Snapshot)
        if isinstance(status, Snapshot):
            status.local_recent()  # Its times are text, and may be no times.
        return status
    except (msgspec.DecodeError, RecursionError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path}: this is not a status file ({error})") from None


def _market(status: Snapshot, alive: bool) -> Iterator[str]:
    counts = ", ".join(f"{count:,} {name}" for name, count in status.ticks.items())
    last = "none yet" if status.last_final_tick is None else status.last_final_tick
    yield f"Ticks: {counts}. Last final tick: {last}."
    if recent := status.local_recent():
        start, tick = recent[0]
        yield f"Newest tick: {tick.tick}, of {start:%Y-%m-%d %H:%M:%S} {status.zone}."
    if status.problem:
        yield from f"The last change was refused: {status.problem}".split("\n")
    width = max(len("Member"), *(len(peer.name) for peer in status.peers))
    if caught := who_was_caught({peer.name: peer.caught for peer in status.peers}):
        yield from (f"Caught lying: {caught}.", f"{NO_HARM} {SEE_AUDIT}")
    heading = f"{'Member':<{width}}  State      Lag (ticks)  Last heard"
    yield f"{heading}  Caught (ticks)  Address" if caught else f"{heading}  Address"
    peers = status.peers
    if len(peers) > _MOST_ROWS:
        peers = sorted(peers, key=lambda peer: (peer.up, -peer.caught))
    for peer in peers[:_MOST_ROWS]:
        state = "away" if not peer.up else "connected" if alive else "was there"
        heard = "not yet" if peer.silent_s is None else f"{peer.silent_s:.1f} s ago"
        address = peer.address or ("dials out only" if peer.up else "")
        row = f"{peer.name:<{width}}  {state:<9}  {peer.lag_ticks:>11}  {heard:>10}"
        if caught:
            row += f"  {peer.caught:>14}"
        yield f"{row}  {address}".rstrip()
    if rest := peers[_MOST_ROWS:]:
        away = sum(not peer.up for peer in rest)
        yield f"… and {len(rest):,} more, of whom {away:,} are away; --json lists them."
