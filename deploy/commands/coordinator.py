import argparse
import asyncio
import logging
import signal
import socket
from datetime import date
from functools import partial
from pathlib import Path

from ...coordinator.data.tables.names import name_key
from ...coordinator.ledger.origin import note_origin
from ...coordinator.ledger.writer import lock_folder
from ...coordinator.market.market import Market
from ...coordinator.market.opening import OpenMarket
from ...coordinator.server import MarketServer
from ...coordinator.startup import begin_run, open_for, open_ledger
from ...protocol.errors import InputError
from ...protocol.splits.choice import describe_rule
from ...protocol.text import printable
from ...protocol.wire.addresses import join_address, split_address
from ...protocol.wire.keys import KeyPair, public_key
from ...protocol.wire.sockets import listen, listening_address
from ..runs import show_warnings, timed
from ..targets.hosts_section import HOST_NAME
from .run_options import add_pace_and_page, add_revise, open_page

log = logging.getLogger(__name__)

DEFAULT_BIND = "*:7400"
_POLL_S = 0.5

_Stamp = tuple[int, int] | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("market", type=Path, metavar="MARKET.toml")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the ledger's folder")
    parser.add_argument("--key", type=Path, required=True, metavar="FILE", help="the secret key")
    parser.add_argument(
        "--bind", default=DEFAULT_BIND, metavar="HOST:PORT", help=f"default {DEFAULT_BIND}"
    )
    parser.add_argument(
        "--describe", action="store_true", help="print the market's public description, and exit"
    )
    parser.add_argument(
        "--advertise", metavar="HOST:PORT", help="for the description: where members dial"
    )
    parser.add_argument(
        "--until-done", action="store_true", help="exit once all the data is settled for good"
    )
    add_revise(parser)
    add_pace_and_page(parser)
    parser.add_argument(
        "--page-host",
        action="append",
        default=[],
        type=_host_name,
        metavar="NAME",
        help="let the page be asked for by this name, and refuse unlisted names; may be repeated",
    )


def _host_name(text: str) -> str:
    if not HOST_NAME.fullmatch(text):
        raise argparse.ArgumentTypeError("give a name like status.example.org, with no port")
    return text


def run(options: argparse.Namespace) -> int:
    keys = KeyPair.load(options.key)
    if options.describe:
        market = open_for(options.market, options.out).market
        address = join_address(*split_address(options.advertise)) if options.advertise else ""
        print(market.description(keys.public, address).to_json(), end="")
        return 0
    if options.out is None:
        raise InputError("give --out DIR, the folder for the ledger")
    if options.page_host and options.page is None:
        raise InputError("--page-host has no use without --page")
    # Taken first, so that a change made while the data is being read is not missed.
    stamp = _stamp(options.market)
    opened, member_keys = _open(options, keys)
    with lock_folder(options.out), listen(options.bind, "*") as listener:
        asyncio.run(_serve(options, opened, keys, member_keys, listener, stamp))
    return 0


def _open(options: argparse.Namespace, keys: KeyPair) -> tuple[OpenMarket, dict[str, str]]:
    opened = open_for(options.market, options.out)
    if opened.market.data:  # A live feed gives its own as it goes.
        show_warnings(opened)
    return timed(opened, pace_s=options.pace), _member_keys(opened.market, keys)


def _member_keys(market: Market, own: KeyPair) -> dict[str, str]:
    found, holders = {}, {own.public: "the coordinator"}
    given = {name_key(name): key for name, key in market.keys.items()}
    for name in market.members or ():
        if (text := given.pop(name_key(name), None)) is None:
            if market.member(name).last_day == date.max:
                log.warning("%s has no key under [keys], and counts as away", printable(name))
            continue
        key = found[name] = public_key(text, f"{market.path}: [keys] {name}")
        if holders.setdefault(key, name) != name:
            raise InputError(f"{market.path}: [keys] {name} has the same key as {holders[key]}")
    for name in given:
        log.warning("[keys] names %s, who is no member and will be refused", printable(name))
    if not found:
        raise InputError(
            f'{market.path}: no member has a key. Under [keys], write name = "public key" for '
            "each; a member gets its key from `fairtick keys`"
        )
    return found


async def _serve(
    options: argparse.Namespace,
    opened: OpenMarket,
    keys: KeyPair,
    member_keys: dict[str, str],
    listener: socket.socket,
    stamp: _Stamp,
) -> None:
    ledger = open_ledger(opened, options.out)
    expected = begin_run(opened, ledger, options.revise, exposing=options.exposing).expected
    server = MarketServer(opened, ledger, expected, keys, member_keys, listener, serving=True)
    server.until_done, server.read_again = options.until_done, partial(_open, options, keys)
    server.shell.stop_on(signal.SIGTERM, signal.SIGINT)
    note_origin(options.out, options.market)
    log.info("Listening on %s. %s", listening_address(listener), describe_rule(opened.market.rules))
    follow = asyncio.create_task(_follow_market_file(options, keys, server, stamp))
    follow.add_done_callback(server.check_chore)
    try:
        await server.run(open_page(options.page), options.page_host)
    finally:
        follow.cancel()


async def _follow_market_file(
    options: argparse.Namespace, keys: KeyPair, server: MarketServer, in_force: _Stamp
) -> None:
    """Read the market again on SIGHUP, or once its file has changed and come to rest."""
    asked = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, asked.set)
    last_seen = in_force
    while True:
        await asyncio.sleep(_POLL_S)
        stamp = _stamp(options.market)
        if asked.is_set() or in_force != stamp == last_seen:
            asked.clear()
            in_force = stamp
            try:
                server.amend(*_open(options, keys))
                log.info("Read %s again", options.market)
            except InputError as error:
                server.problem = str(error)
                log.error("Carrying on as before: %s", error)
        last_seen = stamp


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
