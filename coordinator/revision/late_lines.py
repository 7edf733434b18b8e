"""What a live feed's late lines say of past ticks.

They fill gaps, and correct what the feed itself gave. A figure from a file outranks them.
"""

import logging
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ...protocol.sample import Sample
from ...protocol.text import count
from ..data.feeds.journal import newest_figures, series_in
from ..data.feeds.live import LiveFeed
from ..data.series import Series
from ..data.tables.names import name_key
from ..ledger.differences import sample_differences
from ..ledger.records import NOBODY, JournalEntry, Reading, from_microseconds, iso_time
from ..ledger.writer import LedgerWriter
from .sources import Statement

log = logging.getLogger(__name__)


class LateLines:
    def __init__(self, feed: LiveFeed, ledger: LedgerWriter, newest_us: int) -> None:
        self._feed, self._ledger, self._newest_us = feed, ledger, newest_us
        self._pace, self._reach_us = feed.pace_from(newest_us), ledger.longest_entry_us()
        self._owners = {None, *map(name_key, feed.members)}
        self._read = lru_cache(maxsize=4)(self._series_of)  # An entry may hold many ticks.
        self._outranked = 0

    def __iter__(self) -> Iterator[Statement]:
        starts = {
            start_us
            for entry in self._ledger.late_entries()
            for one in self._read(entry)
            for start_us in np.unique(self._pace.bearing(one)).tolist()
        }
        past = sorted(start_us for start_us in starts if start_us <= self._newest_us)
        yield from filter(None, map(self._statement, past))
        if self._outranked:
            ticks = count(self._outranked, "tick")
            log.warning("Late lines for %s are left out where a file gave the figure.", ticks)

    def _statement(self, start_us: int) -> Statement | None:
        tick = self._ledger.tick_at(from_microseconds(start_us))
        stored = tick.sample if tick else None
        entries = self._ledger.entries_for(start_us, self._reach_us)
        has_news = any(is_new for _, is_new in entries)
        if tick and stored and stored.players == tick.members and not has_news:
            return None
        now = self._reading(start_us, [entry for entry, _ in entries])
        if now.sample is None:
            if has_news and now.skip_reason != NOBODY:
                time = iso_time(now.time)
                log.warning("The late lines for %s are not enough: %s", time, now.skip_reason)
            return None
        had = set(stored.players if stored else ())
        names = set(now.sample.players) - had
        if has_news and stored:
            before = self._reading(
                start_us, [entry for entry, is_new in entries if not is_new]
            ).sample
            changed = _changed(before, now.sample, prices=True) & had
            from_file = changed & _changed(before, stored, prices=False)
            self._outranked += bool(from_file & _changed(stored, now.sample, prices=False))
            names |= changed - from_file
        if names and now.sample.table is not None:
            names = set(now.sample.players)
        return Statement(now, names, is_late=True) if names else None

    def _reading(self, start_us: int, entries: list[JournalEntry]) -> Reading:
        pace, subject = self._pace, self._feed.subject
        rows = (
            one.only(own)
            for entry in entries
            for one in self._read(entry)
            if (own := np.flatnonzero(np.equal(pace.bearing(one), start_us).any(axis=0))).size
        )
        series = [one for one in newest_figures(rows).values() if one.owner in self._owners]
        if not series:
            return Reading(from_microseconds(start_us), None, NOBODY)
        spans = [pace.spans(one) for one in subject.counted(series)]
        return subject.block(pace.ticks([start_us]), spans, self._feed.members).reading(0)

    def _series_of(self, entry: JournalEntry) -> list[Series]:
        return list(series_in([entry], self._feed.subject, self._ledger.renames.__getitem__))


def _changed(before: Sample | None, after: Sample, *, prices: bool) -> set[str]:
    """The players for whom the two differ. A shared figure bears on them all."""
    found = (one for one in sample_differences(before, after) if prices or one.matter != "prices")
    return {name for one in found for name in one.members or after.players}
