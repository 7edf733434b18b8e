"""How a file was read, in words, so that its owner can spot a misreading."""

from ..tables.table import Table
from ..times.stamps import ORDER_NAMES
from .data_file import TimedRows

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_ENCODINGS = {"cp1252": "Windows-1252", "utf-8-sig": "UTF-8"}
_UNITS = {"kwh": "kWh", "wh": "Wh", "mwh": "MWh", "gwh": "GWh"}
_UNITS |= {unit[:-1]: shown[:-1] for unit, shown in _UNITS.items()}


def describe(table: Table, data: TimedRows) -> dict[str, str]:
    return {
        "File": _form(table, data),
        "Layout": _shape(data),
        "Figures": _figures(data),
        "Times": _times(data),
    }


def _form(table: Table, data: TimedRows) -> str:
    if table.separator is None or table.encoding is None:
        return f"a workbook, sheet {table.sheet!r}"
    encoding = _ENCODINGS.get(table.encoding, table.encoding.upper())
    separators = _SEPARATORS.get(table.separator, repr(table.separator))
    mark = "comma" if data.reader.numbers.decimal == "," else "point"
    return f"{encoding}, separated by {separators}, with a decimal {mark}"


def _shape(data: TimedRows) -> str:
    layout = data.reader.layout
    if layout.meter:
        return f"one meter, {layout.meter!r}"
    if layout.member is None:
        return "a row for each time, and members in the columns"
    names = [layout.header[at] for at in (layout.member, layout.channel) if at is not None]
    return f"a row for each {', '.join(names)} and {'day' if layout.has_day_rows else 'time'}"


def _figures(data: TimedRows) -> str:
    channels = {label.channel: label for label in data.cells.labels}
    found = {}
    for column in data.cells.columns:
        for channel, label in channels.items():
            role = column.role if column.role or channel is None else channel.role
            unit = column.unit or (channel and channel.unit) or label.unit
            shown = " ".join(_UNITS.get(word, word) for word in unit.split())
            shown = shown or data.reader.form.unit
            source = "" if column.member or not column.role else f" from {column.header!r}"
            found[f"{role}{f' in {shown}' if shown else ''}{source}"] = None
    return ", ".join(found) or "none"


def _times(data: TimedRows) -> str:
    layout, order = data.reader.layout, data.reader.stamps.date_order
    is_local = layout.is_numbered or any(stamp.offset_us is None for stamp in data.cells.stamps)
    facts = [
        " and ".join(repr(layout.header[at]) for at in layout.time),
        f"taken as {data.reader.zone.zone.key}" if is_local else "with their own zone",
        *([ORDER_NAMES[order]] if order else []),
        f"each the {'end' if layout.marks_end else 'start'} of its interval",
    ]
    return ", ".join(facts)
