"""`fairtick revise`: what --revise does, for a coordinator that is running."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ...coordinator.ledger.reader import Ledger
from ...coordinator.revision.requests import Request, ask
from ...protocol.text import printable
from .ledger_options import add_directory
from .run_options import add_exposure, reason


def add_arguments(parser: ArgumentParser) -> None:
    add_directory(parser)
    parser.add_argument("reason", type=reason, metavar="REASON", help="the members will read it")
    parser.add_argument(
        "--data",
        type=Path,
        nargs="+",
        default=[],
        metavar="FILE",
        help="for a live market: official files that replace its readings",
    )
    add_exposure(parser)


def run(options: Namespace) -> int:
    with Ledger.open(options.directory) as ledger:
        directory = ledger.path.parent
    data = tuple(str(path.absolute()) for path in options.data)
    request = Request(options.reason, data, options.exposing)
    print(*map(printable, ask(directory, request)), sep="\n")
    return 0
