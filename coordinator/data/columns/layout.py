"""Which column holds what.

Every figure in a file has a time, a member (unless it is shared) and a role. Each of the three
comes either from the figure's row or from its column's header, which gives all the usual shapes:

    long      time,member,load_kwh,pv_kwh        role from the header
    channels  time,member,channel,value          all three from the row
    wide      time,a load_kwh,b load_kwh         member and role from the header
    day rows  date,member,channel,0:30,1:00      time of day from the header
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NoReturn

from ....protocol.errors import near_miss
from ..errors import CellError, excerpt, quoted, settle_with
from ..settings import DataFormat
from ..tables.names import name_key, words
from ..tables.numbers import is_missing, is_number, written_unit
from ..times.clock import DAY_US
from ..times.stamps import clock_us, is_clock, is_date, is_range
from ..times.zones import ZONE_WORDS
from .vocabulary import METERED, Meaning, Vocabulary, is_unit, marked_side, split_name, unit_name

_ROW_NUMBERS = re.compile(r"|index|row|unnamed 0")
# Beside members' own columns, these are no members unless the market file lists them.
_BOOKKEEPING = re.compile(
    r"id|tick|notes?|comments?|remarks?|status|quality|flag|year|month|week|weekday|hour|minute"
)
_COUNTED_TIMES = re.compile(r"hour|hour ending|stunde|period|settlement period|slot")
_STATUS = re.compile(
    r"status|state|quality|qualitat|qualite|validity|valid|flag|statut|estado|(mess)?wertstatus"
)
_ABOUT_ANY_FIGURE = {*"data meter value reading read code of interval messwert wert".split()}  # noqa: SIM905


@dataclass(frozen=True)
class Column:
    """A column of figures. What it leaves as None comes from each row."""

    index: int
    header: str
    role: str | None
    unit: str = ""
    member: str | None = None
    part: str = ""
    tariff: str = ""
    clock_us: int | None = None
    statuses: tuple[int, ...] = ()
    """The columns that may say that its figure is no measurement."""


@dataclass(frozen=True)
class Layout:
    header: list[str]
    time: tuple[int, ...]
    """One column, or a date and a time of day. Empty in a list of prices that never change."""
    marks_end: bool
    member: int | None
    channel: int | None
    unit: int | None
    columns: tuple[Column, ...]
    unused: tuple[str, ...]
    """Columns that are passed over, and that the market file does not mention."""
    notes: tuple[str, ...]
    """Likewise, but holding text."""
    zone: int | None = None
    is_numbered: bool = False
    """The second column of `time` counts the parts of the day."""

    @property
    def stamp_columns(self) -> tuple[int, ...]:
        return self.time if self.zone is None else (*self.time, self.zone)

    @property
    def has_day_rows(self) -> bool:
        return any(column.clock_us is not None for column in self.columns)


def read_layout(
    header: list[str],
    first_rows: list[list[str]],
    vocabulary: Vocabulary,
    form: DataFormat,
    listed: Collection[str] = (),
    stem: str | None = None,
) -> Layout:
    """`first_rows` tell a date from a time of day, and figures from notes. A column headed by one
    of the `listed` members holds figures whatever it looks like."""
    return _Survey(header, first_rows, vocabulary, form, listed).layout(stem)


class _Survey:
    """Takes columns out of `free`, one purpose after another."""

    def __init__(
        self,
        header: list[str],
        rows: list[list[str]],
        vocabulary: Vocabulary,
        form: DataFormat,
        listed: Collection[str],
    ) -> None:
        self.header, self.rows, self.vocabulary, self.form = header, rows, vocabulary, form
        self.is_numbered = False
        ignored = set(map(name_key, form.ignore))
        self.free = {
            at: vocabulary.meaning(name)
            for at, name in enumerate(header)
            if name_key(name) not in ignored
        }
        self.listed = {at for at in self.free if name_key(header[at]) in listed}
        if vocabulary.bare_role:
            self.free |= {at: None for at in self.listed if words(header[at]) != vocabulary.outcome}

    def layout(self, stem: str | None) -> Layout:
        time, end_only = self._time_columns()
        zone = self._zone_column() if time else None
        member = self._member_column()
        clocks = self._clock_columns(time) if member is not None else []
        shared = [self._figures(at) for role in self.vocabulary.shared for at in self._take(role)]
        channel = unit = None
        if member is None and (role := self.vocabulary.bare_role or self.form.channel):
            own = self._members_alone(role)
        else:
            own = clocks or (self._wide() if member is None else self._long())
            if not own and member is None and stem and self._is_one_meters():
                own = [replace(column, member=stem) for column in self._long()]
            if not own or clocks:
                own, channel = self._by_channel(own, member)
            # A unit may as well be a flat.
            units = [at for at in self._having("unit") if any(map(is_unit, self._cells(at)))]
            unit = self._text_column("unit") if units else None
        marks_end = not self.is_numbered and self._marks_end(clocks, end_only, time)
        own = self._with_statuses(own) if self.vocabulary.has_meters else own
        return Layout(
            header=self.header,
            time=time,
            marks_end=marks_end,
            member=member,
            channel=channel,
            unit=unit,
            columns=(*own, *shared),
            unused=tuple(self.header[at] for at in self.free if self._is_data(at)),
            notes=tuple(
                self.header[at] for at in self.free if self.header[at] and not self._is_data(at)
            ),
            zone=zone,
            is_numbered=self.is_numbered,
        )

    def _cells(self, at: int) -> list[str]:
        return [row[at] for row in self.rows if at < len(row) and not is_missing(row[at])]

    def _having(self, *roles: str) -> list[int]:
        return [at for at, meaning in self.free.items() if meaning and meaning.role in roles]

    def _is_data(self, at: int) -> bool:
        """Whether a column might hold figures, rather than notes or the rows' numbers."""
        cells = self._cells(at)
        numbered = _ROW_NUMBERS.fullmatch(words(self.header[at])) and all(map(str.isdigit, cells))
        return at in self.listed or (not numbered and (not cells or any(map(is_number, cells))))

    def _time_columns(self) -> tuple[tuple[int, ...], bool]:
        roles = [role for role in ("time", "date", "end") if not self.vocabulary.is_figure(role)]
        named = [at for role in roles for at in self._having(role)]
        sides = {at: marked_side(self.header[at]) for at in self.free}
        ends = {*self._having("end"), *(at for at, side in sides.items() if side == "end")}
        clocks = [at for at in named if any(map(is_clock, self._cells(at)[:1]))]
        dated = [at for at in self.free if any(map(is_date, self._cells(at)[:3]))]
        # A forecaster may be called "day" or "to", so beside real dates a name alone is not enough.
        dates = [at for at in named if at in dated] or [at for at in named if at not in clocks][:1]
        dates = dated[:1] if dated and not {*dates} & {*dated} else dates
        if len(dates) > 1:
            # Local time beside UTC is common, and the one that needs no zone is the safer.
            dates.sort(
                key=lambda at: (at in ends, not self._says_zone(at), not self._has_clock(at))
            )
        if dates and not clocks and not self._has_clock(dates[0]):
            clocks = [at for at in self.free if any(map(is_clock, self._cells(at)[:1]))][:1]
            if not clocks and ":" not in "".join(self._cells(dates[0])):
                clocks = self._counted_times(dates[0])
        if dates and clocks and not self._has_clock(dates[0]):
            time = (dates[0], clocks[0])
        else:
            time = tuple(dates[:1] or clocks[:1])
        for at in {*dates, *clocks}:
            del self.free[at]
        return time, bool(ends & {*time}) and (time[-1] in ends or sides[time[-1]] != "start")

    def _zone_column(self) -> int | None:
        found = [at for at in self.free if re.fullmatch(ZONE_WORDS, words(self.header[at]))]
        found = [at for at in found if at not in self.listed][:1]
        for at in found:
            del self.free[at]
        return found[0] if found and not self.form.timezone else None

    def _with_statuses(self, columns: list[Column]) -> list[Column]:
        """A column "Status" speaks for the whole row, and "PV status" for the PV alone."""
        for at in list(self.free):
            said = words(self.header[at]).split()
            about = {word for word in said if not _STATUS.fullmatch(word)}
            if about >= set(said) or any(map(is_number, self._cells(at))):
                continue
            about -= _ABOUT_ANY_FIGURE
            named = [about <= {*words(one.header).split(), one.role} for one in columns]
            if any(named):
                del self.free[at]
            columns = [
                replace(one, statuses=(*one.statuses, at))
                if is_named and one.role in (None, *METERED)
                else one
                for one, is_named in zip(columns, named, strict=True)
            ]
        return columns

    def _counted_times(self, date: int) -> list[int]:
        """Hour 1 may start at midnight or at one, and its day may have 23 or 25 of them."""
        for at in self.free.keys() - self.listed - {date}:
            if _COUNTED_TIMES.fullmatch(words(self.header[at])):
                if self.form.numbered_from is not None:
                    self.is_numbered = True
                    return [at]
                first = int({"0", "00"}.isdisjoint(self._cells(at)))
                minutes = 60 if re.match("hour|stunde", words(self.header[at])) else 30
                raise CellError(
                    f"the column {excerpt(self.header[at])} counts the parts of a day, which does "
                    "not say when they start. "
                    + settle_with(
                        "data",
                        f"numbered_from = {first}    # the part that starts at midnight",
                        f"numbered_minutes = {minutes}    # the length of a part",
                    )
                )
        return []

    def _says_zone(self, at: int) -> bool:
        cells = " ".join([self.header[at], *self._cells(at)[:1]])
        return bool(re.search(r"(?i)utc|[0-9]z$|:[0-9]{2}[+-][0-9:]+$", cells))

    def _has_clock(self, at: int) -> bool:
        return any(re.search(r"[1-9][0-9]?:[0-9]|:[0-9]?[1-9]", cell) for cell in self._cells(at))

    def _member_column(self) -> int | None:
        found = self._having("member")
        own = self._having(*self.vocabulary.own, "value")
        if self.vocabulary.bare_role and not own:
            return None
        exact = [at for at in found if words(self.header[at]) in ("member", "coalition")]
        if len(found) > 1 and len(exact) != 1:
            names = [quoted(self.header[at]) for at in found]
            raise CellError(
                f"the members' names could be in {' or '.join(names)}. "
                + settle_with("data.columns", f"member = {names[0]}")
            )
        for at in found:
            del self.free[at]
        return next(iter(exact or found), None)

    def _clock_columns(self, time: tuple[int, ...]) -> list[Column]:
        found = [at for at in self.free if is_clock(self.header[at])]
        if len(found) < 2 or len(time) != 1:
            return []
        columns, last_us = [], 0
        for at in found:
            since_us = clock_us(self.header[at])
            last_us = since_us + DAY_US * (since_us < last_us - DAY_US // 2)
            unit = self._cell_unit(at)
            columns.append(Column(at, self.header[at], None, unit, clock_us=last_us))
            del self.free[at]
        return columns

    def _take(self, role: str) -> list[int]:
        found = self._having(role)
        if len({getattr(self.free[at], "part", "") for at in found}) == len(found):
            return found
        exact = [at for at in found if self.vocabulary.is_canonical(self.header[at], role)]
        if len(exact) > 1 and role in METERED:
            # Energy beside average power says the same, and needs no interval.
            exact = [at for at in exact if getattr(self.free[at], "unit", "").endswith("wh")]
        if len(exact) == 1:
            self.free |= {at: None for at in found if at not in exact}
            return exact
        names = [quoted(self.header[at]) for at in found]
        if len(set(names)) == 1:
            raise CellError(f"the column {names[0]} stands twice")
        both = f"    # or [{', '.join(names)}] to add them up" if role in METERED else ""
        raise CellError(
            f"{' and '.join(names)} could each be `{role}`. "
            + settle_with("data.columns", f"{role} = {names[0]}{both}")
        )

    def _figures(self, at: int, meaning: Meaning | None = None) -> Column:
        role, unit, member, part, tariff = meaning or self.free[at] or Meaning("")
        del self.free[at]
        return Column(at, self.header[at], role, unit or self._cell_unit(at), member, part, tariff)

    def _cell_unit(self, at: int) -> str:
        unit = next(filter(None, map(written_unit, self._cells(at))), "")
        return unit_name(unit) if is_unit(unit) else ""

    def _is_one_meters(self) -> bool:
        """Text that changes from row to row may be members' names."""
        texts = (at for at in self.free if not self._is_data(at))
        texts = (at for at in texts if not _STATUS.search(words(self.header[at])))
        return self.vocabulary.has_meters and all(len({*self._cells(at)}) < 2 for at in texts)

    def _long(self) -> list[Column]:
        return [self._figures(at) for role in self.vocabulary.own for at in self._take(role)]

    def _wide(self) -> list[Column]:
        found = {at: self.vocabulary.member_meaning(self.header[at]) for at in self.free}
        columns = [self._figures(at, meaning) for at, meaning in found.items() if meaning]
        if columns and (
            strays := [at for at in self.free if self._cells(at) and self._is_data(at)]
        ):
            self._refuse_stray(self.header[strays[0]])
        return _without_twins(columns)

    def _members_alone(self, role: str) -> list[Column]:
        columns = []
        for at in [at for at in self.free if self._is_data(at) and self.header[at]]:
            if at not in self.listed and _BOOKKEEPING.fullmatch(words(self.header[at])):
                continue
            name, unit = split_name(self.header[at], loose=role in METERED)
            columns.append(self._figures(at, Meaning(role, unit, name)))
        self.free = {
            at: None for at in self.free if not _ROW_NUMBERS.fullmatch(words(self.header[at]))
        }
        self.listed = set(self.free)  # A column of text may be a member's, so it is reported.
        return _without_twins(columns)

    def _by_channel(
        self, clocks: list[Column], member: int | None
    ) -> tuple[list[Column], int | None]:
        """Figures under a header such as `value`, whose role is in each row or goes unsaid."""
        channel = self._text_column("channel")
        only = self.form.channel or (
            self.vocabulary.own[0] if len(self.vocabulary.own) == 1 else ""
        )
        if member is None or (channel is None and not only):
            if clocks:
                fix = settle_with("data", 'channel = "net"    # or "load"')
                raise CellError(f"no column says whether a row holds load or PV. {fix}")
            return [], None
        columns = clocks or [self._figures(at) for at in self._take("value")]
        return [replace(one, role=only if channel is None else None) for one in columns], channel

    def _text_column(self, role: str) -> int | None:
        found = self._take(role)
        for at in found:
            del self.free[at]
        return next(iter(found), None)

    def _marks_end(self, clocks: list[Column], end_only: bool, time: tuple[int, ...]) -> bool:
        ranges = [one.header for one in clocks[:1]] or (self._cells(time[-1])[:1] if time else [])
        if any(map(is_range, ranges)):
            return False
        if self.form.time_marks or not clocks:
            return self.form.time_marks == "end" or (end_only and not self.form.time_marks)
        starts_day, ends_day = clocks[0].clock_us == 0, clocks[-1].clock_us == DAY_US
        if starts_day == ends_day:
            fix = settle_with("data", 'time_marks = "end"    # or "start"')
            raise CellError(f"{clocks[0].header} could start or end its interval. {fix}")
        return ends_day

    def _refuse_stray(self, name: str) -> NoReturn:
        hint = near_miss(words(name).rpartition(" ")[0] or name, self.vocabulary.own)
        raise CellError(
            f'the column {excerpt(name)} names no member and channel, as in "Haus 3 load_kwh"'
            f"{f' ({hint})' if hint else ''}. Rename it, or leave it out. "
            + settle_with("data", f"ignore = [{quoted(name)}]")
        )


def _without_twins(columns: list[Column]) -> list[Column]:
    seen: dict[tuple[str, str | None, str], Column] = {}
    for column in columns:
        first = seen.setdefault((name_key(column.member or ""), column.role, column.part), column)
        if first is not column:
            raise CellError(
                f"columns {first.index + 1} and {column.index + 1} both hold the {column.role} of "
                f"{column.member!r}"
            )
    return columns
