"""A row's time, from however many cells it takes: a date, a time of day or its number, a zone."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache

from ..columns.layout import Layout, Numbering
from ..errors import CellError, choose_from, excerpt
from ..settings import DataFormat
from ..tables.table import trim
from .clock import DAY_US, MINUTE_US, offsets_us
from .stamps import Stamp, StampReader, clock_us, is_clock, is_range
from .zones import StatedZone

_MIDNIGHTS_JUDGED = 200


class RowTimes:
    def __init__(
        self,
        layout: Layout,
        form: DataFormat,
        zone: StatedZone,
        look_ahead: Callable[[], Iterable[Sequence[str]]],
    ) -> None:
        self._layout, self._form, self._zone, self._look_ahead = layout, form, zone, look_ahead
        self._midnight = form.midnight
        self._last: tuple[str, int] | None = None
        self._last_numbers: dict[str, int] = {}
        self._above: dict[int, str] = {}
        shape = len(layout.time), layout.zone is None, layout.marks_end
        self._setting = repr((shape, form))
        self.stamps = StampReader(
            form,
            lambda: (self.text([row[at] for at in layout.time]) for row in look_ahead()),
            may_end_day=layout.marks_end or form.time_marks is not None,
        )

    def context(self) -> Hashable:
        """All that `read` goes by besides its cells. Files that agree in it share their times."""
        layout = self._layout
        # Numbered rows bear on each other, and so do all until a file's midnight is decided.
        is_open = layout.marks_end and len(layout.time) == 2 and self._midnight is None
        decided = self if is_open or layout.is_numbered else self._midnight
        return self._setting, decided, self.stamps.context(), self._zone.context()

    def filled_down(self, cells: list[str]) -> list[str]:
        """The row with the date or time of the one above, unless nothing says whose or when."""
        layout, cells = self._layout, list(cells)
        keys = [at for at in (*layout.time, layout.member, layout.channel) if at is not None]
        if max(keys) < len(cells) and any(trim(cells[at]) for at in keys):
            for at in layout.time:
                cells[at] = self._above[at] = trim(cells[at]) or self._above.get(at, "")
        return cells

    def text(self, cells: Sequence[str]) -> str:
        if len(self._layout.time) == 1 or self._layout.is_numbered:
            return trim(cells[0])
        day, clock = trim(cells[0]), trim(cells[1])
        if is_range(clock):
            clock = clock.replace(" ", "").replace("-", " - ").replace("–", " - ")
        return f"{day.removesuffix('T00:00:00').removesuffix(' 00:00:00')} {clock}"

    def read(self, cells: Sequence[str]) -> Stamp:
        """From the cells of `layout.stamp_columns`."""
        layout = self._layout
        stamp = self.stamps.read(self.text(cells))
        wall_us = stamp.wall_us
        if layout.marks_end and len(layout.time) == 2:
            day, since_us = trim(cells[0]), _since_midnight_us(trim(cells[1]))
            if since_us == 0 and self._midnight_ends_day():
                wall_us += DAY_US
            self._last = (day, since_us) if since_us else self._last
        if step_us := round((self._form.round_minutes or 0) * MINUTE_US):
            wall_us = (wall_us + step_us // 2) // step_us * step_us
        zone = "" if layout.zone is None else trim(cells[-1])
        stamp = self._zone.place(stamp._replace(wall_us=wall_us), zone)
        return self._numbered(stamp, cells, layout.numbering) if layout.numbering else stamp

    def day_length_us(self, day: Stamp) -> int:
        if day.offset_us is not None:
            return DAY_US
        return DAY_US + self._offset_us(day.wall_us) - self._offset_us(day.wall_us + DAY_US)

    def _offset_us(self, wall_us: int) -> int:
        return offsets_us(wall_us, self._zone.zone)[0]

    def _numbered(self, day: Stamp, cells: Sequence[str], numbering: Numbering) -> Stamp:
        """Parts are counted from midnight as time passes, so a day may have 23 or 25 hours. If
        such a day still ends with the usual number, they follow the clock."""
        (first, length_us), number = numbering, trim(cells[1])
        count, usual = self.day_length_us(day) // length_us, DAY_US // length_us
        by_clock = count != usual and self._last_number(trim(cells[0])) == first + usual - 1
        count = usual if by_clock else count
        if not re.fullmatch(r"[0-9]{1,5}", number) or not 0 <= int(number) - first < count:
            raise CellError(
                f"{excerpt(number)} is not among this day's parts, {first} to {first + count - 1}; "
                "check `numbered_from` and `numbered_minutes` under [data]"
            )
        offset_us = self._offset_us(day.wall_us) if day.offset_us is None else day.offset_us
        wall_us = day.wall_us + (int(number) - first) * length_us
        return Stamp(wall_us, None if by_clock else offset_us, length_us)

    def _last_number(self, day: str) -> int:
        if day not in self._last_numbers:
            pairs = ([trim(row[at]) for at in self._layout.time] for row in self._look_ahead())
            numbers = (number for date, number in pairs if date == day and number.isdecimal())
            self._last_numbers[day] = max((int(number[:9]) for number in numbers), default=0)
        return self._last_numbers[day]

    def _midnight_ends_day(self) -> bool:
        """An interval that ends at 00:00 bears the date of its own day, or that of the next."""
        if self._midnight is None:
            votes = self._midnight_votes()
            if len(votes) != 1:
                raise CellError(
                    "an interval that ends at 00:00 may be the last of its row's date or of the "
                    "day before, and the order of the rows does not show which. "
                    + choose_from(
                        "data",
                        'midnight = "ends_day"    # if it is the last of its own date',
                        'midnight = "starts_day"    # if it is the day before\'s',
                    )
                )
            self._midnight = "ends_day" if votes.pop() else "starts_day"
        return self._midnight == "ends_day"

    def _midnight_votes(self) -> set[bool]:
        """Whether each midnight shares its date with the evening beside it, or not the morning."""
        layout, votes = self._layout, []
        labels = [at for at in (layout.member, layout.channel) if at is not None]
        previous: dict[tuple[str, ...], tuple[str, int]] = {}
        first_midnight = None
        for row in self._look_ahead():
            day, clock = (trim(row[at]) for at in layout.time)
            if (since_us := _since_midnight_us(clock)) is None:
                continue
            key = tuple(row[at] for at in labels)
            other_day, other_us = previous.get(key, (day, since_us))
            if (since_us == 0) != (other_us == 0):
                votes.append((day == other_day) == (since_us + other_us >= DAY_US // 2))
            previous[key] = day, since_us
            first_midnight = first_midnight or (day if since_us == 0 else None)
            if len(votes) >= _MIDNIGHTS_JUDGED:
                break
        if not votes and self._last:  # A live feed's earlier lines are gone.
            votes.append((first_midnight == self._last[0]) == (self._last[1] >= DAY_US // 2))
        return set(votes)


@lru_cache(maxsize=4096)
def _since_midnight_us(clock: str) -> int | None:
    try:
        return clock_us(clock) if is_clock(clock) else None
    except CellError:
        return None
