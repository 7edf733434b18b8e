"""Time in a period for which the ledger has no tick at all, though the meters ran on."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import islice, pairwise
from typing import NamedTuple

from ...protocol.games import game_class
from ..ledger.records import from_microseconds, to_microseconds
from .period import Period

_STEPS_SURVEYED = 200
_DAY = timedelta(days=1)
_SHORTEST_DAY_US = 23 * 3600 * 10**6


class Gap(NamedTuple):
    """In the market's zone."""

    start: datetime
    end: datetime

    @property
    def hours(self) -> float:
        return (self.end.timestamp() - self.start.timestamp()) / 3600


def gaps_in(period: Period) -> list[Gap]:
    """Between the ticks, and out to the period's dates if any were asked for."""
    if not game_class(period.ledger.rules.game).trades:
        return []
    starts, lengths = _ticks_around(period)
    step = _usual_step(starts, lengths)
    if not (step or all(lengths)):
        return []
    since, until = period.times_us[0], None
    if period.first_day:
        since = _midnight_us(period.first_day, period)
    if period.last_day:
        until = _midnight_us(min(period.last_day, date.max - _DAY) + _DAY, period)

    gaps: list[Gap] = []
    covered, slack = since, _slack(lengths[0], step)
    for start, following, length in zip(starts, [*starts[1:], None], lengths, strict=True):
        gaps += _gap(covered, min(start, until or start), slack, period)
        if length:
            end = start + length
        elif covered > max(since, start + slack):
            continue  # It lies inside a longer tick.
        else:
            end = min(start + step, following or start + step)
        if end >= covered:
            covered, slack = end, _slack(length, step)
    return gaps + _gap(covered, until or covered, slack, period)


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


def _ticks_around(period: Period) -> tuple[Sequence[int], Sequence[int]]:
    """The starts and lengths of the period's ticks and their neighbours; 0 if not recorded."""
    numbers, first = period.ledger.calendar()[0], max(period.places.start - 1, 0)
    # A skipped tick may lie inside a longer one, which may reach into the period.
    while first and period.tick(numbers[first]).sample is None:
        first -= 1
    starts = period.times_us[first : period.places.stop + 1]
    return starts, period.ledger.lengths_us(starts[0], starts[-1])


def _usual_step(starts: Sequence[int], lengths: Sequence[int]) -> int:
    """It stands for the length of ticks that have none on record."""
    steps = [later - earlier for earlier, later in pairwise(starts)]
    unknown = [step for step, length in zip(steps, lengths, strict=False) if not length]
    seen = Counter(islice(unknown or steps, _STEPS_SURVEYED))
    return min(seen, key=lambda one: (-seen[one], one), default=0)


def _slack(length_us: int, step_us: int) -> float:
    """Days and months differ in length, so a small remainder after one is no missing tick."""
    if not length_us:
        return step_us / 2
    return length_us / 8 if length_us >= _SHORTEST_DAY_US else 1


def _gap(start_us: int, end_us: int, slack_us: float, period: Period) -> list[Gap]:
    if end_us - start_us < slack_us:
        return []
    return [Gap(*(from_microseconds(us).astimezone(period.zone) for us in (start_us, end_us)))]


def _midnight_us(day: date, period: Period) -> int:
    # No data lies outside these years, and the ends of the calendar overflow in another zone.
    day = min(max(day, date(1900, 1, 1)), date(3000, 1, 1))
    return to_microseconds(datetime.combine(day, time(), period.zone))
