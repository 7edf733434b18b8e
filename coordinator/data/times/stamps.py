"""Times as people write them, read as far as the text alone allows. `local_time` goes on to UTC.

A file has one order of day and month. 03/04/2025 follows the first date in the file that shows
the order, and is refused if there is none. Dates with dots are day first wherever they are used.
"""

import re
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from datetime import date, datetime
from itertools import islice
from typing import NamedTuple

from ..errors import CellError, choose_from, excerpt, settle_with
from ..settings import DataFormat
from ..tables.names import words
from .clock import DAY_US, EPOCH, HOUR_US, MICROSECOND, MINUTE_US, read_offset_us, wall_time

_LONGEST_TIME = 100
_YEARS = range(1900, 3000)
_SPREADSHEET_EPOCH_DAYS = 25_569

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTH_NAMES = (
    "jan january januar janner janv janvier januari ene enero gen gennaio",
    "feb february februar fev fevr fevrier februari febrero febbraio",
    "mar march marz mrz mars maart mrt marzo",
    "apr april avr avril abr abril aprile",
    "may mai mei mayo mag maggio",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august aout augustus ago agosto",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre",
    "nov november novembre noviembre",
    "dec december dez dezember decembre dic diciembre dicembre",
)
MONTHS = {name: at + 1 for at, names in enumerate(_MONTH_NAMES) for name in names.split()}
_FILLERS = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so|mittwoch"
    r"|(mon|diens|donners|frei|sams|sonn)tag|st|nd|rd|th|of|de|at|um|t"
)
# Only abbreviations that mean one thing the world over; CST, IST and BST do not. Each has its
# hours, and a zone in which it is used.
ZONE_NAMES = {
    name: (hours + is_summer, zone)
    for winter, summer, hours, zone in (
        ("z", "", 0, "UTC"),
        ("utc", "", 0, "UTC"),
        ("gmt", "", 0, "Europe/London"),
        ("wet", "west", 0, "Europe/Lisbon"),
        ("cet", "cest", 1, "Europe/Berlin"),
        ("mez", "mesz", 1, "Europe/Berlin"),
        ("eet", "eest", 2, "Europe/Athens"),
        ("aest", "aedt", 10, "Australia/Sydney"),
        ("nzst", "nzdt", 12, "Pacific/Auckland"),
    )
    for is_summer, name in enumerate((winter, summer))
    if name
}
_CLOCK = re.compile(
    r"(?<![0-9:.])(?P<hour>[0-9]{1,2})"
    r"(?:[:h](?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    r"|(?<![/-][0-9])(?<![/-][0-9]{2})\.(?P<dotted>[0-9]{2})(?:\.00)?(?![0-9.])|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)? ?\(?(?P<zone>[a-z]{1,4})?\)? ?"
    r"(?P<offset>[+-][0-9]{1,2}:?(?:[0-9]{2})?)?\)?"
    r"(?: ?\[[a-z_/]+\])?$"
)
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:|[0-9]{8}T[0-9]{4}")
_RANGE = re.compile(r" (?:-|to|bis) |(?<=[0-9z])/(?=[0-9]{4}-[0-9]{2}-)")
_TIGHT_RANGE = re.compile(r"((?:^| )[0-9]{1,2}:[0-9]{2})-([0-9]{1,2}:[0-9]{2})$")


class Stamp(NamedTuple):
    wall_us: int
    """What the clock showed, in microseconds since it showed 1970."""
    offset_us: int | None = None
    """How far that clock was ahead of UTC, if the text says."""
    length_us: int | None = None
    """From a range such as 10:00 - 10:15."""


