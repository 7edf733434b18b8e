"""What went wrong in a period, and who came and went, in bounded size."""

from collections import Counter
from datetime import datetime
from typing import NamedTuple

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
    # An event may be recorded before the first tick, or after the last.
    last, numbers = period.ledger.tick_count() - 1, set(period.numbers)
    events = [
        (number, event)
        for event in period.ledger.events()
        if (number := min(max(event.tick, 0), last)) in numbers
    ]
    newest = [
        Incident(
            tick=number,
            time=period.local(period.tick(number)),
            who="The links" if event.kind == "links" else event.node or "The coordinator",
            what=_PHRASES.get(event.kind, event.kind),
            detail=event.detail,
        )
        for number, event in events[-MOST_LISTED:]
    ]
    absences = Counter(event.node for _, event in events if event.kind == "away")
    return Incidents(newest, len(events), absences)
