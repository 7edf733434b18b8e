"""Small tables about pairs of members: who is linked to whom, and who prefers whom."""

import math
from pathlib import Path

from ...protocol.errors import InputError
from ..data.errors import CellError, excerpt
from ..data.tables.names import is_total, words
from ..data.tables.table import header_with, is_blank, open_table

MAX_PAIRS = 250_000
_PREFERENCE = ("preference", "factor", "weight")
_EDGE_HEADERS = (
    {"from", "to"},
    {"source", "target"},
    {"member", "neighbour"},
    {"member", "neighbor"},
    {"member1", "member2"},
    {"node1", "node2"},
)


def read_preferences(path: Path) -> list[list[str | float]]:
    """Rows of buyer, seller and the factor on the buyer's bid, in a fixed order."""

    def recognise(row: list[str]) -> bool:
        names = set(map(words, row))
        return {"buyer", "seller"} <= names and not names.isdisjoint(_PREFERENCE)

    table = open_table(path, header_with(recognise), "buyer,seller,preference.")
    names = [words(cell) for cell in table.header]
    buyer, seller = names.index("buyer"), names.index("seller")
    column = next(names.index(name) for name in _PREFERENCE if name in names)
    numbers = table.numbers([column])
    found: dict[tuple[str, str], tuple[float, int]] = {}
    for line, cells in table.full_rows():
        place, pair = f"{path}, line {line}", (str(cells[buyer]), str(cells[seller]))
        if not all(pair):
            if is_total("".join(pair)):
                continue
            raise InputError(f"{place}: a preference needs both a buyer and a seller")
        try:
            factor = numbers.read(cells[column])
        except CellError as error:
            raise InputError(f"{place}, column {table.header[column]}: {error}") from None
        if math.isnan(factor) or factor < 0:
            raise InputError(f"{place}: a preference is 0 or more, not {excerpt(cells[column])}")
        earlier, earlier_line = found.setdefault(pair, (factor, line))
        if earlier != factor:
            raise InputError(
                f"{path}, lines {earlier_line} and {line}: "
                f"{pair[0]!r} has two preferences for {pair[1]!r}"
            )
        _check_count(path, len(found))
    return [[*pair, factor] for pair, (factor, _) in sorted(found.items())]


def read_edges(path: Path) -> tuple[tuple[str, str], ...]:
    """Two names a row, with or without a header such as from,to."""

    def find_header(rows: list[list[str]]) -> tuple[list[str], int] | None:
        for at, row in enumerate(rows):
            if {words(cell).replace(" ", "") for cell in row[:2]} in _EDGE_HEADERS:
                return row, at + 1
        pairs = (at for at, row in enumerate(rows) if len(row) > 1 and not is_blank(row[1:2]))
        return next(((["from", "to"], at) for at in pairs), None)

    edges = []
    for line, cells in open_table(path, find_header, "from,to.").full_rows():
        if not (cells[0] and cells[1]):
            raise InputError(f"{path}, line {line}: an edge needs two members")
        edges.append((str(cells[0]), str(cells[1])))
        _check_count(path, len(edges))
    return tuple(edges)


def _check_count(path: Path, count: int) -> None:
    if count > MAX_PAIRS:
        raise InputError(f"{path}: there are more pairs than the limit of {MAX_PAIRS:,}")
