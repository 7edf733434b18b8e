"""A live feed's recent figures, kept as a file's are and put through the same steps."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..errors import CellError, DataError, Notice
from ..gaps import Gaps
from ..meters.checks import HabitError
from ..roster import Roster
from ..series import Series, SeriesKey
from ..subjects import Block, Columns
from ..tables.names import name_key
from ..times.clock import show_time
from ..times.intervals import Spans, Ticks, ends_within
from ..times.pace import Pace
from .journal import STORED, after_stored, newest_figures
from .queue import TickQueue

# So many settled rows of each series are kept, to judge its next ones by.
ROWS_KEPT = 500

Arrival = tuple[int, int, list[str]]
"""A figure's line, the start of its tick, and its members."""


class Window:
    def __init__(self, subject: Columns, pace: Pace, queue: TickQueue) -> None:
        self.subject, self.pace, self._queue = subject, pace, queue
        self._series: dict[str | None, dict[SeriesKey, Series]] = {}
        self._evidence: dict[SeriesKey, Series] = {}
        """Figures that were turned down for a habit. Without them, it would seem to have ended."""

    @property
    def roles(self) -> set[str]:
        return {one.meaning.role for one in self._all()}

    def keep_only(self, roster: Roster) -> None:
        kept = (one.renamed(roster.newest_name) for one in self._all())
        self._series = {}
        self._hold(one for one in kept if one.owner is None or one.owner in roster.listed)

    def restore(self, stored: Iterable[Series], after_us: int | None) -> list[Arrival]:
        """Begin with what an earlier run took. Gives the figures of the ticks after this one."""
        series = list(newest_figures(stored).values())
        self._hold(series)
        spans = self._spans(series)
        if after_us is None:
            self.pace.origin_us = self.pace.check(spans, [])
        else:
            self.pace.origin_us = after_us
        arrivals = (one for span in spans for one in self._arrivals(span, np.array([STORED])))
        return [one for one in arrivals if after_us is None or one[1] > after_us]

    def is_late_but_sound(self, batch: list[Series], gone_us: int | None) -> bool:
        """Whether figures that were turned down would do for a revision."""
        try:
            spans = self._spans(batch)
            self.pace.check(spans, [])
            is_late = gone_us is not None and self._first_us(batch) <= gone_us
            return is_late and not any(True for _ in self.subject.faults(spans))
        except (CellError, DataError):
            return False

    def add(self, batch: list[Series]) -> list[Arrival]:
        """Take all of these figures or none."""
        self._check_in_time(batch)
        lines = np.concatenate([one.lines for one in batch])
        touched = {
            owner: dict(self._series.get(owner, {}))
            for owner in (*(one.owner for one in batch), None)
        }
        for one in batch:
            own, since_us = touched[one.owner], self._queue.released_us
            if earlier := own.get(one.key):
                earlier = earlier if since_us is None else earlier.recent(since_us + 1, ROWS_KEPT)
            own[one.key] = after_stored(earlier, one)
        series = [one for own in touched.values() for one in own.values()]
        spans = self._spans(series)
        origin_us = self.pace.check(spans, self._queue.starts)
        self._check_figures(series, spans, lines)
        self._series |= touched
        self.pace.origin_us = origin_us
        return [one for span in spans for one in self._arrivals(span, lines)]

    def complete(self, members: tuple[str, ...], *, whole_lines: bool) -> NDArray[np.bool_]:
        """Which of the open ticks have all their rows."""
        constants, owners = self.subject.constants, {None, *map(name_key, members)}
        awaited = (one for one in self._all() if one.meaning.role not in constants)
        spans = [self.pace.spans(one) for one in awaited if one.owner in owners]
        return self.subject.complete(self._ticks(None), spans, members, whole_lines=whole_lines)

    def block(self, count: int, members: tuple[str, ...]) -> Block:
        """The oldest `count` of the open ticks."""
        self.subject.check_roles(self.roles)
        return self.subject.block(self._ticks(count), self._spans(self._all()), members)

    def leave_last_tick(self, gaps: Gaps) -> None:
        """The feed has ended. If that was within a tick, the tick is left as a file's would be."""
        spans = [one for one in self._spans(self._all()) if self.subject.sets_ticks(one.series)]
        last = self._ticks(None).only(slice(-1, None))
        for start_us, end_us in zip(last.starts.tolist(), last.ends.tolist(), strict=True):
            earlier = [span.starts[span.starts < start_us][-1:] for span in spans]
            before_us = self.pace.tick_starts(np.concatenate([[-(2**62)], *earlier])).max()
            if ends_within(spans, start_us, end_us - start_us):
                gaps.leave(spans, start_us)
            else:
                gaps.cut = self.subject.cut_short(spans, int(before_us), start_us)
                if not gaps.cut:
                    return
            del self._queue.ticks[self._queue.starts.pop()]

    def notices(self, gaps: Gaps) -> Iterator[Notice]:
        return self.subject.notices(self._all(), self._spans(self._all()), gaps)

    def _all(self) -> list[Series]:
        return [one for own in self._series.values() for one in own.values()]

    def _spans(self, series: list[Series]) -> list[Spans]:
        return [self.pace.spans(one) for one in self.subject.counted(series)]

    def _ticks(self, count: int | None) -> Ticks:
        return self.pace.ticks(self._queue.starts).only(slice(count))

    def _hold(self, series: Iterable[Series]) -> None:
        for one in series:
            self._series.setdefault(one.owner, {})[one.key] = one

    def _check_in_time(self, batch: list[Series]) -> None:
        first_us, gone_us = self._first_us(batch), self._queue.released_us
        if gone_us is not None and first_us <= gone_us:
            raise CellError(f"it is late: the feed has gone past {show_time(first_us)}")

    def _first_us(self, batch: list[Series]) -> int:
        for one in batch:
            self.pace.check_length_is_known(one.meaning, marks_end=one.marks_end)
        return min(int(self.pace.bearing(one)[0][0]) for one in batch)

    def _check_figures(self, series: list[Series], spans: list[Spans], lines: np.ndarray) -> None:
        if any(one.key in self._evidence for one in series):
            spans = self._spans([self._with_evidence(one) for one in series])
        for fault in self.subject.faults(spans):
            if np.isin(fault.lines, lines).any():
                if isinstance(fault, HabitError):
                    self._evidence[fault.evidence.key] = fault.evidence.only(
                        slice(-ROWS_KEPT, None)
                    )
                raise fault

    def _with_evidence(self, series: Series) -> Series:
        if refused := self._evidence.get(series.key):
            return series.joined(refused.only(~np.isin(refused.times, series.times)))
        return series

    def _arrivals(self, span: Spans, lines: np.ndarray) -> Iterator[Arrival]:
        series, gone_us = span.series, self._queue.released_us
        # A running reading closes the step before it.
        own = (
            np.maximum(series.lines[:-1], series.lines[1:]) if series.is_register else series.lines
        )
        rows = np.flatnonzero((own >= lines.min()) & self.subject.sets_ticks(series))
        for row, start_us in zip(
            rows.tolist(), self.pace.tick_starts(span.starts[rows]).tolist(), strict=True
        ):
            if gone_us is None or start_us > gone_us:
                yield int(own[row]), start_us, series.named(row)
