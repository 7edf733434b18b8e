"""Enedis (France): a load curve, under two lines that name its meter, direction and unit."""

from collections.abc import Iterator
from itertools import islice

from ..errors import DataError, excerpt
from ..settings import DataFormat
from ..tables.names import words
from ..tables.table import TableFile, is_blank, trim
from .export import Export, ExportRow

NAME = "Enedis"
_CHANNELS = {"consommation": "import", "production": "export"}


def read(file: TableFile) -> Export | None:
    for sheet in file.sheets:
        top = [[words(cell) for cell in row] for row in sheet.first_rows[:3]]
        if len(top) == 3 and top[0][:1] == ["identifiant prm"] and top[2][:1] == ["horodate"]:
            break
    else:
        return None
    facts = dict(zip(top[0], map(trim, sheet.first_rows[1]), strict=False))
    direction = facts.get("grandeur metier", "")
    if (channel := _CHANNELS.get(words(direction))) is None:
        raise DataError(file.path, f"{excerpt(direction)} is no known direction", lines=[2])

    def rows() -> Iterator[ExportRow]:
        for line, cells in islice(sheet.rows(), 3, None):
            if not is_blank(cells):
                time, value, *_ = *cells, ""
                yield ExportRow(
                    line, facts["identifiant prm"], channel, time, value, facts["unite"]
                )

    return Export(rows, DataFormat(time_marks="end"))
