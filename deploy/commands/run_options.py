"""Arguments that several of the commands that settle a market have in common."""

import argparse
import logging
import math
import socket
from pathlib import Path

from ...protocol.text import printable
from ...protocol.wire.addresses import join_address
from ...protocol.wire.sockets import listen

log = logging.getLogger(__name__)

_LONGEST_REASON = 500


def add_market(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("market", type=Path, metavar="MARKET.toml")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the ledger's folder; resumed if used",
    )
    add_revise(parser)


def add_revise(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--revise",
        type=reason,
        metavar="REASON",
        help="settle again the ticks whose data, prices, members or rules differ from the ledger",
    )
    add_exposure(parser)


def add_exposure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--accept-exposure",
        dest="exposing",
        action="store_true",
        help="settle sealed ticks again even if peers could then read single homes' figures",
    )


def reason(text: str) -> str:
    if not 0 < len(text.strip()) <= _LONGEST_REASON:
        raise argparse.ArgumentTypeError(
            f"say why, in at most {_LONGEST_REASON} characters; the members will read it"
        )
    return printable(text.strip())


def add_faults(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--faults", type=Path, metavar="FILE", help="a TOML file of faults to inject"
    )


def add_pace_and_page(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--pace", type=seconds, metavar="SECONDS", help="the time between ticks; 0 is no wait"
    )
    parser.add_argument(
        "--page",
        nargs="?",
        const="0",
        metavar="[HOST:]PORT",
        help="serve the status page and /metrics; on loopback and any free port unless given",
    )


def seconds(text: str) -> float:
    if not (math.isfinite(value := float(text)) and value >= 0):
        raise ValueError(text)
    return value


def open_page(address: str | None) -> socket.socket | None:
    if address is None:
        return None
    listener = listen(address)
    host, port = listener.getsockname()[:2]
    shown = "localhost" if host in ("0.0.0.0", "::") else host
    log.info("Status page: http://%s/", join_address(shown, port))
    return listener
