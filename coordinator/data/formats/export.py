"""What a format's file gives: `read(file: TableFile) -> Export | None`.

It only turns its layout into rows. Times and numbers stay as text, so that they are read as any
other file's are, whatever a spreadsheet has made of them. `read` claims a file, and leaves refusals
to `rows`, since the market file may yet send it to the general reader.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..columns.statuses import read_status
from ..errors import excerpt
from ..series import Quality, Series
from ..settings import DataFormat

_MAX_WARNINGS = 20


class ExportRow(NamedTuple):
    line: int
    meter: str
    """Empty if the file does not say, and then its stem."""
    channel: str
    """import, export, load, pv or net; with `_reading` after it for a running reading."""
    time: str
    value: str
    """Empty for a gap."""
    unit: str
    """kWh, Wh or MWh; or kW, W or MW for average power."""
    quality: int = Quality.UNSTATED
    """Or `VOID`, which makes the row a gap."""
    minutes: float | None = None
    """How long the row lasts, if the file says."""
    tariff: str = ""
    """Its register, where a channel has several. One with no row adds 0; an empty one is a gap."""
    later_minutes: int = 0
    """Time that has passed since `time`, whatever the clocks did."""


class ExportWarnings:
    """Whatever is passed over, and might matter: each cause once, with its first line."""

    def __init__(self) -> None:
        self._lines: dict[str, int | None] = {}

    def add(self, cause: str, line: int | None = None) -> None:
        is_full = len(self._lines) >= _MAX_WARNINGS
        if cause not in self._lines:
            self._lines.setdefault("more is passed over than is listed" if is_full else cause, line)

    def quality(self, flag: str, line: int, known: Mapping[str, int] | None = None) -> int:
        """What a flag means: in the format's own words, in small letters, or in common ones."""
        if not flag:
            return Quality.UNSTATED
        if not (quality := (known or {}).get(flag.casefold()) or read_status(flag)):
            self.add(f"the flag {excerpt(flag)} is unknown, and its figures count as given", line)
        return quality

    def __iter__(self) -> Iterator[str]:
        for cause, line in self._lines.items():
            yield cause if line is None else f"{cause} (line {line})"


@dataclass(frozen=True)
class Export:
    rows: Callable[[], Iterator[ExportRow]]
    """Each call starts again. It raises `DataError` at a line that does not fit the format."""
    form: DataFormat = field(default_factory=DataFormat)
    """What the format fixes: `time_marks`, `timezone`, `repeated_hour` and so on."""
    point_is_usual: bool = False
    """1.234 is a little over one, if no other number shows the decimal mark."""
    warnings: ExportWarnings = field(default_factory=ExportWarnings)
    """They are read once `rows` has been walked."""
    day_first_is_usual: bool = False
    """03/04/2025 is in April, if nothing in the file speaks against it."""
    finish: Callable[[list[Series]], list[Series]] = list
    """For work that needs times and figures, and not their text."""
    roles_named: tuple[str, ...] = ()
    """The keys of [data.columns] that the format follows itself."""
