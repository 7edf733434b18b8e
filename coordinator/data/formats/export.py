"""What a format's file gives: `read(file: TableFile) -> Export | None`.

It only turns its layout into rows. Times and numbers stay as text, so that they are read as any
other file's are, whatever a spreadsheet has made of them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ..series import Quality
from ..settings import DataFormat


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
    quality: Quality = Quality.UNSTATED
    minutes: float | None = None
    """How long the row lasts, if the file says."""
    tariff: str = ""
    """Its register, where a channel has several that add up."""


@dataclass(frozen=True)
class Export:
    rows: Callable[[], Iterator[ExportRow]]
    """Each call starts again. It raises `DataError` at a line that does not fit the format."""
    form: DataFormat = field(default_factory=DataFormat)
    """What the format fixes: `time_marks`, `timezone`, `date_order`, `repeated_hour` and so on."""
    point_is_usual: bool = False
    """1.234 is a little over one, if no other number shows the decimal mark."""
    warnings: list[str] = field(default_factory=list)
    """Whatever is passed over, and might matter. They are read once `rows` has been walked."""
