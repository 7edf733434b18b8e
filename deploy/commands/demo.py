import argparse
import logging
import shlex
import tempfile
from pathlib import Path

from ...protocol.errors import InputError
from ..synthetic import write_market
from .run import run_locally
from .run_options import add_faults, add_pace_and_page

log = logging.getLogger(__name__)

# Each peer is a Python process; beyond this, `simulate` is the tool.
_MOST_PEERS = 200
_PACE_FOR_WATCHING_S = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "game", nargs="?", default="energy", choices=("energy", "forecast", "bilateral")
    )
    parser.add_argument("--peers", type=int, default=6, metavar="N", help="members; default 6")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="of the synthetic data")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="where the market goes; default a temporary folder"
    )
    add_faults(parser)
    add_pace_and_page(parser)


def run(options: argparse.Namespace) -> int:
    if not 1 <= options.peers <= _MOST_PEERS:
        raise InputError(f"--peers must be from 1 to {_MOST_PEERS}, not {options.peers}")
    if options.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {options.seed}")
    directory = options.out or Path(tempfile.mkdtemp(prefix="fairtick-demo-"))
    market = write_market(options.game, directory, members=options.peers, seed=options.seed)
    log.info("A day of synthetic data, settled by a process for each member and a coordinator.")
    watching = options.page is not None and options.pace is None
    pace_s = _PACE_FOR_WATCHING_S if watching else options.pace
    status = run_locally(market, directory, options.faults, pace_s, options.page)
    folder = shlex.quote(str(directory))
    print(f"\nNext    fairtick report {folder}   (or bills, export, audit)")
    print("        fairtick demo --page   (watch a market live in a browser)")
    return status
