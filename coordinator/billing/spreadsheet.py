"""CSV that is safe to open in a spreadsheet or to print on a terminal."""

import io
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain
from typing import TextIO

from ...protocol.rules import MAX_SEALED_MEMBERS
from ...protocol.text import listed, printable

# Where a formula could begin: at the start, or after a semicolon, at which a spreadsheet set up
# for decimal commas starts a new cell. Apostrophes are skipped so that two names never merge.
_FORMULA = re.compile(r"""(^|;)(?=[\s'"]*[-=+@－＝＋＠])""")

_MONTH = (
    "(jan|feb|m[aä]r|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])"
    "(uary?|ruary?|ch|z|il|[eiy]|ust|t|(t?em|o)ber)?"
)
# What a spreadsheet turns into a number, date, time or truth value.
_VALUE = re.compile(
    rf"(?=.*\d)([-+\d\s.,:/%$€£()]|(?<=[\d.])[et](?=[-+]?\d)|{_MONTH}|(?<=[\d ])[ap]m$)+"
    r"|true|false|wahr|falsch",
    re.IGNORECASE,
)
# Longer whole numbers are shown with an exponent, and past 15 digits rounded.
_SHOWN_AS_WRITTEN = re.compile("0|[1-9][0-9]{0,10}")
_NEEDS_QUOTES = re.compile('[,"\\r\\n]')


class _Quoted(str):
    """A cell that is written in quotes, which is all that CSV has to mark text."""

    __slots__ = ()


@lru_cache(maxsize=MAX_SEALED_MEMBERS)
def as_text(cell: str) -> str:
    """A user's text, with an apostrophe before anything that a spreadsheet would calculate."""
    return _FORMULA.sub(r"\1'", printable(cell))


@lru_cache(maxsize=MAX_SEALED_MEMBERS)
def name_cell(name: str, *, raw: bool) -> str:
    text = name if raw else as_text(name)
    return _Quoted(text) if _VALUE.fullmatch(text) else text


def name_caveats(names: Sequence[str], *, raw: bool) -> list[str]:
    """Which names a reader of the CSV may not see as they are."""
    caveats = []
    at_risk = [
        name
        for name in names
        if isinstance(name_cell(name, raw=raw), _Quoted) and not _SHOWN_AS_WRITTEN.fullmatch(name)
    ]
    if at_risk:
        caveats.append(
            f"A spreadsheet may show {listed(at_risk)} as a number or a date. Import the file "
            "with the member column as text, rather than opening it."
        )
    if marked := [name for name in names if name_cell(name, raw=raw) != name]:
        caveats.append(
            f"Written differently, to be safe in a spreadsheet: {listed(marked)}. "
            "--raw-names writes names exactly."
        )
    return caveats


def write_csv(out: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 whatever the locale, since a name must not be lost to a code page."""
    if isinstance(out, io.TextIOWrapper):
        out.reconfigure(encoding="utf-8")
    for row in chain([header], rows):
        out.write(",".join(map(_field, row)) + "\n")


def _field(cell: object) -> str:
    """The csv module cannot quote one chosen cell, and before Python 3.13 misses a lone return."""
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    if isinstance(cell, _Quoted) or _NEEDS_QUOTES.search(cell):
        return '"' + cell.replace('"', '""') + '"'
    return cell
