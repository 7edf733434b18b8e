"""A live feed's recent figures, kept as a file's are and put through the same steps."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..errors import CellError, Notice
from ..gaps import Gaps
from ..meters.checks import HabitError
from ..series import Series, SeriesKey
from ..subjects import Block, Columns
from ..times.clock import show_time
from ..times.intervals import Spans, Ticks, ends_within
from ..times.pace import Pace
from .queue import TickQueue

# So many settled rows of each series are kept, to judge its next ones by.
ROWS_KEPT = 500


class Window:
    def __init__(self, subject: Columns, pace: Pace, queue: TickQueue) -> None:
        self.subject, self.pace, self._queue = subject, pace, queue
        self._series: dict[str | None, dict[SeriesKey, Series]] = {}
        self._evidence: dict[SeriesKey, Series] = {}
        """Figures that were turned down for a habit. Without them, it would seem to have ended."""

    @property
    def roles(self) -> set[str]:
        return {one.meaning.role for one in self._all()}

    def keep_only(self, owners: set[str]) -> None:
        self._series = {key: own for key, own in self._series.items() if not key or key in owners}

    def add(self, batch: list[Series]) -> list[tuple[int, int, list[str]]]:
        """Take all of these figures or none. Gives each one's line, tick and members."""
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
            own[one.key] = earlier.joined(one) if earlier else one
        series = [one for own in touched.values() for one in own.values()]
        spans = self._spans(series)
        origin_us = self.pace.check(spans, self._queue.starts)
        self._check_figures(series, spans, lines)
        self._series |= touched
        self.pace.origin_us = origin_us
        return [one for span in spans for one in self._arrivals(span, lines)]

    def complete(self, members: tuple[str, ...], *, whole_lines: bool) -> NDArray[np.bool_]:
        """Which of the open ticks have all their rows."""
        constants = self.subject.constants
        spans = [self.pace.spans(one) for one in self._all() if one.meaning.role not in constants]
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
            if ends_within(spans, start_us, end_us - start_us):
                del self._queue.ticks[self._queue.starts.pop()]
                gaps.leave(spans, start_us)

    def notices(self, gaps: Gaps) -> Iterator[Notice]:
        return self.subject.notices(self._all(), self._spans(self._all()), gaps)

    def _all(self) -> list[Series]:
        return [one for own in self._series.values() for one in own.values()]

    def _spans(self, series: list[Series]) -> list[Spans]:
        return [self.pace.spans(one) for one in self.subject.counted(series)]

    def _ticks(self, count: int | None) -> Ticks:
        return self.pace.ticks(self._queue.starts).only(slice(count))

    def _check_in_time(self, batch: list[Series]) -> None:
        for one in batch:
            self.pace.check_length_is_known(one.meaning, marks_end=one.marks_end)
            starts = one.times if one.is_register else self.pace.spans(one).starts
            first_us, gone_us = self.pace.tick_starts(starts[:1])[0], self._queue.released_us
            if gone_us is not None and first_us <= gone_us:
                raise CellError(f"it is late: the feed has gone past {show_time(first_us)}")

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

    def _arrivals(self, span: Spans, lines: np.ndarray) -> Iterator[tuple[int, int, list[str]]]:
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
