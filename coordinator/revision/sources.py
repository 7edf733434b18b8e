"""What may say something new about a past tick: a data file, or a live feed's late lines."""

import logging
from collections.abc import Iterator, Set
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..data.feeds.feed import Feed
from ..data.feeds.journal import newest_figures, series_in
from ..data.feeds.live import LiveFeed
from ..data.series import Series
from ..data.subjects import Block
from ..data.tables.names import name_key
from ..ledger.records import NOBODY, JournalEntry, Reading, iso_time, to_microseconds
from ..ledger.writer import LedgerWriter

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Statement:
    reading: Reading
    names: Set[str]
    """Whom it speaks for. Anyone else keeps the figures that the ledger has."""

    @property
    def start_us(self) -> int:
        return to_microseconds(self.reading.time)


class FileSource:
    def __init__(self, feed: Feed) -> None:
        self._readings = readings = feed.readings
        self.names = {*(readings.members if isinstance(readings, Block) else feed.members)}
        self.names -= {*feed.absent}
        if isinstance(readings, Block):
            self.starts, self._ends = readings.ticks.starts, readings.ticks.ends
            self.price_roles = (*readings.own, *readings.shared)
        else:
            self.starts = np.array([to_microseconds(one.time) for one in readings], np.int64)
            self._ends, self.price_roles = self.starts + 1, ()
        self._covered = np.cumsum(self._ends - self.starts)

    def statements(self, until_us: int) -> Iterator[Statement]:
        count = int(self.starts.searchsorted(until_us))
        pairs = zip(range(count), self._readings, strict=False)
        return (Statement(reading, self.names) for _, reading in pairs)

    def overlap_us(self, start_us: int, end_us: int) -> int:
        """How much of this time its ticks cover."""
        return self._covered_by(end_us) - self._covered_by(start_us)

    def _covered_by(self, time_us: int) -> int:
        if (at := int(self.starts.searchsorted(time_us)) - 1) < 0:
            return 0
        return int(self._covered[at] - max(0, self._ends[at] - time_us))


def late_statements(feed: LiveFeed, ledger: LedgerWriter, newest_us: int) -> Iterator[Statement]:
    """Each tick that late lines have changed since it was last revised, with those lines."""
    pace, reach_us = feed.pace_from(newest_us), ledger.longest_entry_us()
    members = set(map(name_key, feed.members))

    @lru_cache(maxsize=4)  # An entry may hold many ticks.
    def read(entry: JournalEntry) -> list[Series]:
        return list(series_in([entry], feed.subject, ledger.renames.__getitem__))

    def rows_of(entry: JournalEntry, start_us: int) -> Iterator[Series]:
        for one in read(entry):
            if (rows := np.flatnonzero(np.equal(pace.bearing(one), start_us).any(axis=0))).size:
                yield one.only(rows)

    starts = {
        start_us
        for entry in ledger.late_entries()
        for one in read(entry)
        for start_us in np.unique(pace.bearing(one)).tolist()
    }
    for start_us in sorted(time_us for time_us in starts if time_us <= newest_us):
        entries = ledger.entries_for(start_us, reach_us)
        if not any(is_new for _, is_new in entries):
            continue
        found = [(one, is_new) for entry, is_new in entries for one in rows_of(entry, start_us)]
        before = newest_figures(one for one, is_new in found if not is_new)
        after = newest_figures(one for one, _ in found)
        changed = {key[0] for key, one in after.items() if not _same(before.get(key), one)}
        owners = after.keys() if None in changed else ()
        keys = changed | {name_key(name) for key in owners for name in after[key].members}
        if names := {name for name in feed.members if name_key(name) in keys}:
            own = [one for one in after.values() if one.owner is None or one.owner in members]
            spans = [pace.spans(one) for one in feed.subject.counted(own)]
            reading = feed.subject.block(pace.ticks([start_us]), spans, feed.members).reading(0)
            if reading.sample or reading.skip_reason == NOBODY:
                yield Statement(reading, names)
            else:
                time = iso_time(reading.time)
                log.warning("The late lines for %s are not enough: %s", time, reading.skip_reason)


def _same(before: Series | None, after: Series) -> bool:
    return (
        before is not None
        and np.array_equal(before.times, after.times)
        and np.array_equal(np.sort(before.values), np.sort(after.values), equal_nan=True)
    )
