"""Finding the header among a file's first rows, under any titles and above any row of units."""

from ..tables.names import words
from ..tables.numbers import is_number
from ..tables.table import MAX_TITLE_ROWS, is_blank, trim
from ..times.stamps import is_clock, is_date
from ..times.zones import names_zone
from .vocabulary import STRUCTURE, Vocabulary, is_unit

# Enough of a row to tell a header from data, however wide the file.
_CELLS_JUDGED = 24


def find_header(vocabulary: Vocabulary, rows: list[list[str]]) -> tuple[list[str], int] | None:
    """The header, and the index of the row after it."""
    filled = [
        (at, [trim(cell) for cell in row]) for at, row in enumerate(rows) if not is_blank(row)
    ]
    if all(len(row) < 2 for _, row in filled):  # As with every separator but the right one.
        return None
    dated = [any(map(is_date, row[:_CELLS_JUDGED])) for _, row in filled]
    best, best_score = None, (0, 0, 0, 0)
    for place, (at, row) in enumerate(filled):
        if at > MAX_TITLE_ROWS or dated[place] or len(row) < 2:
            continue
        roles = _roles(vocabulary, row)
        above_dates = any(dated[place + 1 : place + 3])
        has_figures = any(map(vocabulary.is_figure, roles))
        above_data = any(
            dated[place + 1]
            and not any(below[len(row) :])
            and any(map(is_number, below[:_CELLS_JUDGED]))
            for _, below in filled[place + 1 : place + 2]
        )
        if above_data or (roles and above_dates) or (has_figures and len(roles) > 1):
            # A row of labels about the meter may have more known words than the header.
            is_table = vocabulary.has_meters and above_data and (has_figures or "value" in roles)
            score = (is_table, len(roles), above_dates, above_data)
            best, best_score = (place, score) if score > best_score else (best, best_score)
    if best is None:
        return None
    at, header = filled[best]
    if best and _repeats_names(header):
        header = _under_members(vocabulary, filled[best - 1][1], header)
    if best + 1 < len(filled) and not dated[best + 1] and _holds_units(filled[best + 1][1]):
        at, units = filled[best + 1]
        units = units + [""] * len(header)
        header = [
            f"{name} ({unit.strip('()[]')})" if _adds_unit(name, unit) else name
            for name, unit in zip(header, units, strict=False)
        ]
    while not header[-1]:
        header = header[:-1]
    return header, at + 1


def titles_above(start: int, rows: list[list[str]]) -> list[str]:
    """The lines before the header and its units, which end at `start`. Tabs part their cells."""
    lines = ["\t".join(map(trim, row)).rstrip("\t") for row in rows[:start]]
    return [line for line in lines if line][:-1]


def _roles(vocabulary: Vocabulary, row: list[str]) -> list[str]:
    cells = [cell for cell in row[:_CELLS_JUDGED] if cell and not is_unit(cell)]
    meanings = (vocabulary.meaning(cell) or vocabulary.member_meaning(cell) for cell in cells)
    return [meaning.role for meaning in meanings if meaning]


def _repeats_names(header: list[str]) -> bool:
    names = [name for name in header if name and not is_clock(name)]
    return len(set(names)) < len(names)


def _under_members(vocabulary: Vocabulary, above: list[str], header: list[str]) -> list[str]:
    """A member's name may stand above its columns, in a cell merged across them."""
    joined, member = [], ""
    for name, upper in zip(header, above + [""] * len(header), strict=False):
        meaning = vocabulary.meaning(name)
        if not (meaning and meaning.role in STRUCTURE):
            member = upper or member
        if meaning and meaning.role in vocabulary.own:
            joined.append(f"{member} {name}".strip())
        else:
            joined.append(name or upper)
    return joined


def _adds_unit(name: str, unit: str) -> bool:
    return (is_unit(unit) or names_zone(unit)) and not f" {words(name)}".endswith(f" {words(unit)}")


def _holds_units(row: list[str]) -> bool:
    """Units, or other words about the columns, with nothing where a time or name would start."""
    return (any(map(is_unit, row)) or not row[0]) and not any(map(is_number, row))
