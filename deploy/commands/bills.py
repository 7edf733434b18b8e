"""`fairtick bills`: each member's bill as CSV, with any caveats on stderr."""

import logging
import sys
from argparse import ArgumentParser, Namespace

from ...coordinator.billing.bills import write_bills
from ...coordinator.billing.period import CALENDAR_UNITS, Period
from ...coordinator.ledger.reader import Ledger
from ...protocol.text import printable
from .ledger_options import add_dates, add_directory, add_raw_names

_log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add_directory(parser)
    add_dates(parser)
    parser.add_argument(
        "--by",
        choices=CALENDAR_UNITS,
        type=str.lower,
        help="a set of bills for each of these, in the market's zone",
    )
    add_raw_names(parser)


def run(options: Namespace) -> int:
    with Ledger.open(options.directory) as ledger:
        period = Period(ledger, options.first, options.last)
        caveats = write_bills(period, sys.stdout, by=options.by, raw_names=options.raw_names)
    sys.stdout.flush()
    for caveat in caveats:
        _log.warning("%s", printable(caveat))
    return 0