class StampReader:
    def __init__(
        self,
        form: DataFormat,
        look_ahead: Callable[[], Iterable[str]] = tuple,
        *,
        may_end_day: bool = True,
    ) -> None:
        """`look_ahead` gives the file's times. With `may_end_day`, 24:00 is a time."""
        self.date_order: str | None = form.date_order
        self._format = form.time_format
        self._look_ahead = look_ahead
        self._may_end_day = may_end_day
        self._tight_ranges: bool | None = None

    def context(self) -> Hashable:
        """What the file's times have shown so far."""
        return self.date_order, self._tight_ranges

    def read(self, text: str) -> Stamp:
        try:
            stamp = self._read(text)
            if wall_time(stamp.wall_us).year in _YEARS:
                return stamp
        except CellError:
            raise
        except (ValueError, OverflowError, re.error):
            pass
        if self._format:
            raise CellError(f"{excerpt(text)} does not fit time_format = {self._format!r}")
        fix = choose_from("data", 'time_format = "%d/%m/%Y %H:%M"    # in the notation of strptime')
        raise CellError(
            f"{excerpt(text)} is not a date and time such as 2025-06-13 10:30. "
            f"If the file's times have a form of their own, describe it. {fix}"
        )

    def _read(self, text: str) -> Stamp:
        if self._format:
            return _of(datetime.strptime(text, self._format))
        if _ISO.match(text):
            try:
                return _of(datetime.fromisoformat(text))
            except ValueError:
                pass
        text = _tidy(text)
        if _TIGHT_RANGE.search(text) and self._has_tight_ranges():
            text = _TIGHT_RANGE.sub(r"\1 - \2", text)
        first, last = _ends(text)
        start = self._moment(first)
        if last is None:
            return start
        end_us = clock_us(last) if is_clock(last) else self._moment(last, is_end=True).wall_us
        # An end written 10:14 or 10:14:59 is the last minute or second of a quarter of an hour.
        length_us = (end_us - start.wall_us) % DAY_US
        length_us += next((gap for gap in (10**6, MINUTE_US) if _is_short_by(length_us, gap)), 0)
        zone = _CLOCK.search(last)
        offset_us = _offset_us(zone) if zone and is_clock(last) else None
        return Stamp(
            start.wall_us,
            offset_us if start.offset_us is None else start.offset_us,
            length_us or None,
        )

    def _moment(self, text: str, *, is_end: bool = False) -> Stamp:
        if counted := _counted(text):
            return counted
        clock = _CLOCK.search(text)
        day = self._date(text[: clock.start()] if clock else text)
        time_us = _time_of_day_us(clock) if clock else 0
        if time_us == DAY_US and not (self._may_end_day or is_end):
            fix = settle_with("data", 'time_marks = "end"    # or "start"')
            raise CellError(f"{excerpt(text)} suggests that times end their intervals. {fix}")
        return Stamp((day - EPOCH.date()).days * DAY_US + time_us, clock and _offset_us(clock))

    def _date(self, text: str) -> date:
        dates = _possible_dates(text)
        if not dates:
            raise ValueError
        if "" in dates:
            return dates[""]
        if self.date_order is None and len(set(dates.values())) > 1:
            self.date_order = _evident_order(text) or self._order_ahead(text, dates)
        elif self.date_order is None:
            self.date_order = _evident_order(text)
            return next(iter(dates.values()))
        if self.date_order not in dates:
            fix = choose_from("data", f'date_order = "{next(iter(dates))}"    # if all fit that')
            raise CellError(
                f"{excerpt(text.strip())} does not fit the order of day and month "
                f"({self.date_order}) in this file's other dates. {fix}"
            )
        return dates[self.date_order]

    def _order_ahead(self, text: str, dates: dict[str, date]) -> str:
        last = ""
        for other in self._look_ahead():
            if other != last:
                last, first = other, _ends(_TIGHT_RANGE.sub(r"\1", _tidy(other)))[0]
                if order := _evident_order(_CLOCK.sub("", first)):
                    return order
        one, two, *_ = (f"{day.day} {day:%B %Y}" for day in dict.fromkeys(dates.values()))
        fix = choose_from(
            "data", *(f'date_order = "{one}"    # {ORDER_NAMES[one]}' for one in dates)
        )
        raise CellError(f"{text.strip(' ,')} can be read two ways, as {one} or {two}. {fix}")

    def _has_tight_ranges(self) -> bool:
        """04:30-05:00 is a range or a time in New York. In a range, the second half moves too."""
        if self._tight_ranges is None:
            found = (
                _TIGHT_RANGE.search(_tidy(text)) for text in islice(self._look_ahead(), 20_000)
            )
            spans = {(clock_us(one[1]), clock_us(one[2])) for one in found if one}
            short = all(0 < (end - start) % DAY_US <= HOUR_US for start, end in spans)
            self._tight_ranges = short and len({end for _, end in spans}) == len(spans) > 0
        return self._tight_ranges


def is_date(text: str) -> bool:
    """Whether the text is evidently a date, perhaps with a time. No bare number is."""
    if len(text) > _LONGEST_TIME or not re.search(r"[0-9].*[-/. T].*[0-9]{2}", text):
        return False
    first = _ends(_TIGHT_RANGE.sub(r"\1", _tidy(text)))[0]
    return bool(_ISO.match(text) or _possible_dates(_CLOCK.sub("", first)))


def is_clock(text: str) -> bool:
    """Whether the text is a time of day, or a range of two, with no date."""
    found = _CLOCK.fullmatch(_ends(_tidy(text))[0])
    return bool(found and not found["dotted"])


def is_range(text: str) -> bool:
    text = _tidy(text)
    return _ends(text)[1] is not None or bool(_TIGHT_RANGE.fullmatch(text))


def clock_us(text: str) -> int:
    """The time since midnight of a text that `is_clock`."""
    found = _CLOCK.fullmatch(_ends(_tidy(text))[0])
    try:
        if found:
            return _time_of_day_us(found)
    except ValueError:
        pass
    raise CellError(f"{excerpt(text)} is not a time of day")


