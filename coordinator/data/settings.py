"""What the market file says about its data."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
Unit = Literal["kWh", "Wh", "MWh", "kW", "W", "MW"]


@dataclass(frozen=True)
class DataFormat:
    """The `[data]` section: whatever a data file does not say about itself."""

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    """Further ways in which the file says that it has no value."""
    date_order: DateOrder | None = None
    time_format: str | None = None
    time_marks: Literal["start", "end"] | None = None
    timezone: str | None = None
    """The zone of the data's times, if it is not the market's."""
    midnight: Literal["ends_day", "starts_day"] | None = None
    """Where in its date 00:00 lies, in a column of times that end their intervals."""
    round_minutes: float | None = None
    numbered_from: int | None = None
    """The number of a day's first part, where parts are counted and not timed."""
    numbered_minutes: float | None = None
    untimed_rows: Literal["skip", "fill_down"] | None = None
    repeated_hour: Literal["first", "second", "in_order"] | None = None
    skipped_hour: Literal["drop"] | None = None
    unit: Unit | None = None
    interval_minutes: float | None = None
    """The length of a tick."""
    meter_minutes: float | dict[str, float] | None = None
    """The time that one row covers, for all meters or by member."""
    channel: str | None = None
    """What columns hold that are headed by a member's name alone, or by no channel at all."""
    flip_sign: tuple[str, ...] | dict[str, tuple[str, ...]] = ()
    """Channels, for all meters or by member."""
    empty_is_zero: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """From our name for a column or channel to the file's. Several are added up."""
    files: dict[str, "DataFormat"] = field(default_factory=dict)
    """The same for some of the files alone, by a pattern of their paths."""

    def for_file(self, path: Path) -> "DataFormat":
        """By the last pattern that fits it."""
        return next((one for key, one in reversed(self.files.items()) if fits(path, key)), self)


# The others are about meters and ticks, which run on from one file to the next.
FILE_KEYS = tuple(
    key.name
    for key in fields(DataFormat)
    if key.name not in ("interval_minutes", "meter_minutes", "flip_sign", "files")
)


def fits(path: Path, pattern: str) -> bool:
    return path.name == pattern or path.match(pattern)
