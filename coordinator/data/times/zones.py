"""The zone that a file states for its times, in a title or in a column."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import timedelta
from functools import lru_cache
from typing import NoReturn
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ..settings import excerpt, settle_with
from ..tables.numbers import CellError
from .stamps import EPOCH, HOUR_US, MINUTE_US, ZONE_HOURS, Stamp

ZONE_WORDS = "time ?zone|zeitzone|tijdzone|fuseau(?: horaire)?|zona horaria|tz|(?:utc|gmt) offset"
_STATEMENT = re.compile(
    rf"\b(?:{ZONE_WORDS})\b(?: is)?[\s:=]*"
    r"|\b(?:times?|timestamps?|zeit\w*)(?: are| sind)?(?: given| shown)?(?: in |: ?)"
    r"|(?P<aside>(?:\(|\bin )(?=(?:utc|gmt)\b|[a-z]+/[a-z]))",
    re.IGNORECASE,
)
# The zone beside the time of an export says nothing about its figures.
_DATELINE = re.compile(r"(?i)(created|generated|exported|printed|downloaded|erstellt).*[0-9]")
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(1[0-4]|0?[0-9])(?::?([0-5][0-9]))?(?![0-9])")
_MICROSECOND = timedelta(microseconds=1)


class ZoneError(CellError):
    def __init__(self, cause: str, advice: str) -> None:
        super().__init__(cause)
        self.advice = advice


class StatedZone:
    def __init__(self, market_zone: ZoneInfo, told: str | None, titles: Iterable[str] = ()) -> None:
        """`told` is the market file's word on the data's zone, which overrules the file's."""
        self.zone = ZoneInfo(told) if told else market_zone
        """Of the times that are left with no offset."""
        self._title = ""
        for text in () if told else _statements(titles):
            if isinstance(stated := _zone(text), ZoneInfo):
                self.zone = stated
            elif stated is not None:
                self._title = text

    def place(self, stamp: Stamp, cell: str) -> Stamp:
        """With the offset that the row's cell in a column of zones gives it."""
        if stamp.offset_us is not None or not (cell or self._title):
            return stamp
        stated, own = _zone(cell or self._title), _offsets_us(stamp, self.zone)
        if isinstance(stated, ZoneInfo):
            if (offsets := _offsets_us(stamp, stated)) == own:
                return stamp
            if offsets[0] != offsets[1]:
                self._ask(cell, stated.key)
            return stamp._replace(offset_us=offsets[0])
        if stated is None:
            if re.match(r"(?i)lo[ck]al", cell):
                return stamp
            self._ask(cell, self.zone.key)
        # "CET" or "UTC+1" often stands for a zone with summer time, whatever the season.
        is_loose = not cell or (cell.isalpha() and stated + HOUR_US in own)
        if is_loose and stated not in own:
            self._ask(cell or self._title, self.zone.key, f"UTC{stated / HOUR_US:+g}")
        return stamp._replace(offset_us=stated) if cell else stamp

    def _ask(self, text: str, likely: str, fixed: str = "UTC") -> NoReturn:
        raise ZoneError(
            f"the file gives its zone as {excerpt(text)}, which leaves this time open.",
            settle_with("data", f'timezone = "{likely}"    # or "{fixed}", with no summer time'),
        )


def _statements(titles: Iterable[str]) -> Iterator[str]:
    for title in (title[:500] for title in titles):
        for found in _STATEMENT.finditer(title):
            if not (found["aside"] and _DATELINE.search(title[: found.start()])):
                yield title[found.end() :]


def _offsets_us(stamp: Stamp, zone: ZoneInfo) -> list[int]:
    moment = EPOCH + stamp.wall_us * _MICROSECOND
    offsets = (zone.utcoffset(moment.replace(fold=fold)) for fold in (0, 1))
    return [(offset or timedelta()) // _MICROSECOND for offset in offsets]


@lru_cache(maxsize=256)
def _zone(text: str) -> ZoneInfo | int | None:
    """A zone, an offset in microseconds, or None if the text starts with neither."""
    if name := re.match(r"\W*([A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+)", text):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(name[1])
    text = text.casefold().replace("−", "-").lstrip(" (")
    if re.match(r"cet ?/ ?cest|mez ?/ ?mesz", text):
        return ZoneInfo("Europe/Berlin")
    if ahead := _OFFSET.match(text):
        return int(ahead[1] + "1") * (int(ahead[2]) * HOUR_US + int(ahead[3] or 0) * MINUTE_US)
    word = re.split(r"\W", text)[0]
    if word in ("utc", "z"):
        return ZoneInfo("UTC")
    return ZONE_HOURS[word] * HOUR_US if word in ZONE_HOURS else None
