"""`fairtick init`: a commented market with synthetic data, to run as it is or to start from."""

import argparse
import shlex
from pathlib import Path

from ...protocol.text import printable
from ..synthetic import EXAMPLES, write_market


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "game",
        type=str.lower,
        metavar="GAME",
        help=f"one of {', '.join(EXAMPLES)} (your own class)",
    )
    parser.add_argument("directory", type=Path, metavar="DIR", help="no file in it is overwritten")
    parser.add_argument("--members", type=int, default=4, metavar="N", help="default: 4")
    parser.add_argument("--days", type=float, default=1, metavar="N", help="default: 1")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default: 0")


def run(options: argparse.Namespace) -> int:
    path = write_market(
        options.game,
        options.directory,
        members=options.members,
        days=options.days,
        seed=options.seed,
    )
    command = shlex.join(["fairtick", "run", str(path), "--out", str(path.parent / "results")])
    print(printable(f"Wrote {path}, with synthetic data. To settle it:"))
    print(printable(f"  {command}"))
    return 0
