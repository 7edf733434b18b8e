"""The first half of the way from a file to samples: bytes → rows → layout → cells → UTC times."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.text_file import WESTERN
from ...market.market import DataFormat
from ..tables.numbers import CellError
from ..tables.table import Table, is_blank, open_table, trim
from ..times.local_time import Times, utc_times
from ..times.zones import StatedZone
from .cells import Cells, read_cells
from .header import find_header, titles_above
from .layout import Layout, read_layout
from .rows import RowReader
from .vocabulary import Vocabulary

_CELLS_SURVEYED = 20_000


@dataclass(frozen=True)
class DataFile:
    table: Table
    reader: RowReader
    cells: Cells
    times: Times
    """Each row's time as written, which may be its interval's end."""
    stays: NDArray[np.bool_]
    warnings: tuple[str, ...]


def read_data_file(
    path: Path,
    vocabulary: Vocabulary,
    form: DataFormat,
    zone: ZoneInfo,
    check: Callable[[Layout, Vocabulary], None],
    wanted: Callable[[str], bool] = lambda _: True,
    listed: Collection[str] = (),
) -> DataFile:
    titles: dict[int, list[str]] = {}

    def find(rows: list[list[str]]) -> tuple[list[str], int] | None:
        if found := find_header(vocabulary, rows):
            titles.setdefault(len(found[0]), titles_above(found[1], rows))
        return found

    table = open_table(path, find, f"{vocabulary.example}.", form)
    filled = (cells for _, cells in table.rows() if not is_blank(cells))
    count = max(8, _CELLS_SURVEYED // len(table.header) // 10)
    first_rows = [[trim(cell) for cell in cells] for cells in islice(filled, count)]
    try:
        layout = read_layout(table.header, first_rows, vocabulary, form, listed)
        check(layout, vocabulary)
        above = [*titles[len(table.header)], *(table.header[at] for at in layout.time)]
        stated = StatedZone(zone, form.timezone, above)
        reader = RowReader(
            layout,
            vocabulary,
            form,
            lambda: (cells for _, cells in table.rows()),
            point_is_usual=table.separator == ",",
            zone=stated,
        )
        cells = read_cells(path, table.rows(), reader, wanted)
    except CellError as error:
        raise InputError(f"{path}: {error}") from None
    times, stays = utc_times(cells, stated.zone, form, marks_end=layout.marks_end)
    warnings = list(cells.warnings)
    if unused := [*layout.unused, *(name for name in layout.notes if "zone" in name.casefold())]:
        warnings.append(f"{path.name}: no use is made of {', '.join(map(repr, unused[:10]))}")
    if table.encoding == WESTERN and form.encoding is None:
        warnings.append(
            f"{path.name}: read as Windows-1252; if names look wrong, set `encoding` under [data]"
        )
    return DataFile(table, reader, cells, times, stays, tuple(warnings))
