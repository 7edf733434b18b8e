"""What one row says. Files and live feeds both read their cells here."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..errors import CellError, excerpt, quoted, settle_with
from ..settings import DataFormat
from ..tables.names import is_total, name_key, name_problem, words
from ..tables.numbers import NumberReader, is_number
from ..tables.table import is_comment, trim
from ..times.row_times import RowTimes
from ..times.stamps import Stamp, clock_us, is_clock, is_date
from ..times.zones import StatedZone, ZoneError
from .layout import Column, Layout
from .vocabulary import METERED, Meaning, Vocabulary, unit_name

ENERGY_UNITS = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
POWER_UNITS = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}


class Label(NamedTuple):
    """What a row says about all of its figures."""

    member: str | None
    channel: Meaning | None
    unit: str


class RowReader:
    def __init__(
        self,
        layout: Layout,
        vocabulary: Vocabulary,
        form: DataFormat,
        look_ahead: Callable[[], Iterable[Sequence[str]]],
        *,
        point_is_usual: bool,
        zone: StatedZone,
    ) -> None:
        """`look_ahead` gives the rows, for when one cell alone can be read in two ways."""
        self.layout, self.vocabulary, self.form = layout, vocabulary, form
        self.label_columns = [
            at for at in (layout.member, layout.channel, layout.unit) if at is not None
        ]
        self._ignored = set(map(name_key, form.ignore))
        self._header_words = [words(name) for name in layout.header if name]

        def whole_rows() -> Iterable[Sequence[str]]:
            width = len(layout.header)
            return ([*row, *[""] * (width - len(row))] for row in look_ahead())

        self.zone = zone
        self.times = RowTimes(layout, form, self.zone, whole_rows)
        self.stamps = self.times.stamps
        self.numbers = NumberReader(
            decimal=form.decimal,
            point_is_usual=point_is_usual,
            missing=form.missing,
            look_ahead=lambda: (row[one.index] for row in whole_rows() for one in layout.columns),
            advice=_decimal_advice(point_is_usual),
        )

    def amend(self, form: DataFormat) -> None:
        self.form, self._ignored = form, set(map(name_key, form.ignore))
        self.numbers.take_as_missing(form.missing)
        self.numbers.decimal = form.decimal or self.numbers.decimal
        self.stamps.date_order = form.date_order or self.stamps.date_order

    def stamp(self, cells: Sequence[str]) -> Stamp:
        """From the cells of `layout.stamp_columns`."""
        if not all(map(trim, cells[: len(self.layout.time)])):
            raise CellError(f"the row has no time{self._untimed_advice()}")
        text = self.times.text(cells)
        if self.vocabulary.is_price_list and is_clock(text):
            return Stamp(clock_us(text), 0)  # A price that returns every day.
        try:
            return self.times.read(cells)
        except ZoneError as error:
            if self.vocabulary.is_price_list:  # The key is the data file's alone.
                raise CellError(f"{error} Name it like Europe/Berlin, or remove it.") from None
            raise CellError(f"{error} {error.advice}") from None

    def label(self, cells: Sequence[str]) -> Label | None:
        """From the cells of `label_columns`. None for a row that the market file leaves out."""
        texts = dict(zip(self.label_columns, (str(trim(cell)) for cell in cells), strict=True))
        if any(name_key(text) in self._ignored for text in texts.values()):
            return None
        member, channel, unit = (
            None if at is None else texts[at]
            for at in (self.layout.member, self.layout.channel, self.layout.unit)
        )
        meaning = None if channel is None else self._channel(channel)
        if member is not None and (outcome := self.vocabulary.outcome):
            named = self.vocabulary.meaning(member)
            given = any(column.role == outcome for column in self.layout.columns)
            meaning = named if named and named.role == outcome and not given else meaning
        if meaning and meaning.role in self.vocabulary.shared:
            member = None
        is_coalition = self.vocabulary.has_coalitions
        if member is not None and not is_coalition and (problem := name_problem(member)):
            raise CellError(problem)
        return Label(member, meaning, unit_name(unit or ""))

    def meaning(self, column: Column, label: Label) -> Meaning:
        """All that is known about the figure in this column of a row with this label."""
        if column.role in self.vocabulary.shared:
            return Meaning(str(column.role), column.unit)
        role, unit, _, part, tariff = label.channel or Meaning(
            str(column.role), "", None, column.part, column.tariff
        )
        stated = {one for one in (unit, column.unit, label.unit) if one}
        if role not in METERED or not self.vocabulary.has_meters:
            is_measure = role in (self.vocabulary.bare_role, self.vocabulary.outcome)
            unit = unit or column.unit or (label.unit if is_measure else "")
        else:
            unit = self._meter_unit(stated, column.header if column.role else role, role)
        return Meaning(role, unit, column.member or label.member, part, tariff)

    def number(self, cell: str, column: Column) -> float:
        return self.numbers.read(trim(cell), column.unit.replace(" ", "/"))

    def is_zero(self, row: Sequence[str], column: Column) -> bool:
        """Whether the cell is empty, and the market file says that this means 0."""
        label = None if column.role else self.label([row[at] for at in self.label_columns])
        role = label.channel.role if label and label.channel else column.role
        return role in self.form.empty_is_zero and not trim(row[column.index])

    def is_furniture(self, cells: Sequence[str]) -> bool:
        """Whether a row with no usable time is a total, a note or the header over again."""
        cells = [trim(cell) for cell in cells]
        filled = [cell for cell in cells if cell]
        if not filled or is_comment(cells) or self.is_header(cells):
            return True
        if self.form.untimed_rows and self._is_unlabelled(cells):
            return True
        if any(map(is_date, filled[:1])) and len(filled) > 1:
            return False
        texts = [cell for cell in filled if not is_number(cell)]
        if any(is_total(word) for text in texts[:2] for word in words(text).split()[:2]):
            return not any(map(is_date, filled))
        figures = [cells[one.index] for one in self.layout.columns if one.index < len(cells)]
        return len(filled) <= 2 and not any(map(is_number, figures))

    def is_header(self, cells: Sequence[str]) -> bool:
        return [words(cell) for cell in cells if trim(cell)] == self._header_words

    def is_heading(self, name: str) -> bool:
        """Whether a cell where a member should stand is a total's label, a note or the header."""
        name = trim(name)
        return is_total(name) or name.startswith("# ") or words(name) == "member"

    def _is_unlabelled(self, cells: Sequence[str]) -> bool:
        keys = (*self.layout.time, self.layout.member)
        return bool(self.layout.time) and not any(
            cells[at] for at in keys if at is not None and at < len(cells)
        )

    def _untimed_advice(self) -> str:
        if self.vocabulary.is_price_list or self.form.untimed_rows == "fill_down":
            return ""
        return ". " + settle_with(
            "data",
            'untimed_rows = "fill_down"    # a time holds for the rows below; totals are skipped',
            '# untimed_rows = "skip"    # or only pass over totals, with neither time nor member',
        )

    def _channel(self, text: str) -> Meaning:
        meaning = self.vocabulary.meaning(text)
        if meaning is None or not self.vocabulary.is_figure(meaning.role):
            example = "load" if self.vocabulary.has_meters else self.vocabulary.own[0]
            raise CellError(
                f"the channel {excerpt(text)} is unknown. Say what it holds, or list it as "
                f"`ignore` under [data]. "
                + settle_with("data.columns", f"{example} = {quoted(text)}    # or another role")
            )
        return meaning

    def _meter_unit(self, stated: set[str], name: str, role: str) -> str:
        told = (self.form.unit or "").casefold()
        if len(stated) > 1 or (told and stated - {told}):
            units = " and ".join(sorted(stated | {told} - {""}))
            raise CellError(f"{excerpt(name)} is given two units, {units}; keep the right one")
        unit = stated.pop() if stated else told
        if not unit:
            fix = settle_with("data", 'unit = "kWh"    # or "Wh"; or "kW" or "W" for average power')
            raise CellError(f"{excerpt(name)} has no unit, and could be energy or power. {fix}")
        if unit not in ENERGY_UNITS and (unit not in POWER_UNITS or role.endswith("_reading")):
            raise CellError(f"{excerpt(name)} cannot be in {excerpt(unit)}; use kWh or Wh")
        return unit


def _decimal_advice(point_is_usual: bool) -> str:
    choices = [
        'decimal = ","    # if 1,234 is a little over one, and 1.234 over a thousand',
        'decimal = "."    # if 1,234 is over a thousand, and 1.234 a little over one',
    ]
    usual, other = reversed(choices) if point_is_usual else choices
    return settle_with("data", usual, f"# {other}")
