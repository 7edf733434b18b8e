"""`fairtick statement`: a member's rows of `bills`, from its receipts alone."""

import logging
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ...coordinator.billing.period import CALENDAR_UNITS
from ...protocol.errors import InputError
from ...protocol.text import printable
from ..receipts.history import open_history
from ..receipts.statement import MemberStatement
from .ledger_options import add_dates, add_raw_names

_log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("receipts", metavar="RECEIPTS", type=Path, help="a peer's --receipts")
    add_dates(parser)
    parser.add_argument(
        "--by", choices=CALENDAR_UNITS, type=str.lower, help="a row for each, in the market's zone"
    )
    add_raw_names(parser)
    parser.add_argument(
        "--out", metavar="FILE.html", type=Path, help="write a page to read, in place of the CSV"
    )


def run(options: Namespace) -> int:
    path: Path | None = options.out
    if path and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: --out must be a file whose name ends in .html")
    with open_history(options.receipts) as history:
        statement = MemberStatement(history, options.first, options.last, options.by)
    if path:
        try:
            path.write_text(statement.page(), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{path}: cannot write here: {error.strerror}") from None
        print(printable(str(path)))
        return 0
    caveats = statement.write(sys.stdout, raw_names=options.raw_names)
    sys.stdout.flush()
    for caveat in caveats:
        _log.warning("%s", printable(caveat))
    return 0
