"""Times as whole microseconds since 1970, and how far a zone's clocks are from UTC."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ...ledger.records import from_microseconds, iso_time

MINUTE_US = 60_000_000
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US
EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)

Times = NDArray[np.int64]

OFFSET = re.compile(
    r"(?:utc|gmt)? ?([+−-])(1[0-4]|0?[0-9])(?::?([0-5][0-9]))?(?![0-9]|:[0-9])", re.IGNORECASE
)


def read_offset_us(text: str) -> int | None:
    """The offset with which a text starts: +02:00, -0530, UTC+1."""
    if not (found := OFFSET.match(text)):
        return None
    size_us = int(found[2]) * HOUR_US + int(found[3] or 0) * MINUTE_US
    return size_us if found[1] == "+" else -size_us


def wall_time(wall_us: int) -> datetime:
    return EPOCH + int(wall_us) * MICROSECOND


def offsets_us(wall_us: int, zone: ZoneInfo) -> tuple[int, int]:
    """The zone's offsets before and after any change of the clocks at this local time."""
    first, second = (zone.utcoffset(wall_time(wall_us).replace(fold=fold)) for fold in (0, 1))
    return (first or timedelta()) // MICROSECOND, (second or timedelta()) // MICROSECOND


def offset_at_us(utc_us: int, zone: ZoneInfo) -> int:
    return (
        from_microseconds(int(utc_us)).astimezone(zone).utcoffset() or timedelta()
    ) // MICROSECOND


def show_time(utc_us: int) -> str:
    return iso_time(from_microseconds(int(utc_us)))


def show_minutes(length_us: int) -> str:
    return f"{length_us / MINUTE_US:g}"
