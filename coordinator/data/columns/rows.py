"""What one row says. Files and live feeds both read their cells here."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..errors import CellError, choose_from, excerpt, quoted
from ..settings import DataFormat
from ..tables.names import is_total, name_key, name_problem, words
from ..tables.numbers import NumberReader, is_number
from ..tables.table import is_comment, trim
from ..times.row_times import RowTimes
from ..times.stamps import Stamp, clock_us, is_clock, is_date
from ..times.zones import StatedZone, ZoneError
from .advice import ignoring, role_choices
from .layout import Column, Layout
from .phrases import TWO_WAY, read_phrase
from .titles import DIRECTION, header_words
from .vocabulary import METERED, Meaning, Vocabulary, unit_name

ENERGY_UNITS = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
POWER_UNITS = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}


class Label(NamedTuple):
    """What a row says about all of its figures."""

    member: str | None
    channel: Meaning | None
    unit: str
    tariff: str = ""
    name: str = ""
    """The channel as it is written."""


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
        titles: Iterable[str] = (),
    ) -> None:
        """`look_ahead` gives the rows, for when one cell alone can be read in two ways."""
        self.layout, self.vocabulary, self.form = layout, vocabulary, form
        self.label_columns = layout.label_columns
        self.passed_over: dict[str, None] = {}
        """What marks the rows that hold no electricity."""
        self._ignored = set(map(name_key, form.ignore))
        self._titles = [[cell for cell in title.split("\t") if cell] for title in titles]
        self._header_words = [words(name) for name in layout.header if name]

        def whole_rows() -> Iterable[Sequence[str]]:
            width = len(layout.header)
            return ([*row, *[""] * (width - len(row))] for row in look_ahead())

        self.zone, self._point_is_usual = zone, point_is_usual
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
        member = self.layout.meter or member
        if self.vocabulary.has_meters and self._is_foreign(texts):
            return None
        if channel is None:
            channel = next(
                (texts[at] for at in self.layout.kinds if self._redirects(at, texts)), None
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
            raise CellError(problem + ("" if member else self._unnamed_advice()))
        tariffs = [
            read_phrase(texts[at]).tariff for at in self.layout.kinds if texts[at] != channel
        ]
        tariffs += [
            f"t{text}" if text.isdigit() else read_phrase(text).tariff
            for text in map(texts.__getitem__, self.layout.registers)
        ]
        tariff = " ".join(filter(None, tariffs))
        return Label(member, meaning, unit_name(unit or ""), tariff, channel or "")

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
            tariff = f"{tariff} {label.tariff}".strip()
        return Meaning(role, unit, column.member or label.member, part, tariff)

    def number(self, cell: str, column: Column) -> float:
        return self.numbers.read(trim(cell), column.unit.replace(" ", "/"))

    def is_zero(self, row: Sequence[str], column: Column) -> bool:
        """Whether the cell is empty, and the market file says that this means 0."""
        is_plain = column.role and not self.layout.kinds
        label = None if is_plain else self.label([row[at] for at in self.label_columns])
        role = label.channel.role if label and label.channel else column.role
        return role in self.form.empty_is_zero and not trim(row[column.index])

    def is_furniture(self, cells: Sequence[str]) -> bool:
        """Whether a row with no usable time is a total, a note or the header over again."""
        cells = [trim(cell) for cell in cells]
        filled = [cell for cell in cells if cell]
        if not filled or is_comment(cells) or self.is_header(cells) or filled in self._titles:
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

    def has_remarks(self, cells: Sequence[str]) -> bool:
        """Whether the row runs on with text, which no stray separator can have pushed there."""
        width, layout = len(self.layout.header), self.layout
        beyond = [cell for cell in map(trim, cells[width:]) if cell]
        if not beyond or any(map(is_number, beyond)) or not self.vocabulary.has_meters:
            return False
        return any(one.index == width - 1 for one in layout.columns) and not self._point_is_usual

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
        return ". " + choose_from(
            "data",
            'untimed_rows = "fill_down"    # a time holds for the rows below; totals are skipped',
            'untimed_rows = "skip"    # or only pass over totals, with neither time nor member',
        )

    def _unnamed_advice(self) -> str:
        if not self.vocabulary.has_meters or self.layout.member is None:
            return ""
        leave = ignoring(self.form.ignore, [self.layout.header[self.layout.member]])
        return ". " + choose_from("data", f"{leave}    # if the whole file is one meter's")

    def _is_foreign(self, texts: dict[int, str]) -> bool:
        """Whether the row is of gas, money or the like, by its channel, kind or unit."""
        layout = self.layout
        channel = (
            self.vocabulary.meaning(texts[layout.channel]) if layout.channel in texts else None
        )
        if channel and channel.role not in METERED and self.vocabulary.is_figure(channel.role):
            return False
        marks = [at for at in (layout.channel, *layout.kinds) if at is not None]
        # With several figures in a row, its unit is not that of all.
        is_single = len({one.role for one in layout.columns}) == 1
        for at in marks + ([layout.unit] if layout.unit is not None and is_single else []):
            is_foreign = read_phrase(
                f"({texts[at]})" if at == layout.unit else texts[at]
            ).is_foreign
            if is_foreign and not self.vocabulary.is_mapped(texts[at]):
                self.passed_over[texts[at]] = None
                return True
        return False

    def _redirects(self, at: int, texts: dict[int, str]) -> bool:
        """Whether a cell of a column in `kinds` has to say what the row's figure is."""
        text, phrase = texts[at], read_phrase(texts[at])
        if self.vocabulary.is_mapped(text):
            return True
        if words(text) in ("solar", "pv"):  # Or the kind of home.
            choices = role_choices(self.vocabulary, [text])
            leave = ignoring(self.form.ignore, [self.layout.header[at]])
            raise CellError(
                f"{excerpt(text)} may say what the row's figure is, or only describe the member. "
                f"{choose_from('data.columns', *choices)}\nOr pass the column over. "
                + choose_from("data", leave)
            )
        is_direction = DIRECTION.fullmatch(header_words(self.layout.header[at]))
        if phrase.flows and phrase.flows <= {"load", "import"}:
            return bool(phrase.tariff or "import" in phrase.flows) and bool(phrase.role())
        return bool(phrase.flows - {"net"} or (is_direction and text and not phrase.flows))

    def _channel(self, text: str) -> Meaning:
        meaning = self.vocabulary.meaning(text)
        meaning = meaning or self.vocabulary.meaning_beside(text, self.layout.flows)
        if meaning is None or not self.vocabulary.is_figure(meaning.role):
            is_two_way = read_phrase(text).flows & TWO_WAY
            raise CellError(
                f"the channel {excerpt(text)} is unknown"
                f"{', since the grid and the home would each use it' if is_two_way else ''}. "
                f"{choose_from('data.columns', *role_choices(self.vocabulary, [text]))}\n"
                f"Or leave its rows out. {choose_from('data', ignoring(self.form.ignore, [text]))}"
            )
        return meaning

    def _meter_unit(self, stated: set[str], name: str, role: str) -> str:
        told = (self.form.unit or "").casefold()
        if len(stated) > 1 or (told and stated - {told}):
            units = " and ".join(sorted(stated | {told} - {""}))
            raise CellError(f"{excerpt(name)} is given two units, {units}; keep the right one")
        unit = stated.pop() if stated else told
        if not unit:
            energies = ('unit = "kWh"', 'unit = "Wh"')
            powers = (f"unit = {quoted(one)}    # average power" for one in ("kW", "W"))
            fix = choose_from("data", *energies, *([] if role.endswith("_reading") else powers))
            raise CellError(f"{excerpt(name)} has no unit, and could be energy or power. {fix}")
        if unit not in ENERGY_UNITS and (unit not in POWER_UNITS or role.endswith("_reading")):
            raise CellError(f"{excerpt(name)} cannot be in {excerpt(unit)}; use kWh or Wh")
        return unit


def _decimal_advice(point_is_usual: bool) -> str:
    choices = [
        'decimal = ","    # if 1,234 is a little over one, and 1.234 over a thousand',
        'decimal = "."    # if 1,234 is over a thousand, and 1.234 a little over one',
    ]
    return choose_from("data", *(reversed(choices) if point_is_usual else choices))
