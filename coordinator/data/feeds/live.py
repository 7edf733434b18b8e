"""A feed whose lines arrive while the market runs. Bytes and the time go in; no I/O is inside."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from ....protocol.errors import InputError
from ....protocol.games import Game
from ....protocol.rules import MAX_TABLE_PLAYERS, Kind
from ...ledger.records import Reading
from ...market.market import Market
from ..columns.roster import Roster
from ..columns.rows import Label
from ..columns.vocabulary import TARIFFS, vocabulary_of
from ..samples import SampleMaker
from ..settings import excerpt
from ..tables.coalitions import split_coalition, too_many_players
from ..tables.lines import Line, LineSplitter
from ..tables.names import name_key
from ..tables.numbers import CellError
from ..tables.table import MAX_LINE_CHARACTERS
from ..times.local_time import candidates, no_such_time, which_pass
from ..times.stamps import HOUR_US
from .coalition_ticks import table_kind
from .live_books import METER_ADVICE, LiveBooks
from .live_rows import Entry, LiveRows
from .queue import TickQueue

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

ReadChunk = Callable[[float | None], bytes | None]
"""Waits at most so many seconds for more bytes. None if there were none; b"" at the end."""


@dataclass(frozen=True)
class Rejected:
    line_number: int
    text: str
    cause: str


class LiveFeed:
    """A header that cannot be used raises InputError. After it, no line stops the market."""

    def __init__(self, market: Market, game: Game, members: Sequence[str]) -> None:
        self._market, form = market, market.data_format
        zone = ZoneInfo(market.timezone)
        self._maker = SampleMaker(market, game)
        if self._maker.is_energy and form.interval_minutes and not form.meter_minutes:
            raise InputError(
                f"{market.path}: a live feed does not show how many lines fill a tick. "
                + METER_ADVICE
            )
        self._maker.check_tariffs([role for role in TARIFFS if getattr(market, role) is not None])
        self._splitter = LineSplitter(form.encoding)
        self._waiting: deque[Line] = deque()
        self._rows = LiveRows(vocabulary_of(market, game), form, zone, lambda: self._waiting)
        self._queue = TickQueue(market.timing.deadline_s or DEFAULT_DEADLINE_S)
        self._books = LiveBooks(self._maker, self._queue)
        self._rejected: list[Rejected] = []
        self._last_us: dict[object, int] = {}
        self._learner: Roster | None = None
        self._has_started = self._is_closed = self._clocks_stand = False
        self.kind: Kind = (market.asked_kind or "value") if self._books.is_table else game.kind
        self.warnings = tuple(
            warning for schedule in self._maker.prices.schedules for warning in schedule.warnings
        )
        self.members = tuple(members)

    @property
    def members(self) -> tuple[str, ...]:
        return self._members

    @members.setter
    def members(self, members: Sequence[str]) -> None:
        self._members, self._keys = tuple(members), tuple(map(name_key, members))
        self._key_set = set(self._keys)
        self._rows.listed = self._key_set
        self._books.forget_all_but(self._key_set)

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
        return self._is_crowded() or len(self._rejected) >= MAX_REJECTED

    def push(self, chunk: bytes, now_s: float) -> None:
        self._take_in(chunk, now_s, is_last=False)

    def close(self, now_s: float) -> None:
        """The feed has ended, so no tick has anything left to wait for."""
        self._take_in(b"", now_s, is_last=True)

    def pop(self, now_s: float) -> Reading | None:
        """The oldest tick, once it is complete or its deadline has passed."""
        self._start_clocks(now_s)
        if not self._queue.ticks:
            return None
        oldest, was_crowded = self._queue.ticks[self._queue.starts[0]], self._is_crowded()
        is_ready = self._is_closed or was_crowded or self._queue.is_overdue(oldest, now_s)
        if not (is_ready or self._books.is_complete(oldest, self._keys)):
            return None
        self._queue.release()
        if was_crowded:
            # The rest of the newest tick may have been waiting, unread, all this time.
            self._queue.restart_clocks(now_s, 1)
        return self._books.reading(oldest, self._members, self._keys)

    def take_rejected(self) -> list[Rejected]:
        rejected, self._rejected = self._rejected, []
        return rejected

    def learn_members(self, read: ReadChunk) -> None:
        """Take as members those whom the first ticks name. What is read stays in the feed."""
        self._learner = Roster(self._market, suspects_totals=not self._books.is_table)
        while len(self._queue.ticks) < _TICKS_TO_LEARN and not (self._is_closed or self.full):
            chunk = read(_SILENCE_TO_LEARN_S if self._queue.ticks else None)
            if chunk is None:
                break
            self._take_in(chunk, 0.0, is_last=not chunk)
        if not self._queue.ticks:
            first = next(iter(self._rejected), None)
            cause = f"line {first.line_number}: {first.cause}" if first else "it holds no data"
            raise InputError(f"stdin names no members: {cause}")
        self.members, self._learner = self._learner.members(), None
        self._clocks_stand = True

    def _take_in(self, chunk: bytes, now_s: float, *, is_last: bool) -> None:
        if self._is_closed:
            return
        self._start_clocks(now_s)
        for line in self._splitter.split(chunk, is_last=is_last):
            if line.too_long:
                self._reject(line, f"longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
            else:
                self._waiting.append(line)
        self._is_closed = is_last
        if not self._has_started and not self._start():
            return
        while self._waiting:
            try:
                self._enter(self._waiting[0], now_s)
            except CellError as error:
                self._reject(self._waiting[0], str(error))
            self._waiting.popleft()

    def _start(self) -> bool:
        start = self._rows.find_start(list(self._waiting), is_last=self._is_closed)
        if start is None:
            return False
        for _ in range(start):
            self._waiting.popleft()
        self._has_started = True
        if reader := self._rows.csv_reader:
            try:
                columns = [column for column in reader.layout.columns if column.role]
                for column in columns:
                    meaning = reader.meaning(column, Label(None, None, ""))
                    self._check_kind(meaning.role)
                    self._books.check_length_is_known(meaning, marks_end=reader.layout.marks_end)
            except CellError as error:
                if reader.layout.unit is None:
                    raise InputError(f"stdin: {error}") from None
        return True

    def _enter(self, line: Line, now_s: float) -> None:
        entry = self._rows.read(line.text, self._admits)
        if entry is None or not entry.figures:
            return
        names = [] if entry.member is None else [entry.member]
        if self._books.is_table:
            names = split_coalition(entry.member or "")
            self._check_kind(entry.figures[0][0].role)
        for name in names:
            if not self._admits(name):
                raise CellError(f"{excerpt(name)} is not a member")
        source = None if self._books.is_table else (entry.member, entry.figures[0][0].role)
        time_us = self._utc_us(entry, source)
        if time_us is None:
            return
        for tick in self._books.enter(entry, time_us, line.number):
            count = len(tick.figures) - (None in tick.figures)
            self._queue.note_line(tick, now_s, has_most_members=2 * count > len(self._keys))
        self._last_us[source] = time_us

    def _utc_us(self, entry: Entry, source: object) -> int | None:
        """In the hour that occurs twice, the second pass begins where the feed steps back."""
        early, late = candidates(entry.stamp, self._rows.stated.zone, marks_end=entry.marks_end)
        if early > late:
            is_empty = all(math.isnan(value) for _, value in entry.figures)
            if is_empty or self._market.data_format.skipped_hour:
                return None
            raise CellError(no_such_time(entry.stamp, self._rows.stated.zone))
        if early == late:
            return early
        newest_us = max(self._last_us.values(), default=None)
        if newest_us is None or not early - HOUR_US <= newest_us <= late + HOUR_US:
            if (told := self._market.data_format.repeated_hour) is None:
                raise CellError(which_pass(entry.stamp.wall_us, self._rows.stated.zone))
            return late if told == "second" else early
        is_hourly = (self._queue.step_us or HOUR_US) >= HOUR_US and source is not None
        repeats = is_hourly and self._last_us.get(source, 0) >= early
        return late if repeats or newest_us - early >= HOUR_US // 2 else early

    def _admits(self, name: str) -> bool:
        if self._learner is None:
            return name_key(name) in self._key_set
        admitted = self._learner.admit(name)
        if self._books.is_table and len(self._learner.members()) > MAX_TABLE_PLAYERS:
            raise InputError(f"stdin: {too_many_players(len(self._learner.members()))}")
        return admitted

    def _check_kind(self, role: str) -> None:
        if self._books.is_table and (kind := table_kind(role, self._market)) != self.kind:
            if self._learner is None or self._queue.ticks:
                raise CellError(f'a feed of {kind}s needs kind = "{kind}" under [market]')
            self.kind = kind

    def _is_crowded(self) -> bool:
        return len(self._queue.ticks) >= MAX_OPEN_TICKS or self._queue.size >= MAX_OPEN_FIGURES

    def _start_clocks(self, now_s: float) -> None:
        """Lines read while learning the members count as having come when the market starts."""
        if self._clocks_stand:
            self._clocks_stand = False
            self._queue.restart_clocks(now_s)

    def _reject(self, line: Line, cause: str) -> None:
        self._rejected.append(Rejected(line.number, line.text[:KEPT_CHARACTERS], cause))
