"""Enedis (France): a load curve of average power.

Two lines above each curve name its meter, direction and unit, and its times end their intervals.
Another form has these facts in every row, and its times are starts or ends by the kind of meter.
"""

import re
from collections.abc import Iterator

from ..errors import excerpt, settle_with
from ..series import Quality
from ..settings import DataFormat
from ..tables.table import Row, TableFile
from .export import Export, ExportRow
from .known_table import KnownTable, cell_words, known_table

NAME = "Enedis"
_CHANNELS = {"consommation": "import", "cons": "import", "production": "export", "prod": "export"}
_ACTIVE = ("energie active", "puissance active", "pa", "ea")
_STEP = re.compile("(?:PT)?([0-9]{1,3})M?")
_FLAGS = {"b": Quality.MEASURED}

Facts = dict[str, str]


def read(file: TableFile) -> Export | None:
    if not (table := known_table(file, "identifiant prm", "grandeur metier", "unite")):
        return None
    is_flat = bool(table.columns("horodate"))
    marks = (file.form and file.form.time_marks) if is_flat else "end"

    def rows() -> Iterator[ExportRow]:
        if not marks:
            raise table.fault(
                None,
                "this form of Enedis's file does not say whether its times start or end their rows",
                settle_with("data", 'time_marks = "end"    # for a Linky meter; or "start"'),
            )
        for line, facts in _flat(table) if is_flat else _curves(table):
            if row := _row(table, line, facts):
                yield row

    return table.export(rows, DataFormat(time_marks=marks or None, timezone="Europe/Paris"))


def _flat(table: KnownTable) -> Iterator[tuple[int, Facts]]:
    names = [cell_words(cell) for cell in table.header]
    for line, cells in table.rows():
        yield line, dict(zip(names, cells, strict=False))


def _curves(table: KnownTable) -> Iterator[tuple[int, Facts]]:
    """Several may follow one another. `rows` leaves out their repeated headers."""
    facts: Facts = {}
    for line, cells in table.rows():
        if cell_words(cells[0]) == "horodate":
            continue
        if any(cells[2:]):
            facts = _facts(table, (line, cells))
        elif not facts:
            raise table.fault(line, "the line that names the meter is missing")
        else:
            yield line, facts | {"horodate": cells[0], "valeur": cells[1]}


def _facts(table: KnownTable, row: Row) -> Facts:
    facts = dict(zip(map(cell_words, table.header), row[1], strict=False))
    kind = facts.get("type de donnees", "courbe de charge")
    if cell_words(kind) != "courbe de charge":
        advice = 'Download the "Courbe de charge".'
        raise table.fault(row[0], f"{excerpt(kind)} is no load curve", advice)
    return facts


def _row(table: KnownTable, line: int, facts: Facts) -> ExportRow | None:
    if "cadran" in facts or "valeur" not in facts:
        raise table.fault(line, "this is no load curve", 'Download the "Courbe de charge".')
    quantity, direction = facts.get("grandeur physique", "PA"), facts["grandeur metier"]
    if cell_words(quantity) not in _ACTIVE:
        table.warnings.add(f"{excerpt(quantity)} is not active power, and not read", line)
        return None
    if (channel := _CHANNELS.get(cell_words(direction))) is None:
        raise table.fault(line, f"{excerpt(direction)} is neither Consommation nor Production")
    step = _STEP.fullmatch(facts.get("pas en minutes") or facts.get("pas", ""))
    return ExportRow(
        *(line, facts["identifiant prm"], channel, facts["horodate"], facts["valeur"]),
        facts["unite"],
        table.warnings.quality(facts.get("nature", ""), line, _FLAGS),
        int(step[1]) if step else None,
    )