def _of(moment: datetime) -> Stamp:
    offset = moment.utcoffset()
    wall_us = (moment.replace(tzinfo=None) - EPOCH) // MICROSECOND
    return Stamp(wall_us, None if offset is None else offset // MICROSECOND)


def _tidy(text: str) -> str:
    text = text.casefold().replace("–", "-").replace("−", "-")
    # Naming both a zone's winter and summer time says only that the time is local.
    parts = re.sub(r"\(([cew]e)t/\1st\)|\(mez/mesz\)", "", text).split()
    return " ".join(parts).removeprefix("'")[: 2 * _LONGEST_TIME]


def _ends(text: str) -> tuple[str, str | None]:
    """The two ends of a range. A dash between a date and its time makes no range."""
    for dash in _RANGE.finditer(text):
        first, last = text[: dash.start()], text[dash.end() :]
        if _CLOCK.search(first) or _possible_dates(last):
            return first, last
    return text, None


def _is_short_by(length_us: int, gap_us: int) -> bool:
    return length_us > gap_us and (length_us + gap_us) % (5 * MINUTE_US) == 0


def _counted(text: str) -> Stamp | None:
    """A time written as one number: 202506131030, Unix time, or a spreadsheet's count of days."""
    found = re.fullmatch(r"([0-9]+)(?:[.,]([0-9]+))?", text)
    if not found:
        return None
    digits, number = len(found[1]), float(text.replace(",", "."))
    formats = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
    if digits in formats and not found[2]:
        return _of(datetime.strptime(text, formats[digits]))
    # Ten digits from 2000000000 on could as well be a date and an hour.
    if digits in (10, 13) and text.startswith("1"):
        return Stamp(round(number * 10 ** (16 - digits)), 0)
    if digits == 5 and 35_000 < number < 70_000:
        seconds = (number - _SPREADSHEET_EPOCH_DAYS) * 86_400
        # Five decimals of a day are good to a second, so a time that near a minute is on it.
        minute = round(seconds / 60) * 60
        return Stamp((minute if abs(seconds - minute) < 1 else round(seconds)) * 10**6)
    raise ValueError


def _time_of_day_us(clock: re.Match[str]) -> int:
    hour, minute = int(clock["hour"]), int(clock["minute"] or clock["dotted"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + 12 * (clock["half"] == "p")
    time_us = hour * HOUR_US + minute * MINUTE_US + round(second * 10**6)
    if minute > 59 or second >= 60 or time_us > DAY_US:
        raise ValueError
    return time_us


def _offset_us(clock: re.Match[str]) -> int | None:
    if clock["offset"]:
        if (offset_us := read_offset_us(clock["offset"])) is None:
            raise ValueError
        return offset_us
    if clock["zone"] and clock["zone"] not in ZONE_NAMES:
        fix = choose_from("data", f'time_format = "%Y-%m-%d %H:%M {clock["zone"].upper()}"')
        raise CellError(
            f"the zone {clock['zone'].upper()} is unknown or has several meanings; give "
            f"`timezone` under [market], and the letters as part of the time's form. {fix}"
        )
    return ZONE_NAMES[clock["zone"]][0] * HOUR_US if clock["zone"] else None


def _possible_dates(text: str) -> dict[str, date]:
    """The date under each order that it fits, or under "" if the order cannot matter."""
    parts = re.findall(r"[0-9]+|[^\W0-9]+", words(text))
    parts = [part for part in parts if not _FILLERS.fullmatch(part)]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    numbers = [part for part in parts if part.isdecimal() and len(part) in (1, 2, 4)]
    months = [str(MONTHS[part]) for part in parts if part in MONTHS]
    if len(parts) != 3 or len(numbers) + len(months) != 3 or len(months) > 1:
        return {}
    if months:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        orders = {"": (year, months[0], day)}
    elif len(parts[0]) == 4:
        orders = {"": (parts[0], parts[1], parts[2])}
    else:
        one, two, three = parts
        orders = {"dmy": (three, two, one), "mdy": (three, one, two), "ymd": (one, two, three)}
    dates = {}
    for order, (year, month, day) in orders.items():
        if len(year) > 1 and len(day) < 3:
            with suppress(ValueError):
                dates[order] = date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    return dates


def _evident_order(text: str) -> str | None:
    dates = _possible_dates(text)
    if "dmy" in dates and re.search(r"[0-9]\. ?[0-9]", text):
        return "dmy"
    # A short year comes last between slashes, as spreadsheets put it; between dashes it may not.
    orders = [order for order in dates if order and not (order == "ymd" and "/" in text)]
    return orders[0] if len(orders) == 1 else None
