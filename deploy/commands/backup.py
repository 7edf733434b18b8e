"""`fairtick backup`: a ledger in one file, safely while its market runs."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ...coordinator.ledger.backup import back_up
from ...coordinator.ledger.reader import Ledger
from ...protocol.text import count, printable
from .ledger_options import add_directory


def add_arguments(parser: ArgumentParser) -> None:
    add_directory(parser)
    parser.add_argument("file", metavar="FILE", type=Path, help="a new file, or an earlier backup")


def run(options: Namespace) -> int:
    with Ledger.open(options.directory) as ledger:
        back_up(ledger, options.file)
        ticks, settled = count(ledger.tick_count(), "tick"), ledger.settled_count()
    print(printable(f"{options.file} holds {ticks}, {settled:,} settled."))
    return 0
