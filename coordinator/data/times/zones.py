"""The zone that a file states for its times: in a title, in their header, or in a column.

"CET" may mean UTC+1 all year, or a zone with summer time. So a short name holds only for the times
at which those two agree, and for any other the market file has to say.
"""

import re
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NoReturn
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ..errors import CellError, choose_from, excerpt
from .clock import HOUR_US, offsets_us, read_offset_us, wall_time
from .stamps import ZONE_NAMES, Stamp

ZONE_WORDS = "time ?zone|zeitzone|tijdzone|fuseau(?: horaire)?|zona horaria|tz|(?:utc|gmt) offset"
# These mean different things in different places, so only the market's own zone can vouch for one.
_LOCAL_NAMES = "[acemnp][sd]t|a[ck][sd]t|awst|[bhijk]st|msk|sast|hkt|sgt"
_SHORT_NAME = f"(?:{'|'.join(name for name in ZONE_NAMES if name != 'z')}|{_LOCAL_NAMES})(?![a-z])"
_LONG_NAME = "[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+"
_STATEMENT = re.compile(
    rf"\b(?:{ZONE_WORDS})\b(?: is)?[\s:=]*"
    r"|\b(?:times?|timestamps?|zeit\w*)(?: are| sind)?(?: given| shown)?(?: in |: ?)"
    rf"|(?P<aside>(?:[(\[]|\bin )(?=(?:utc|gmt)\b|[a-z]+/[a-z]|(?-i:(?=[A-Z]{{3}})){_SHORT_NAME}))",
    re.IGNORECASE,
)
_IN_HEADER = re.compile(
    rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]{{3}}))(?i:{_SHORT_NAME})|{_LONG_NAME}"
    r"|(?<![0-9 ]) ?[+−-][0-9]{2}:?[0-9]{2}"
)
# The zone beside the time of an export says nothing about its figures.
_DATELINE = re.compile(r"(?i)(created|generated|exported|printed|downloaded|erstellt).*[0-9]")


class ZoneError(CellError):
    def __init__(self, cause: str, advice: str) -> None:
        super().__init__(cause)
        self.advice = advice


class StatedZone:
    def __init__(
        self,
        market_zone: ZoneInfo,
        told: str | None,
        titles: Iterable[str] = (),
        headers: Iterable[str] = (),
    ) -> None:
        """`told` is the market file's word on the data's zone, which overrules a zone's name."""
        self.zone = ZoneInfo(told) if told else market_zone
        """Of the times that are left with no offset."""
        self.offset_us: int | None = None
        """From a header such as "time (UTC+1)"."""
        self._name = ""
        named = list(_statements(titles))
        for header in headers:
            if utc := re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z])", header):
                self.offset_us = read_offset_us(header[utc.start() :]) or 0
            elif found := _IN_HEADER.search(header):
                self.offset_us = read_offset_us(found[0])
                named.append(header[found.start() :])
        for text in () if told else named:
            if isinstance(stated := _zone(text), ZoneInfo):
                self.zone = stated
            elif stated is not None or re.match(_SHORT_NAME, text.casefold()):
                self._name = text.rstrip(")]")

    def context(self) -> Hashable:
        return self.zone, self.offset_us, self._name

    def place(self, stamp: Stamp, cell: str) -> Stamp:
        """With the offset that the header gives it, or the row's cell in a column of zones."""
        if stamp.offset_us is None:
            stamp = stamp._replace(offset_us=self.offset_us)
        if stamp.offset_us is not None or not (text := cell or self._name):
            return stamp
        stated, own = _zone(text), offsets_us(stamp.wall_us, self.zone)
        if isinstance(stated, ZoneInfo):
            if (offsets := offsets_us(stamp.wall_us, stated)) == own:
                return stamp
            if offsets[0] != offsets[1]:
                self._ask(cell, stated.key)
            return stamp._replace(offset_us=offsets[0])
        word = _first_word(text)
        if stated is None:
            name = self.zone.tzname(wall_time(stamp.wall_us)) or ""
            if not (re.match("lo[ck]al", word) or word == name.casefold()):
                self._ask(text, self.zone.key)
            return stamp
        if cell and not (cell.isalpha() and stated + HOUR_US in own and stated not in own):
            return stamp._replace(offset_us=stated)
        if stated in own:
            return stamp
        home = ZoneInfo(ZONE_NAMES[word][1]) if word in ZONE_NAMES else self.zone
        at_home = offsets_us(stamp.wall_us, home)
        if at_home != (stated, stated):
            likely = self.zone if at_home == own else home
            self._ask(text, likely.key, f"UTC{stated / HOUR_US:+g}")
        return stamp._replace(offset_us=stated)

    def _ask(self, text: str, likely: str, fixed: str = "UTC") -> NoReturn:
        raise ZoneError(
            f"the file gives its zone as {excerpt(text)}, which leaves this time open.",
            choose_from(
                "data", f'timezone = "{likely}"', f'timezone = "{fixed}"    # with no summer time'
            ),
        )


def names_zone(text: str) -> bool:
    return bool(_IN_HEADER.match(text.strip(" ([")))


def _statements(titles: Iterable[str]) -> Iterator[str]:
    for title in (title[:500] for title in titles):
        for found in _STATEMENT.finditer(title):
            if not (found["aside"] and _DATELINE.search(title[: found.start()])):
                yield title[found.end() :]


def _first_word(text: str) -> str:
    return re.split(r"[\W_]", text.casefold().lstrip(" ("))[0]


@lru_cache(maxsize=256)
def _zone(text: str) -> ZoneInfo | int | None:
    """A zone, an offset in microseconds, or None if the text starts with neither."""
    if name := re.match(rf"\W*({_LONG_NAME})", text):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(name[1])
    if (offset_us := read_offset_us(text.lstrip(" ("))) is not None:
        return offset_us
    if (word := _first_word(text)) not in ZONE_NAMES:
        return None
    hours, home = ZONE_NAMES[word]
    # Naming both winter and summer time, as in CET/CEST, names the zone.
    is_pair = re.match(rf"\W*{word} ?[/_] ?{_SHORT_NAME}", text.casefold())
    return ZoneInfo(home) if is_pair or home == "UTC" else hours * HOUR_US
