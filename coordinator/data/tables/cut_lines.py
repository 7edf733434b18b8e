"""Telling a last line that was cut short from one that merely has no line break."""

import os
from functools import partial
from pathlib import Path

from ....protocol.text_file import open_bytes
from .table import MAX_LINE_CHARACTERS, SEPARATORS

CUT = "it stops short, with no line break, as in a file that was cut"


def stops_short(previous: str, last: str) -> bool:
    """Of a line with no break after it. A cut within the very last figure cannot be seen."""
    if not last.strip():
        return False
    separator = max(SEPARATORS, key=previous.count)
    lacks_last_cell = last.endswith(separator) and not previous.endswith(separator)
    return last.count(separator) < previous.count(separator) or lacks_last_cell


def cut_line(path: Path) -> int | None:
    """The number of a text file's last line, if that was cut."""
    with open_bytes(path) as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(0, size - 2))
        if b"\n" in file.read():
            return None
        file.seek(max(0, size - 2 * MAX_LINE_CHARACTERS))
        # Only breaks and separators matter, and they are the same bytes in any usual encoding.
        *earlier, last = file.read().replace(b"\0", b"").decode("latin-1").rsplit("\n", 2)
        if not (earlier and stops_short(earlier[-1].rstrip("\r"), last)):
            return None
        file.seek(0)
        return 1 + sum(part.count(b"\n") for part in iter(partial(file.read, 1 << 20), b""))
