"""Warnings and refusals. Most end with the lines of the market file that would settle them."""

import json
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...protocol.errors import InputError

Lines = Sequence[int] | np.ndarray


class Notice(NamedTuple):
    """A warning. Where its text changes as a live feed goes on, `about` stays the same."""

    text: str
    about: Hashable = None
    times: int = 1


class CellError(ValueError):
    """A cell cannot be read. The caller knows the place, and adds it."""


class DataError(InputError):
    """A fault in rows of data. It stops a file; a live feed turns down the lines and goes on."""

    def __init__(
        self,
        path: Path,
        cause: str,
        advice: str = "",
        *,
        lines: Lines = (),
        place: str | None = None,
    ) -> None:
        """`lines` are all those at fault. The message names the first, unless given a `place`."""
        self.cause, self.lines = cause, lines
        self.detail = f"{cause}. {advice}" if advice else cause
        where = f"line {lines[0]}" if place is None and len(lines) else place
        super().__init__(f"{path}{f', {where}' if where else ''}: {self.detail}")
        self.detail = f"{place}: {self.detail}" if place else self.detail


def quoted(text: str) -> str:
    """Text as a TOML string, ready to be pasted."""
    return json.dumps(text, ensure_ascii=False)


def excerpt(text: str, length: int = 60) -> str:
    """A user's text in quotes, cut short so that a message stays readable."""
    return repr(text if len(text) <= length else text[:length] + "…")


_files_meant: ContextVar[str | None] = ContextVar("files meant", default=None)


@contextmanager
def advice_for_files(pattern: str) -> Iterator[None]:
    """Keys for [data] are offered for these files alone, since they might misread the others."""
    token = _files_meant.set(pattern)
    try:
        yield
    finally:
        _files_meant.reset(token)


def choose_from(section: str, *lines: str) -> str:
    """Where the file does not show which line is true, none is offered ready to paste."""
    return settle_with(section, *(f"# {line}" for line in lines), how=", with what is true")


def settle_with(section: str, *lines: str, how: str = "") -> str:
    shown = "".join(f"\n    {line}" for line in (f"[{section}]", *lines))
    if pattern := _files_meant.get():
        shown = shown.replace("\n    [data", f"\n    [data.files.{quoted(pattern)}")
    return f"Settle it in the market file{how}:{shown}"
