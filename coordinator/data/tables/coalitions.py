"""Coalitions written `a+b`, and the table that a complete set of them makes."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ....protocol.rules import MAX_TABLE_PLAYERS, Kind
from ....protocol.sample import Vector
from ..errors import CellError, excerpt
from .names import name_key, name_problem

COALITION_HEADERS = ("coalition", "coalitions", "members", "players", "group", "s", "koalition")
KIND_HEADERS: dict[str, Kind] = {
    **dict.fromkeys(("value", "values", "worth", "v", "v s", "wert"), "value"),
    **dict.fromkeys(("cost", "costs", "c s", "kosten"), "cost"),
}


def split_coalition(text: str) -> list[str]:
    """The names in `a+b` or `{a, b}`. Nothing, `{}` and `∅` are the empty coalition."""
    text = text.strip()
    separator = r"\+"
    if text.startswith("{") and text.endswith("}"):
        text, separator = text[1:-1].strip(), "[+,;]"
    if text in ("", "∅", "()"):
        return []
    names = [name.strip() for name in re.split(separator, text)]
    for name in names:
        if problem := name_problem(name):
            raise CellError(f"in the coalition {excerpt(text)}, {problem}")
    if len(names) > MAX_TABLE_PLAYERS:
        raise CellError(too_many_players(len(names)))
    if len(set(names if text.isascii() else map(name_key, names))) < len(names):
        raise CellError(f"the coalition {excerpt(text)} names a member twice")
    return names


def too_many_players(count: int) -> str:
    return f"{count} players are too many for a table, which holds at most {MAX_TABLE_PLAYERS}"


def coalition_name(mask: int, players: Sequence[str]) -> str:
    return "+".join(name for bit, name in enumerate(players) if mask >> bit & 1)


def check_rows(
    players: Sequence[str], masks: NDArray[np.int64], values: Vector, lines: NDArray[np.integer]
) -> None:
    if (blank := np.isnan(values) & (masks != 0)).any():
        at = int(blank.argmax())
        name = coalition_name(int(masks[at]), players)
        raise CellError(f"the coalition {name} on line {lines[at]} has no value (empty or NaN)")
    if (worth := (masks == 0) & (np.nan_to_num(values) != 0)).any():
        at = int(worth.argmax())
        raise CellError(
            f"the empty coalition on line {lines[at]} must be worth 0, not {values[at]:g}"
        )
    order = np.argsort(masks, kind="stable")
    repeated = (np.diff(masks[order]) == 0) & (masks[order][1:] != 0)
    if repeated.any():
        first, second = order[int(repeated.argmax()) :][:2]
        raise CellError(
            f"the coalition {coalition_name(int(masks[first]), players)} is repeated, on lines "
            f"{lines[first]} and {lines[second]}, with {values[first]:g} and {values[second]:g}"
        )


def fill_table(players: Sequence[str], masks: NDArray[np.int64], values: Vector) -> Vector:
    """Values in bitmask order, from rows that have passed `check_rows`."""
    table = np.full(1 << len(players), np.nan)
    table[masks] = values
    table[0] = 0.0
    if (absent := np.flatnonzero(np.isnan(table))).size:
        names = ", ".join(coalition_name(int(mask), players) for mask in absent[:5])
        more = f" and {absent.size - 5:,} more" if absent.size > 5 else ""
        subject = f"coalition {names} is" if absent.size == 1 else f"coalitions {names}{more} are"
        raise CellError(f"the {subject} missing")
    return table
