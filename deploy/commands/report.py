"""`fairtick report`: one HTML file with the market's figures and each member's statement."""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

from ...coordinator.audit import ledger_game
from ...coordinator.billing.explain import find_member
from ...coordinator.billing.period import Period
from ...coordinator.billing.report import render_report
from ...coordinator.ledger.reader import Ledger
from ...protocol.errors import InputError
from ...protocol.text import printable
from .ledger_options import add_dates, add_directory, add_market


def add_arguments(parser: ArgumentParser) -> None:
    add_directory(parser)
    add_dates(parser)
    add_market(parser)
    parser.add_argument(
        "--out", metavar="FILE.html", type=Path, help="write here instead of DIR/report.html"
    )
    parser.add_argument(
        "--member",
        metavar="NAME",
        action="append",
        default=[],
        help="show this one; may be repeated",
    )


def run(options: Namespace) -> int:
    with Ledger.open(options.directory) as ledger:
        path: Path = options.out or ledger.path.with_name("report.html")
        # Elsewhere --out is a run's folder; a slip must not overwrite a ledger or a data file.
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{path}: --out must be a file whose name ends in .html")
        period = Period(ledger, options.first, options.last)
        only = [find_member(ledger, name) for name in options.member]
        report = render_report(period, partial(ledger_game, ledger, options.market), only)
    try:
        path.write_text(report, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write here: {error.strerror}; give --out") from None
    print(printable(str(path)))
    return 0
