"""CSV that is safe to open in a spreadsheet or to print on a terminal."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TextIO

from ...protocol.text import printable

# Where a formula could begin: at the start, or after a semicolon, at which a spreadsheet set up
# for decimal commas starts a new cell. Apostrophes are skipped so that two names never merge.
_FORMULA = re.compile(r"""(^|;)(?=[\s'"]*[-=+@－＝＋＠])""")


@lru_cache(maxsize=8192)
def as_text(cell: str) -> str:
    """A user's text, with an apostrophe before anything that a spreadsheet would calculate."""
    return _FORMULA.sub(r"\1'", printable(cell))


def write_csv(out: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 whatever the locale, since a name must not be lost to a code page."""
    if isinstance(out, io.TextIOWrapper):
        out.reconfigure(encoding="utf-8")
    writer = csv.writer(out, lineterminator="\n")
    # With this line ending, the csv module before Python 3.13 leaves a carriage return unquoted.
    quoting_writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerow(header)
    for row in rows:
        has_return = any("\r" in cell for cell in row if type(cell) is str)
        (quoting_writer if has_return else writer).writerow(row)
