"""Time in a period for which the ledger has no tick at all, though the meters ran on."""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from typing import NamedTuple

from ...protocol.games import game_class
from ..ledger.records import from_microseconds
from .period import Period

_STEPS_SURVEYED = 200
_DAY = timedelta(days=1)


class Gap(NamedTuple):
    """In the market's zone."""

    start: datetime
    end: datetime

    @property
    def hours(self) -> float:
        return (self.end.timestamp() - self.start.timestamp()) / 3600


def gaps_in(period: Period) -> list[Gap]:
    """Between the ticks, and out to the period's dates if any were asked for.

    A ledger does not record the length of a tick, so that is taken to be the usual step.
    """
    count = len(period.times_us)
    if not game_class(period.ledger.rules.game).trades or count < 2:
        return []

    def time_of(place: int) -> datetime:
        return from_microseconds(period.times_us[place])

    first, last = max(period.places[0] - 1, 0), min(period.places[-1] + 1, count - 1)
    surveyed = map(time_of, range(first, min(first + _STEPS_SURVEYED, last) + 1))
    steps = Counter(later - earlier for earlier, later in pairwise(surveyed))
    step = min(steps, key=lambda one: (-steps[one], one))
    since, until = time_of(0), time_of(count - 1) + step
    if period.first_day:
        since = _midnight(period.first_day, period)
    if period.last_day:
        until = _midnight(min(period.last_day, date.max - _DAY) + _DAY, period)
    holes = [
        (since, time_of(0)),
        *_holes(time_of, first, last, step),
        (time_of(count - 1) + step, until),
    ]
    inside = ((max(start, since), min(end, until)) for start, end in holes)
    # Days and months differ in length, so a small remainder is no missing tick.
    return [
        Gap(start.astimezone(period.zone), end.astimezone(period.zone))
        for start, end in inside
        if end - start >= step / 2
    ]


def split_by(gap: Gap, label_of: Callable[[date], str]) -> Iterator[tuple[str, Gap]]:
    """The part of a gap in each day, month or other unit of the calendar."""
    start, day = gap.start, gap.start.date()
    while day < gap.end.date():
        day += _DAY
        if label_of(day) != label_of(start.date()):
            midnight = datetime.combine(day, time(), start.tzinfo)
            yield label_of(start.date()), Gap(start, midnight)
            start = midnight
    if (rest := Gap(start, gap.end)).hours > 0:
        yield label_of(start.date()), rest


def _holes(
    time_of: Callable[[int], datetime], first: int, last: int, step: timedelta
) -> Iterator[tuple[datetime, datetime]]:
    """By halving, so that a stretch with no hole costs two look-ups however long it is."""
    start, end = time_of(first), time_of(last)
    if end - start == (last - first) * step:
        return
    if last - first == 1:
        yield start + step, end
    else:
        middle = (first + last) // 2
        yield from _holes(time_of, first, middle, step)
        yield from _holes(time_of, middle, last, step)


def _midnight(day: date, period: Period) -> datetime:
    # No data lies outside these years, and the ends of the calendar overflow in another zone.
    day = min(max(day, date(1900, 1, 1)), date(3000, 1, 1))
    return datetime.combine(day, time(), period.zone).astimezone(UTC)
