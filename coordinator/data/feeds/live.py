"""A feed whose lines arrive while the market runs. Bytes and the time go in; no I/O is inside.

Lines go through a file's steps, a batch at a time. What would stop a file turns down only the lines
at fault, and a tick leaves once it is complete or its time is up.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from copy import copy
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import groupby
from operator import itemgetter
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.rules import Kind
from ...ledger.records import JournalEntry, Reading, from_microseconds
from ..columns.cells import PASSED_OVER, Cells
from ..columns.data_file import TableWarnings, filled_down, timed_rows
from ..columns.live_rows import LiveRows
from ..columns.rows import Label, RowReader
from ..errors import CellError, DataError, Notice, excerpt
from ..gaps import Gaps
from ..series import Series
from ..subjects import Block, Columns
from ..tables.cut_lines import CUT, stops_short
from ..tables.lines import Line, LineSplitter
from ..tables.names import name_key
from ..tables.table import MAX_LINE_CHARACTERS, Row
from ..times.clock import HOUR_US
from ..times.local_time import which_pass
from ..times.pace import Pace
from .amendments import check_needs_no_restart
from .journal import entry_of
from .queue import TickQueue
from .window import Arrival, Window

DEFAULT_DEADLINE_S = 60.0
# With this many ticks begun after it, the oldest will get no more lines, and leaves at once.
MAX_OPEN_TICKS = 256
# A table of 20 players, and as much again.
MAX_OPEN_FIGURES = 1 << 21
MAX_REJECTED = 1_000
KEPT_CHARACTERS = 4_000
# Members are learnt from this many ticks, or from what came before the feed fell silent.
_TICKS_TO_LEARN = 3
_SILENCE_TO_LEARN_S = 2.0
# Warnings look at every member. With more than this, they wait until a tick leaves.
_MOST_MEMBERS_TO_WARN_AT_ONCE = 500

ReadChunk = Callable[[float | None], bytes | None]
"""Waits at most so many seconds for more bytes. None if there were none; b"" at the end."""


@dataclass(frozen=True)
class Rejected:
    line_number: int
    text: str
    cause: str


class LiveFeed:
    """A header that cannot be used raises InputError. After it, no line stops the market."""

    def __init__(self, subject: Columns) -> None:
        """If the market names no members, call `learn_members` next."""
        market, has_meters = subject.market, subject.vocabulary.has_meters
        try:
            pace = Pace(subject.form, ZoneInfo(market.timezone), has_meters=has_meters)
        except CellError as error:
            raise InputError(f"{market.path}: {error}") from None
        self.kind: Kind = subject.kind_of([market.rules.kind])
        self._queue = TickQueue(DEFAULT_DEADLINE_S)
        self._window = Window(subject, pace, self._queue)
        self._splitter = LineSplitter(subject.form.encoding)
        self._waiting: dict[int, Line] = {}
        self._previous = ""
        self._rows = LiveRows(subject.table_reader(()), lambda: self._waiting.values())
        self._rejected: list[Rejected] = []
        self._unstored: list[JournalEntry] = []
        self.settled_us: int | None = None
        """The start of the ledger's newest tick when the feed began, or was last amended."""
        self._passed_over, self._gaps = TableWarnings(market.source), Gaps()
        self._told: dict[Hashable, Notice] = {}
        self._last_us: dict[Hashable, int] = {}
        self._has_started = self._is_closed = self._clocks_stand = False
        self._adopt(subject, market.members or ())

    @property
    def subject(self) -> Columns:
        return self._window.subject

    @property
    def wake_at_s(self) -> float:
        """When a tick's deadline next passes."""
        return math.inf if self._clocks_stand else self._queue.wake_at_s

    @property
    def finished(self) -> bool:
        return self._is_closed and not self._queue.ticks

    @property
    def full(self) -> bool:
        """Push no more until ticks have been popped and rejected lines taken."""
        return self._surplus() > 0 or len(self._rejected) >= MAX_REJECTED

    @property
    def warnings(self) -> tuple[str, ...]:
        """As for a file of the lines so far."""
        return tuple(notice.text for notice in self._notices())

    def push(self, chunk: bytes, now_s: float) -> None:
        self._take_in(chunk, now_s, is_last=False)

    def close(self, now_s: float) -> None:
        """The feed has ended, so no tick has anything left to wait for."""
        self._take_in(b"", now_s, is_last=True)

    def pop(self, now_s: float) -> Reading | None:
        """The oldest tick, once it is complete or its deadline has passed."""
        self._start_clocks(now_s)
        if self._ready is None:
            if not (count := self._count_ready(now_s)):
                return None
            self._ready, self._popped = self._window.block(count, self.members), 0
        block, at = self._ready, self._popped
        self._window.pace.passed(self._queue.starts[0])
        self._queue.release()
        self.subject.note_gaps(self._gaps, block, slice(at, at + 1))
        self._popped += 1
        if self._popped == len(block):
            self._forget_judgements()
        return self.subject.within_dates(block.reading(at), self.members)

    def most_players(self, first: date, end: date) -> int:
        market = self.subject.market
        days = market.days_of_joining(first, end)
        return max(len(market.members_on(day, self.members)) for day in days)

    def take_entries(self) -> list[JournalEntry]:
        """The figures that have come since the last call. Store them before the next `pop`."""
        entries, self._unstored = self._unstored, []
        return entries

    def restore(self, stored: Iterable[Series], settled_us: int | None, now_s: float) -> None:
        """Before any line: take up the ticks that an earlier run had begun to fill."""
        self.settled_us = settled_us
        own = (one for one in stored if one.owner is None or one.owner in self._roster.listed)
        self._queue_up(self._window.restore(own, settled_us), now_s)
        self._forget_judgements()

    def pace_from(self, origin_us: int) -> Pace:
        """Its pace, for ticks in step with one that starts then."""
        pace = copy(self._window.pace)
        pace.origin_us = origin_us
        return pace

    def take_rejected(self) -> list[Rejected]:
        rejected, self._rejected = self._rejected, []
        return sorted(rejected, key=lambda line: line.line_number)

    def take_warnings(self) -> list[str]:
        """Each warning when it is new, when its count has doubled, and as it stands at the end."""
        if not self._has_news:
            return []
        self._has_news, news = False, []
        for notice in self._notices():
            told = self._told.get(about := notice.about or notice.text)
            if told is None or notice.times >= 2 * told.times or (self.finished and notice != told):
                self._told[about] = notice
                news.append(notice.text)
        return news

    def learn_members(self, read: ReadChunk, begun: Iterable[Series] = ()) -> None:
        """Take as members those whom the first ticks name. What is read stays in the feed.

        `begun` are the figures of ticks that an earlier run had begun to fill.
        """
        for one in begun:
            for name in one.members:
                self._roster.admit(name)
        while len(self._queue.ticks) < _TICKS_TO_LEARN and not (self._is_closed or self.full):
            chunk = read(_SILENCE_TO_LEARN_S if self._queue.ticks else None)
            if chunk is None:
                break
            self._take_in(chunk, 0.0, is_last=not chunk)
        if not self._roster.admitted():
            first = next(iter(self.take_rejected()), None)
            cause = f"line {first.line_number}: {first.cause}" if first else "it holds no data"
            raise InputError(f"stdin names no members: {cause}")
        self._adopt(self.subject, self._roster.members())
        self._clocks_stand = True

    def check_amendment(self, other: "LiveFeed") -> None:
        if self._has_started:
            check_needs_no_restart(self.subject.market, other.subject.market)
        if roles := self._window.roles:
            other.subject.check_roles(roles)
        self._check_header(other.subject)

    def amend(self, other: "LiveFeed") -> None:
        """Every tick that has not left yet follows `other`'s members and settings, or none does."""
        self.check_amendment(other)
        if not self._has_started:
            other._window.pace.origin_us = self._window.pace.origin_us
            self._window.pace = other._window.pace
            self._splitter.encoding = other._splitter.encoding
        self._adopt(other.subject, other.members)

    def _adopt(self, subject: Columns, members: tuple[str, ...]) -> None:
        roster = subject.roster(members or None)
        if members:
            subject.check_names(roster)
            self._window.keep_only(roster)
        self.members, self._roster, self._window.subject = members, roster, subject
        self._queue.deadline_s = subject.market.timing.deadline_s or DEFAULT_DEADLINE_S
        self._rows.amend(subject.table_reader(roster.expected))
        self._forget_judgements()

    def _forget_judgements(self) -> None:
        self._ready: Block | None = None
        """Ticks that may leave, made together since that is much quicker."""
        self._complete: dict[tuple[str, ...], NDArray[np.bool_]] = {}
        self._has_news = True

    def _count_ready(self, now_s: float) -> int:
        queue = self._queue
        if self._is_closed:
            return len(queue.starts)
        if (count := self._surplus()) > 0:
            # The rest of the newest tick may have been waiting, unread, all this time.
            queue.restart_clocks(now_s, 1)
        for start_us in queue.starts[count:]:
            if not (queue.is_overdue(queue.ticks[start_us], now_s) or self._is_complete(count)):
                break
            count += 1
        return count

    def _is_complete(self, at: int) -> bool:
        market, start_us = self.subject.market, self._queue.starts[at]
        members = market.members_on(market.day_of(from_microseconds(start_us)), self.members)
        named = self._queue.ticks[start_us].members
        if len(named) < len(members) or not named.issuperset(map(name_key, members)):
            return False
        if members not in self._complete:
            reader = self._rows.csv_reader
            whole_lines = reader is not None and reader.layout.channel is None
            self._complete[members] = self._window.complete(members, whole_lines=whole_lines)
        return bool(self._complete[members][at])

    def _surplus(self) -> int:
        """How many ticks must leave to make room."""
        return max(
            len(self._queue.ticks) + 1 - MAX_OPEN_TICKS, int(self._queue.size >= MAX_OPEN_FIGURES)
        )

    def _take_in(self, chunk: bytes, now_s: float, *, is_last: bool) -> None:
        if self._is_closed:
            return
        self._start_clocks(now_s)
        for line in self._splitter.split(chunk, is_last=is_last):
            if line.too_long:
                self._reject(line, f"longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
            elif is_last and self._rows.csv_reader and stops_short(self._previous, line.text):
                self._reject(line, CUT)
            else:
                self._waiting[line.number], self._previous = line, line.text
        self._is_closed = is_last
        self._passed_over.guessed_encoding = self._splitter.guessed_encoding
        has_news = self._has_news or is_last or len(self.members) <= _MOST_MEMBERS_TO_WARN_AT_ONCE
        self._forget_judgements()
        self._has_news = has_news
        if self._has_started or self._start():
            self._enter_waiting(now_s)
        if is_last:
            self._window.leave_last_tick(self._gaps)

    def _enter_waiting(self, now_s: float) -> None:
        rows: list[tuple[RowReader, Row]] = []
        for line in self._waiting.values():
            try:
                if line.text.strip():
                    reader, cells = self._rows.row(line.text)
                    rows.append((reader, (line.number, cells)))
            except CellError as error:
                self._reject(line, str(error))
        for reader, alike in groupby(rows, itemgetter(0)):
            self._enter(reader, list(filled_down(reader, (row for _, row in alike))), now_s)
        self._waiting.clear()

    def _start(self) -> bool:
        start = self._rows.find_start(list(self._waiting.values()), is_last=self._is_closed)
        if start is None:
            return False
        self._has_started, self._waiting = True, dict(list(self._waiting.items())[start:])
        self._check_header(self.subject)
        reader = self._rows.csv_reader
        if reader and reader.layout.unit is None:
            try:
                for column in (column for column in reader.layout.columns if column.role):
                    meaning = reader.meaning(column, Label(None, None, ""))
                    self._check_kind({meaning.role})
                    self._window.pace.check_length_is_known(
                        meaning, marks_end=reader.layout.marks_end
                    )
            except CellError as error:
                raise InputError(f"stdin: {error}") from None
        return True

    def _check_header(self, subject: Columns) -> None:
        reader = self._rows.csv_reader
        if reader and reader.layout.channel is None:
            subject.check_header({str(column.role) for column in reader.layout.columns})

    def _enter(self, reader: RowReader, rows: list[Row], now_s: float) -> None:
        """Halving a batch that fails finds the lines at fault, and lets all the others in."""
        try:
            self._enter_all(reader, rows, now_s)
        except (CellError, DataError) as error:
            if half := len(rows) // 2:
                self._enter(reader, rows[:half], now_s)
                self._enter(reader, rows[half:], now_s)
            else:
                cause = error.detail if isinstance(error, DataError) else str(error)
                self._reject(self._waiting[rows[0][0]], cause)

    def _enter_all(self, reader: RowReader, rows: list[Row], now_s: float) -> None:
        wanted = self._roster.admit if reader.layout.member is None else self._is_members
        is_second = partial(self._is_second_pass, reader)
        timed = timed_rows(self.subject.market.source, rows, reader, wanted, is_second)
        cells = timed.cells
        if batch := self.subject.series(timed, self._roster):
            self._check_kind({one.meaning.role for one in batch})
            self._admit(batch, now_s, is_one_line=len(rows) == 1)
        for code, time_us in zip(cells.label_codes.tolist(), timed.times.tolist(), strict=True):
            self._last_us[self._source(cells, code)] = time_us
        self._passed_over.add(timed)
        passed = set(cells.odd_lines[PASSED_OVER])
        for number, row in rows:
            if number in passed and not reader.is_header(row):
                self._reject(self._waiting[number], PASSED_OVER)

    def _admit(self, batch: list[Series], now_s: float, *, is_one_line: bool) -> None:
        window, known = self._window, (self._queue.released_us, self.settled_us)
        gone_us = max((time_us for time_us in known if time_us is not None), default=None)
        try:
            self._queue_up(window.add(batch), now_s)
        except (CellError, DataError) as error:
            if not (is_one_line and window.is_late_but_sound(batch, gone_us)):
                raise
            self._unstored.append(entry_of(batch, window.pace, gone_us))
            cause = error.detail if isinstance(error, DataError) else error
            raise CellError(f"{cause}; a revision will take it in") from None
        self._unstored.append(entry_of(batch, window.pace, gone_us))

    def _queue_up(self, arrivals: list[Arrival], now_s: float) -> None:
        for _, start_us, names in sorted(arrivals, key=itemgetter(0, 1)):
            self._queue.add(start_us, names, now_s, len(self.members))

    def _is_members(self, label: str) -> bool:
        """A file may hold anyone's rows, but a stranger's line may be a member's, misspelt."""
        for name in self.subject.names_in(label):
            if not (self._roster.admit(name) or self._roster.ignores(name)):
                raise CellError(f"{excerpt(name)} is not a member")
        return True

    def _is_second_pass(self, reader: RowReader, cells: Cells, early: int, late: int) -> bool:
        """In the hour that occurs twice, the second pass begins where the feed steps back."""
        if cells.lines.size > 1:
            raise CellError("these lines must be taken one by one")
        newest_us = max(self._last_us.values(), default=None)
        if newest_us is None or not early - HOUR_US <= newest_us <= late + HOUR_US:
            if (told := reader.form.repeated_hour) is None:
                raise CellError(which_pass(cells.stamps[0].wall_us, reader.zone.zone))
            return told == "second"
        source = self._source(cells, 0)
        is_hourly = (self._queue.step_us or HOUR_US) >= HOUR_US and source is not None
        repeats = is_hourly and self._last_us.get(source, 0) >= early
        return repeats or newest_us - early >= HOUR_US // 2

    def _source(self, cells: Cells, code: int) -> Hashable:
        """The same for lines that follow each other in time. Coalitions are too many to track."""
        if self.subject.vocabulary.has_coalitions or not cells.columns:
            return None
        return cells.labels[code], cells.columns[0].role

    def _check_kind(self, roles: set[str]) -> None:
        if (kind := self.subject.kind_of(roles)) != self.kind:
            if self.members or self._queue.ticks:
                raise CellError(f'a feed of {kind}s needs kind = "{kind}" under [market]')
            self.kind = kind

    def _notices(self) -> list[Notice]:
        return [*self._passed_over, *self._roster.notices(), *self._window.notices(self._gaps)]

    def _start_clocks(self, now_s: float) -> None:
        """Lines read while learning the members count as having come when the market starts."""
        if self._clocks_stand:
            self._clocks_stand = False
            self._queue.restart_clocks(now_s)

    def _reject(self, line: Line, cause: str) -> None:
        self._rejected.append(Rejected(line.number, line.text[:KEPT_CHARACTERS], cause))
