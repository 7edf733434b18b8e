"""Fluvius (Flanders): a row for each register and quarter-hour, in Dutch, English or French."""

import re
from collections.abc import Iterator

from ..errors import excerpt
from ..series import Quality
from ..settings import DataFormat
from ..tables.table import TableFile
from .export import Export, ExportRow
from .known_table import KnownTable, cell_words, known_table, minutes_between

NAME = "Fluvius"
_FROM, _UNTIL = "(van|from|du|de)", "(tot|until|to|au|a|jusqu a|jusqu au)"
_DATE, _CLOCK = "(datum|date)", "(tijdstip|time|heure)"
_NEEDED = (
    *(f"{_FROM} {_DATE}", f"{_FROM} {_CLOCK}", f"{_UNTIL} {_CLOCK}"),
    *("register|registre", "volume", "eenheid|unit|unite"),
)
_HARMLESS = (
    f"|{_UNTIL} {_DATE}|meter( ?type)?|(type de )?compteur|omschrijving|description|geldig sinds"
)
_REGISTER = re.compile(
    "(?:(?P<import>afname|offtake|prelevement)|injectie|injection)"
    "(?: (?P<tariff>dag|nacht|day|night|jour|nuit)| actief| active| actif)?"
)
# One name for a register, so that overlapping files in two languages are not added up.
_TARIFFS = {"dag": "day", "jour": "day", "nacht": "night", "nuit": "night"}
_NONE_USED = (
    "geen verbruik",
    "no consumption",
    "pas de consommation",
    "aucune consommation",
)
_FLAGS: dict[str, int] = dict.fromkeys((*_NONE_USED, "validé", "lu"), Quality.MEASURED)


def read(file: TableFile) -> Export | None:
    if not (table := known_table(file, *_NEEDED)):
        return None
    form = DataFormat(timezone="Europe/Brussels", repeated_hour="in_order")
    return table.export(lambda: _rows(table), form, day_first_is_usual=True)


def _rows(table: KnownTable) -> Iterator[ExportRow]:
    patterns = (*_NEEDED, "(code )?ean( code)?", "validatiestatus|validation status|statut.*")
    columns = [table.column(pattern) for pattern in patterns]
    table.warn_of_others(*columns, harmless=_HARMLESS)
    is_gas = table.columns("(.* )?calori.*")
    for line, cells in table.rows():
        date, start, end, register, volume, unit, ean, status = (cells[at] for at in columns)
        if is_gas or cell_words(unit) in ("m3", "m"):
            raise table.fault(line, "this is a gas meter's export", "Leave it out of `data`.")
        if "var" in unit.casefold():
            table.warnings.add(f"the register {excerpt(register)} is reactive, and not read", line)
            continue
        if not (found := _REGISTER.fullmatch(cell_words(register))):
            raise table.fault(line, f"the register {excerpt(register)} is no offtake or injection")
        quality = table.warnings.quality(status, line, _FLAGS)
        if not volume and status.casefold() in _NONE_USED:
            table.warnings.add(f"empty volumes marked {excerpt(status)} count as 0", line)
            volume = "0"
        channel, tariff = "import" if found["import"] else "export", found["tariff"] or ""
        yield ExportRow(
            *(line, ean, channel, f"{date} {start}", volume, unit, quality),
            minutes_between(start, end),
            _TARIFFS.get(tariff, tariff),
        )
