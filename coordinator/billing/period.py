"""The stretch of a ledger that a statement covers, by the calendar of the market's zone."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from datetime import date, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ...protocol.errors import InputError
from ..ledger.reader import Ledger
from ..ledger.records import Settlement, Tick, from_microseconds

CALENDAR_UNITS: dict[str, Callable[[date], str]] = {
    "day": date.isoformat,
    "month": lambda day: f"{day:%Y-%m}",
    "quarter": lambda day: f"{day.year}-Q{(day.month + 2) // 3}",
    "year": lambda day: str(day.year),
}


class Period:
    """The ticks that start on a day from `first` to `last`, both included. It is never empty."""

    def __init__(self, ledger: Ledger, first: date | None = None, last: date | None = None) -> None:
        self.ledger, self.first_day, self.last_day = ledger, first, last
        self.zone = zone_of(ledger)
        numbers, self.times_us = ledger.calendar()
        """The start of every tick in the ledger, in order."""
        if not numbers:
            raise InputError(f"{ledger.path}: the ledger holds no ticks yet")
        if len(numbers) < ledger.tick_count():
            gone = min({*range(ledger.tick_count())} - {*numbers})
            raise InputError(f"{ledger.path}: the ledger is damaged: tick {gone} is gone")
        if first and last and first > last:
            raise InputError(f"--from {first} is later than --to {last}")
        self.places = range(
            bisect_left(self.times_us, True, key=lambda us: self._day(us) >= (first or date.min)),
            bisect_left(self.times_us, True, key=lambda us: self._day(us) > (last or date.max)),
        )
        """Of the period's ticks, in `times_us`."""
        self.numbers = numbers[self.places.start : self.places.stop]
        if not self.numbers:
            raise InputError(
                f"{ledger.path}: no tick falls on those dates; the ledger runs from "
                f"{self._day(self.times_us[0])} to {self._day(self.times_us[-1])} ({self.zone})"
            )
        self.start, self.last_start = (self.local(self.tick(self.numbers[i])) for i in (0, -1))

    def __iter__(self) -> Iterator[tuple[Tick, Settlement | None]]:
        """Each tick in order. It has no settlement until its newest data has been settled."""
        settlements = self.ledger.settlements(self.start)
        ahead = next(settlements, None)
        for number in self.numbers:
            tick = self.tick(number)
            if ahead is None or ahead.tick != number:
                yield tick, None
                continue
            yield tick, ahead if ahead.version == tick.version else None
            ahead = next(settlements, None)

    def tick(self, number: int) -> Tick:
        tick = self.ledger.tick(number)
        if tick is None:
            raise InputError(f"{self.ledger.path}: the ledger is damaged: tick {number} is gone")
        return tick

    def local(self, tick: Tick) -> datetime:
        return tick.time.astimezone(self.zone)

    def dates(self) -> str:
        return spoken_span(self.start, self.last_start)

    def _day(self, time_us: int) -> date:
        return from_microseconds(time_us).astimezone(self.zone).date()


def zone_of(ledger: Ledger) -> ZoneInfo:
    try:
        return ZoneInfo(ledger.timezone)
    except (ZoneInfoNotFoundError, ValueError):
        raise InputError(f"{ledger.path}: unknown time zone {ledger.timezone!r}") from None


def spoken_span(first: date, last: date) -> str:
    return " to ".join(dict.fromkeys(map(spoken_date, (first, last))))


def spoken_date(day: date) -> str:
    return f"{day.day} {day:%B %Y}"
