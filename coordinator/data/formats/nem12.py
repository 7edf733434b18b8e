"""NEM12 (Australia): record 200 names a meter's channel, 300 is a day, and 400 flags part of it.

nemreader parses the records. It is given one at a time, because over a whole file it forgets their
lines, and skips those that it does not like.
"""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ..columns.statuses import VOID
from ..errors import CellError, DataError, excerpt
from ..series import Quality
from ..tables.table import Row, TableFile, trim
from .export import Export, ExportRow, ExportWarnings

NAME = "NEM12"
MAX_UNPACKED_BYTES = 256 << 20
_START = re.compile(r"100,NEM1[23](,.*)?|200(,[^,]*){6},[A-Za-z]*,[0-9]+(,.*)?|250(,[^,]*){20,}")
_CHANNELS = {"E": "import", "B": "export"}
_FLAGS = {"A": Quality.MEASURED, "N": VOID} | dict.fromkeys("ESF", Quality.ESTIMATED)
_METHOD = re.compile("[AEFNSV][0-9]{0,2}")
# Western Australia has a market of its own, and keeps its own time.
_WESTERN_SENDER = "WPNTKS"


def read(file: TableFile) -> Export | None:
    if zipped := _zipped(file):
        sources = [(list(islice(zipped(), 1)), zipped, ",")]
    else:
        sources = [
            (enumerate(sheet.first_rows[:20]), sheet.rows, sheet.separator) for sheet in file.sheets
        ]
    for top, records, separator in sources:
        starts = (",".join(map(trim, cells)) for _, cells in top if len(cells) > 1)
        if any(map(_START.fullmatch, starts)):
            warnings = ExportWarnings()
            rows = partial(_rows, file.path, records, warnings)
            return Export(rows, point_is_usual=separator == ",", warnings=warnings)
    return None


def _zipped(file: TableFile) -> Callable[[], Iterator[Row]] | None:
    """The rows of a zip file's only member, which is how NEM12 is often sent."""
    if not (file.start.startswith(b"PK\x03\x04") and zipfile.is_zipfile(file.path)):
        return None
    try:
        with zipfile.ZipFile(file.path) as archive:
            if len(members := archive.infolist()) != 1:
                return None
            if members[0].file_size > MAX_UNPACKED_BYTES:
                raise DataError(file.path, f"it unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB")
            text = archive.read(members[0]).decode("utf-8-sig", "replace")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise DataError(file.path, f"it cannot be unpacked ({error})") from None

    def rows() -> Iterator[Row]:
        reader = csv.reader(io.StringIO(text, newline=""))
        try:
            yield from ((reader.line_num, cells) for cells in reader if cells)
        except csv.Error as error:
            raise DataError(file.path, str(error), lines=[reader.line_num]) from None

    return rows


def _rows(
    path: Path, records: Callable[[], Iterator[Row]], warnings: ExportWarnings
) -> Iterator[ExportRow]:
    reader = _RecordReader(path, warnings)
    for line, written in records():
        if any(cells := [trim(cell) for cell in written]):
            if cells[0] != "400":
                yield from reader.close_day()
            try:
                reader.add(line, cells)
            except CellError as error:
                raise DataError(path, str(error), lines=[line]) from None
    yield from reader.close_day()
    reader.close()


