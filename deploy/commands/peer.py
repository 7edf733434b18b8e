import argparse
import asyncio
import contextlib
import logging
import signal
import socket
import time
from pathlib import Path

import msgspec

from ...peer.health import PeerHealth
from ...peer.service import PeerService
from ...protocol.errors import InputError
from ...protocol.games import game_class
from ...protocol.text import printable
from ...protocol.text_file import write_whole
from ...protocol.wire.addresses import join_address, split_address
from ...protocol.wire.description import Description, read_description
from ...protocol.wire.file_limit import room_for_sockets
from ...protocol.wire.keys import KeyPair
from ...protocol.wire.sockets import listen

log = logging.getLogger(__name__)

DEFAULT_BIND = "*:7401"
_HEALTH_S = 1.0
# An unchanged status is written less often, to spare a small machine's flash memory.
_REWRITE_S = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("description", type=Path, metavar="MARKET.json", help="from the operator")
    parser.add_argument("--member", required=True, metavar="NAME")
    parser.add_argument("--key", type=Path, required=True, metavar="FILE", help="the secret key")
    parser.add_argument("--coordinator", metavar="HOST:PORT", help="if not in the description")
    parser.add_argument(
        "--bind", default=DEFAULT_BIND, metavar="HOST:PORT", help=f"default {DEFAULT_BIND}"
    )
    reach = parser.add_mutually_exclusive_group()
    reach.add_argument(
        "--advertise",
        metavar="HOST:PORT",
        help="where neighbours dial this peer; default: where the coordinator sees it come from",
    )
    reach.add_argument("--dial-only", action="store_true", help="accept no connections")
    parser.add_argument(
        "--status-file", type=Path, metavar="FILE", help="kept up to date for `fairtick status`"
    )
    parser.add_argument(
        "--receipts", type=Path, metavar="DIR", help="keep the member's signed receipts here"
    )
    parser.add_argument(
        "--meter",
        type=Path,
        metavar="FILE",
        help="the member's own export, to hold the receipts to",
    )


def run(options: argparse.Namespace) -> int:
    if options.member == []:  # What argparse made of --member=-- before Python 3.13.
        options.member = "--"
    description = read_description(options.description)
    address = options.coordinator or description.coordinator_address
    if not address:
        raise InputError(
            f"{options.description} names no coordinator; give --coordinator HOST:PORT"
        )
    address = join_address(*split_address(address, "127.0.0.1"))
    description = msgspec.structs.replace(description, coordinator_address=address)
    keys = KeyPair.load(options.key)
    with _watching_meter(options, description), room_for_sockets():
        listener = None if options.dial_only else listen(options.bind, "*")
        asyncio.run(_serve(options, description, keys, listener))
    return 0


def _watching_meter(
    options: argparse.Namespace, description: Description
) -> contextlib.AbstractContextManager[None]:
    if options.meter is None:
        return contextlib.nullcontext()
    if options.receipts is None:
        raise InputError("--meter needs --receipts DIR, since receipts hold the operator's figures")
    if not game_class(description.rules.game).trades:
        raise InputError(f"{options.description}: this market has no meters, so --meter has no use")
    # Imported here, so that only a peer with a meter loads the readers of data files.
    from ..receipts.meter_watch import MeterWatch

    return MeterWatch(options.meter, options.receipts, options.member).running()


def _advertised(options: argparse.Namespace, listener: socket.socket | None) -> str:
    if listener is None:
        return ""
    if options.advertise:
        return join_address(*split_address(options.advertise))
    host, port = listener.getsockname()[:2]
    return join_address("" if host in ("0.0.0.0", "::") else host, port)


async def _serve(
    options: argparse.Namespace,
    description: Description,
    keys: KeyPair,
    listener: socket.socket | None,
) -> None:
    advertised, folder = _advertised(options, listener), options.description.parent
    service = PeerService(
        options.member, description, keys, listener, advertised, folder, options.receipts
    )
    service.shell.stop_on(signal.SIGTERM, signal.SIGINT)
    log.info("%s is dialling %s", printable(options.member), description.coordinator_address)
    watch = asyncio.create_task(_watch_health(service, options.status_file))
    try:
        await service.run()
    finally:
        watch.cancel()
        _write(
            options.status_file,
            PeerHealth(time.time(), options.member, connected=False, running=False),
        )


async def _watch_health(service: PeerService, path: Path | None) -> None:
    was_connected, due_s = False, 0.0
    while True:
        now_s = asyncio.get_running_loop().time()
        health = PeerHealth.of(service.agent, now_s)
        if health.connected != was_connected:
            log.info("Connected" if health.connected else "Lost the coordinator; trying again")
        if health.connected != was_connected or now_s >= due_s:
            _write(path, health)
            was_connected, due_s = health.connected, now_s + _REWRITE_S
        await asyncio.sleep(_HEALTH_S)


def _write(path: Path | None, health: PeerHealth) -> None:
    # A file that cannot be written goes stale, which reads as unhealthy.
    with contextlib.suppress(OSError):
        if path is not None:
            write_whole(path, msgspec.json.encode(health))
