"""`fairtick compare`: what each solution would pay each member. It needs no ledger."""

import logging
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ...coordinator.billing.comparison import SolutionComparison
from ...coordinator.billing.comparison_page import notes, render_comparison, write_comparison
from ...coordinator.billing.spreadsheet import name_caveats
from ...coordinator.market.market_file import read_market
from ...coordinator.market.opening import open_market
from ...protocol.errors import InputError
from ...protocol.text import printable
from ..runs import show_warnings
from .ledger_options import add_dates, add_raw_names
from .progress import progress_bar

_log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("market", type=Path, metavar="MARKET.toml")
    parser.add_argument(
        "--page", type=Path, metavar="FILE.html", help="also write a page for a members' meeting"
    )
    parser.add_argument(
        "--solution", action="append", default=[], help="take only this one; may be repeated"
    )
    add_dates(parser)
    add_raw_names(parser)


def run(options: Namespace) -> int:
    page: Path | None = options.page
    # A slip must not overwrite the market file or its data.
    if page and page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{page}: --page must be a file whose name ends in .html")
    if page and not page.parent.is_dir():
        raise InputError(f"{page}: there is no folder {page.parent}")
    market = read_market(options.market)
    if market.data is None:
        raise InputError(f"{market.path}: compare needs data in files, not a live feed")
    opened = open_market(market)
    show_warnings(opened)
    comparison = SolutionComparison(opened, options.solution, options.first, options.last)
    with progress_bar("Comparing", len(comparison.times)) as advance:
        comparison.work_out(advance)
    if page:
        try:
            page.write_text(render_comparison(comparison), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{page}: cannot write here: {error.strerror}") from None
    write_comparison(comparison, sys.stdout, raw_names=options.raw_names)
    sys.stdout.flush()
    for note in (*notes(comparison), *name_caveats(comparison.members, raw=options.raw_names)):
        _log.warning("%s", printable(note))
    return 0