class _RecordReader:
    def __init__(self, path: Path, warnings: ExportWarnings) -> None:
        from nemreader import nem_reader  # It brings pandas, which is slow to import.

        self.parser: Any = nem_reader
        self.path, self.warnings = path, warnings
        self.offset, self.awaits_end = "+10:00", False
        self.channel: Any = None
        self.day: list[Any] = []
        self.day_line, self.values = 0, list[str]()
        self.dates: dict[tuple[str, str], dict[str, set[object]]] = {}
        """By meter and direction, then by suffix."""

    def add(self, line: int, cells: list[str]) -> None:
        kind = cells[0]
        if kind == "250" or cells[:2] == ["100", "NEM13"]:
            raise CellError(
                "this is NEM13, with a meter's totals between visits. Ask for interval data, NEM12"
            )
        if kind == "100":
            self.offset = "+08:00" if _WESTERN_SENDER in cells else "+10:00"
            self.awaits_end = True
        elif kind == "900":
            self.awaits_end, self.channel = False, None
        elif kind == "200":
            self._open_channel(line, cells)
        elif kind == "300":
            self._open_day(line, cells)
        elif kind == "400":
            self._flag(cells)
        elif not kind[:1].isdigit() and not self.channel:
            self.warnings.add("a line that is no record is passed over", line)
        elif kind != "500":  # It says why a meter was visited.
            raise CellError(f"{excerpt(kind)} is not a record of NEM12")

    def _open_channel(self, line: int, cells: list[str]) -> None:
        minutes = cells[8] if cells[8:] else ""
        if not re.fullmatch("0*[1-9][0-9]?", minutes) or 60 % int(minutes) or not cells[1]:
            raise CellError("record 200 needs an NMI, and minutes that divide an hour in cell 9")
        self.channel = self.parser.parse_200_row(cells)
        if (suffix := self.channel.nmi_suffix)[:1].upper() not in _CHANNELS:
            name = f"channel {excerpt(suffix)}, in {excerpt(self.channel.uom)},"
            self.warnings.add(f"{name} is neither import (E) nor export (B), and not read", line)

    def _open_day(self, line: int, cells: list[str]) -> None:
        if not self.channel:
            raise CellError("record 300 has no record 200 to name its meter")
        minutes = self.channel.interval_length
        count = 24 * 60 // minutes
        end = next((at for at, cell in enumerate(cells) if _METHOD.fullmatch(cell)), None)
        if end != count + 2:
            found = "no quality flag" if end is None else f"{end - 2} values"
            raise CellError(
                f"record 300 has {found}; a day of {minutes}-minute intervals has {count} values "
                "and then a flag"
            )
        if len(cells[1]) != 8 or not self.parser.parse_datetime(cells[1]):
            raise CellError(f"{excerpt(cells[1])} is not a date such as 20250613")
        # The values stay text: nemreader would take one that it cannot read for a gap.
        self.day_line, self.values = line, cells[2 : count + 2]
        blank = [*cells[:2], *[""] * count, cells[count + 2], "", "", ""]
        self.day = self.parser.parse_300_row(blank, minutes, self.channel.uom, "").interval_values

    def _flag(self, cells: list[str]) -> None:
        if not self.day:
            raise CellError("record 400 does not follow a record 300")
        try:
            event = self.parser.parse_400_row([*cells, *[""] * 5], self.channel.interval_length)
        except ValueError:
            raise CellError(f"record 400 needs a range within 1 to {len(self.day)}") from None
        if event.quality_method[:1] not in _FLAGS:
            raise CellError(f"{excerpt(event.quality_method)} is not a quality: A, E, S, F or N")
        self.day = self.parser.update_reading_events(self.day, event)

    def close_day(self) -> Iterator[ExportRow]:
        day, self.day = self.day, []
        suffix = self.channel.nmi_suffix.upper() if day else ""
        if not (flow := _CHANNELS.get(suffix[:1])):
            return
        nmi, minutes, line = self.channel.nmi, self.channel.interval_length, self.day_line
        self.dates.setdefault((nmi, flow), {}).setdefault(suffix, set()).add(day[0].t_start)
        for number, (one, value) in enumerate(zip(day, self.values, strict=True), start=1):
            if (quality := _FLAGS.get(one.quality_method[0])) is None:
                cause = f"the day's quality is V, and no record 400 flags interval {number}"
                raise DataError(self.path, cause, lines=[line])
            time = one.t_start.isoformat() + self.offset
            yield ExportRow(line, nmi, flow, time, value, one.uom, quality, minutes, suffix)

    def close(self) -> None:
        if self.awaits_end:
            self.warnings.add("there is no record 900 at the end, so the file may be cut short")
        for (nmi, flow), by_suffix in self.dates.items():
            every = set().union(*by_suffix.values())
            for suffix, dates in by_suffix.items():
                if lacking := len(every - dates):
                    self.warnings.add(
                        f"channel {suffix} of {excerpt(nmi)} lacks {lacking} of {len(every)} days, "
                        f"on which the other channels are all its {flow}"
                    )
