"""`fairtick export`: the ledger's payoffs as CSV."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ...coordinator.ledger import Ledger
from ...coordinator.statements.export import write_export


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR", type=Path, help="the --out of a run")
    parser.add_argument(
        "--raw-names",
        action="store_true",
        help="write names exactly, even those that a spreadsheet would take for formulas",
    )


def run(options: Namespace) -> int:
    with Ledger.open(options.directory) as ledger:
        write_export(ledger, sys.stdout, raw_names=options.raw_names)
    return 0
