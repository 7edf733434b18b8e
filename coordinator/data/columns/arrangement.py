"""From a header and its first rows to a layout."""

import re
from dataclasses import replace
from typing import NoReturn

from ....protocol.errors import near_miss
from ..errors import CellError, choose_from, excerpt, quoted, settle_with
from ..tables.names import name_key, words
from . import meter_columns
from .advice import direction_choices, ignoring, role_choices
from .layout import Column, Layout
from .phrases import read_phrase
from .survey import ROW_NUMBERS, Setting, Survey
from .time_columns import clock_columns, marked, time_columns, zone_column
from .titles import POINT, SERIAL, header_words
from .vocabulary import METERED, Meaning, is_unit, split_name

# Beside members' own columns, these are no members unless the market file lists them.
_BOOKKEEPING = re.compile(
    r"id|tick|notes?|comments?|remarks?|status|quality|flag|year|month|week|weekday|hour|minute"
)
_ROWS_OF_A_COUNT = 8


def read_layout(header: list[str], first_rows: list[list[str]], setting: Setting) -> Layout:
    return _Arrangement(header, first_rows, setting).layout()


class _Arrangement(Survey):
    def layout(self) -> Layout:
        has_meters = self.vocabulary.has_meters
        time = time_columns(self)
        zone = zone_column(self) if time.columns else None
        member = self._member_column(time.columns)
        may_be_one = has_meters and bool(self.setting.stem) and not self._is_wide_by_key()
        has_days = member is not None or (has_meters and self.setting.stem and not self.listed)
        clocks, side = clock_columns(self, time) if has_days else ([], None)
        shared = [self.figures(at) for role in self.vocabulary.shared for at in self.find(role)]
        found = Layout(self.header, time.columns, member, zone=zone, numbering=time.numbering)
        if member is None and not clocks:
            found = self._by_header(found, may_be_one)
        if not found.columns and (member is not None or may_be_one or clocks):
            found = self._by_row(found, clocks)
        # A unit may as well be a flat.
        if any(_is_measure(cell) for at in self.having("unit") for cell in self.cells(at)):
            found = replace(found, unit=self.text_column("unit"))
        own = list(found.columns)
        own = meter_columns.with_statuses(self, own) if has_meters else own
        if member is None and own and not own[0].member and self.setting.stem:
            keys = [*found.stamp_columns, *found.label_columns]
            name, changing = meter_columns.one_meter(self, keys)
            texts = [at for at in changing if not self.is_data(at)]
            found = replace(found, meter=name, aside=(*found.aside, *self._names(texts)))
        if has_meters and own and (member is not None or found.meter):
            aside = self._names(meter_columns.set_aside(self, own))
            found = replace(found, aside=found.aside + aside)
        return replace(
            found,
            side=side or marked(self, time, clocks),
            columns=(*own, *shared),
            ignored=self.form.ignore,
            unused=self._names([at for at in self.free if self.is_data(at)]),
            notes=self._names([at for at in self.free if self.header[at] and not self.is_data(at)]),
        )

    def _names(self, columns: list[int]) -> tuple[str, ...]:
        return tuple(self.header[at] for at in columns)

    def _member_column(self, time: tuple[int, ...]) -> int | None:
        found = self.having("member")
        if self.vocabulary.bare_role and not self.having(*self.vocabulary.own, "value"):
            return None
        exact = [at for at in found if words(self.header[at]) in ("member", "coalition")]
        if self.vocabulary.has_meters and not exact and "member" not in self.vocabulary.mapped:
            found = self._likely_members(found, time)
        if len(found) > 1 and len(exact) != 1:
            names = [quoted(self.header[at]) for at in found]
            raise CellError(
                f"the members' names could be in {' or '.join(names)}. "
                + choose_from("data.columns", *(f"member = {name}" for name in names))
            )
        self.remove(found)
        return next(iter(exact or found), None)

    def _likely_members(self, named: list[int], time: tuple[int, ...]) -> list[int]:
        found = [at for at in named if self.cells(at) and not self._counts_rows(at, time)]
        points = [at for at in found if POINT.fullmatch(header_words(self.header[at]))]
        serials = [at for at in found if SERIAL.fullmatch(header_words(self.header[at]))]
        if points and len(points) + len(serials) == len(found):
            return points
        if found or self.form.channel or meter_columns.wide_meanings(self):
            return found
        return meter_columns.id_columns(self) or [at for at in named if not self.cells(at)]

    def _counts_rows(self, at: int, time: tuple[int, ...]) -> bool:
        """An `id` that is new at every time is the row's, and no member's."""
        cells = self.cells(at)
        if words(self.header[at]) != "id" or not time or len(cells) < _ROWS_OF_A_COUNT:
            return False
        times = set(zip(*map(self.cells, time), strict=False))
        return len(set(cells)) == len(cells) <= 2 * len(times)

    def _is_wide_by_key(self) -> bool:
        """Whether the market file's `channel` is for columns that are headed by members' names."""
        figures = [at for at in self.free if self.is_data(at) and self.header[at]]
        return bool(self.form.channel) and any(
            at in self.listed or not (self.free[at] or read_phrase(self.header[at]).is_foreign)
            for at in figures
        )

    def _by_header(self, found: Layout, may_be_one: bool) -> Layout:
        """Each header names a member, and perhaps a role."""
        role = self.vocabulary.bare_role or (None if may_be_one else self.form.channel)
        meanings = {} if role else meter_columns.wide_meanings(self)
        columns = [self.figures(at, meaning) for at, meaning in meanings.items()]
        if self.vocabulary.has_meters and (role or columns):
            aside = meter_columns.set_aside(self, columns, among_members=True)
            found = replace(found, aside=self._names(aside))
        if role:
            columns = self._members_alone(role)
        elif columns and (
            strays := [at for at in self.free if self.cells(at) and self.is_data(at)]
        ):
            self._refuse_stray(self.header[strays[0]], columns)
        return replace(found, columns=_without_twins(columns))

    def _members_alone(self, role: str) -> list[Column]:
        columns = []
        for at in [at for at in self.free if self.is_data(at) and self.header[at]]:
            if at not in self.listed and _BOOKKEEPING.fullmatch(words(self.header[at])):
                continue
            name, unit = split_name(self.header[at], loose=role in METERED)
            columns.append(self.figures(at, Meaning(role, unit, name)))
        self.free = {
            at: None for at in self.free if not ROW_NUMBERS.fullmatch(words(self.header[at]))
        }
        self.listed = set(self.free)  # A column of text may be a member's, so it is reported.
        return columns

    def _by_row(self, found: Layout, clocks: list[Column]) -> Layout:
        """The member is the row's or the file's. The role is the header's, the row's or unsaid."""
        vocabulary = self.vocabulary
        if vocabulary.has_meters:
            found = replace(found, flows=meter_columns.settle_views(self))
        if found.member is None:
            # In one meter's file, a quantity may as well be its feed-in.
            for at in self.having("net"):
                if "net" not in vocabulary.mapped and "quantity" in words(self.header[at]):
                    self.free[at] = Meaning("value", read_phrase(self.header[at]).unit)
        columns = clocks or [self.figures(at) for role in vocabulary.own for at in self.find(role)]
        if clocks or not columns:
            channel = meter_columns.direction_column(self) if vocabulary.has_meters else None
            if channel is None and (found.member is not None or "channel" in vocabulary.mapped):
                channel = self.text_column("channel")
            found = replace(found, channel=channel)
            columns = clocks or self._values(found)
        if vocabulary.has_meters and columns:
            kinds, registers = meter_columns.qualifiers(self, columns)
            found = replace(found, kinds=kinds, registers=registers)
            columns = meter_columns.with_titles(self, columns, in_rows=found.channel is not None)
        if found.channel is None and any(one.role is None for one in columns):
            role = self.form.channel or (vocabulary.own[0] if len(vocabulary.own) == 1 else None)
            if role is None:
                self._refuse_unsaid(columns, found)
            columns = [replace(one, role=role) for one in columns]
        return replace(found, columns=tuple(columns))

    def _values(self, found: Layout) -> list[Column]:
        """Figures under a header such as `value`."""
        vocabulary = self.vocabulary
        if not (found.channel is not None or vocabulary.has_meters or len(vocabulary.own) == 1):
            return []
        return [replace(self.figures(at), role=None) for at in self.find("value")]

    def _refuse_unsaid(self, columns: list[Column], found: Layout) -> NoReturn:
        names = [one.header for one in columns if one.clock_us is None]
        if not self.vocabulary.has_meters:
            raise CellError("no column says what a row holds")
        keys = [*found.stamp_columns, *([] if found.member is None else [found.member])]
        _, parting = meter_columns.telling_apart(self, keys, [*found.kinds, *self.free])
        cause = f"nothing says whether {excerpt(names[0]) if names else 'a row'} holds energy "
        cause += "taken from the grid or fed into it. "
        if not parting:
            raise CellError(cause + direction_choices(self.vocabulary, names))
        raise CellError(cause + meter_columns.parting_advice(self, parting, found.member is None))

    def _refuse_stray(self, name: str, columns: list[Column]) -> NoReturn:
        hint = near_miss(words(name).rpartition(" ")[0] or name, self.vocabulary.own)
        cause = (
            f'the column {excerpt(name)} names no member and channel, as in "Haus 3 load_kwh"'
            f"{f' ({hint})' if hint else ''}. Rename it, or leave it out. "
        )
        phrase, leave = read_phrase(name), ignoring(self.form.ignore, [name])
        if not (phrase.unit or phrase.flows or hint or self.form.unit):
            raise CellError(cause + settle_with("data", leave))
        cause += choose_from("data", f"{leave}    # if it is no member's own energy")
        members = sorted({str(one.member) for one in columns}, key=len, reverse=True)
        for member in (one for one in members if re.match(rf"{re.escape(one)}[\W_]", name)):
            choices = role_choices(self.vocabulary, [name[len(member) :].strip(" _-.:")])
            cause += f"\nOr say what it holds. {choose_from('data.columns', *choices)}"
            break
        raise CellError(cause)


def _is_measure(cell: str) -> bool:
    return is_unit(cell) or words(cell) in ("m3", "kvarh")


def _without_twins(columns: list[Column]) -> tuple[Column, ...]:
    seen: dict[tuple[str | None, ...], Column] = {}
    for column in columns:
        key = name_key(column.member or ""), column.role, column.part, column.tariff
        if (first := seen.setdefault(key, column)) is not column:
            raise CellError(
                f"columns {first.index + 1} and {column.index + 1} both hold the {column.role} of "
                f"{column.member!r}"
            )
    return tuple(columns)
