"""What went wrong in a period, and who came and went, in bounded size."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from ..ledger.records import Event, Tick, to_microseconds
from .period import Period

MOST_LISTED = 30

_PHRASES = {
    "away": "went silent",
    "back": "came back",
    "restarted": "restarted",
    "running twice": "had two peers running with its key",
    "failed": "could not do its part",
    "joined": "joined the market",
    "left": "left the market",
    "crash": "was killed, as a test",
    "pause": "was paused, as a test",
    "partition": "was cut off, as a test",
    "lie": "was made to lie, as a test",
    "links": "were made unreliable, as a test",
}


class Incident(NamedTuple):
    tick: int
    time: datetime
    who: str
    what: str
    detail: str


class Incidents(NamedTuple):
    newest: list[Incident]
    """In order of time."""
    total: int
    absences: Counter[str]
    """How often each member's peer went silent."""


def incidents_in(period: Period) -> Incidents:
    # An event may be recorded before the first tick, or after the last, which need not have the
    # highest number.
    total, numbers = period.ledger.tick_count(), set(period.numbers)
    calendar = period.ledger.calendar()[0]
    tick_of = lru_cache(maxsize=4)(period.tick)  # Thousands may join at one tick.
    events = [
        (number, event)
        for event in period.ledger.events()
        if (number := max(event.tick, 0) if event.tick < total else calendar[-1]) in numbers
        and not _is_undone(event, number, period, calendar, tick_of)
    ]
    newest = [
        Incident(
            tick=number,
            time=period.local(tick_of(number)),
            who="The links" if event.kind == "links" else event.node or "The coordinator",
            what=_PHRASES.get(event.kind, event.kind),
            detail=event.detail,
        )
        for number, event in events[-MOST_LISTED:]
    ]
    newest.sort(key=lambda incident: incident.time.timestamp())
    absences = Counter(event.node for _, event in events if event.kind == "away")
    return Incidents(newest, len(events), absences)


def _is_undone(
    event: Event,
    number: int,
    period: Period,
    calendar: Sequence[int],
    tick_of: Callable[[int], Tick],
) -> bool:
    """A member who was only missing from a file did not leave, once that has been revised."""
    if event.kind not in ("joined", "left"):
        return False
    tick = tick_of(number)
    place = bisect_left(period.times_us, to_microseconds(tick.time))
    before = tick_of(calendar[max(place - 1, 0)])
    if not (tick.reason or before.reason):
        return False
    is_member = event.node in tick.members
    moved = not place or is_member != (event.node in before.members)
    return not (moved and is_member == (event.kind == "joined"))
