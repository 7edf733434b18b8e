"""The arguments of the commands that read a ledger."""

import re
from argparse import ArgumentParser, ArgumentTypeError
from calendar import monthrange
from datetime import date
from functools import partial
from pathlib import Path


def add_directory(parser: ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR", type=Path, help="the --out of a run")


def add_dates(parser: ArgumentParser) -> None:
    for flag, end in (("--from", "first"), ("--to", "last")):
        parser.add_argument(
            flag,
            dest=end,
            metavar="DATE",
            type=partial(_day, last=end == "last"),
            help=f"the {end} day or month to include, in the market's zone: 2025-06-30 or 2025-06",
        )


def add_market(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--market",
        type=Path,
        metavar="MARKET.toml",
        help="for a game of your own: the market file beside which its class lies",
    )


def add_raw_names(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--raw-names",
        action="store_true",
        help="write names exactly, even those that a spreadsheet would take for formulas",
    )


def _day(text: str, last: bool) -> date:
    """Only year first, since 01/02/2025 is January to some and February to others."""
    match = re.fullmatch(r"(\d{4})[-/.](\d\d?)(?:[-/.](\d\d?))?", text.strip())
    if not match:
        raise ArgumentTypeError(f"{text!r} is not a date such as 2025-06-30 or 2025-06")
    year, month = int(match[1]), int(match[2])
    try:
        return date(year, month, int(match[3] or (monthrange(year, month)[1] if last else 1)))
    except ValueError:
        raise ArgumentTypeError(f"the calendar has no {text!r}") from None
