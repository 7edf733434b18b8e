"""What one row says. Files and live feeds both read their cells here."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ...protocol.files.names import is_total, name_key, name_problem, words
from ...protocol.files.numbers import CellError, NumberReader, is_number
from ...protocol.files.settings import excerpt, quoted, settle_with
from ...protocol.files.table_file import is_comment, trim
from ...protocol.market import DataFormat
from .layout import Column, Layout
from .stamps import Stamp, StampReader, clock_us, is_clock, is_date, is_range
from .vocabulary import METERED, Meaning, Vocabulary, unit_name

ENERGY_UNITS = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
POWER_UNITS = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
_DECIMAL_ADVICE = settle_with("data", 'decimal = ","    # or "."')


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

        self.stamps = StampReader(
            form,
            lambda: (self._time_text([row[at] for at in layout.time]) for row in whole_rows()),
            may_end_day=layout.marks_end or form.time_marks is not None,
        )
        self.numbers = NumberReader(
            decimal=form.decimal,
            point_is_usual=point_is_usual,
            missing=form.missing,
            look_ahead=lambda: (row[one.index] for row in whole_rows() for one in layout.columns),
            advice=_DECIMAL_ADVICE,
        )

    def stamp(self, cells: Sequence[str]) -> Stamp:
        """From the cells of `layout.time`."""
        if not all(map(trim, cells)):
            raise CellError("the row has no time")
        text = self._time_text(cells)
        if self.vocabulary.subject == "prices" and is_clock(text):
            return Stamp(clock_us(text), 0)  # A price that returns every day.
        stamp = self.stamps.read(text)
        return stamp._replace(offset_us=self.layout.offset_us) if stamp.offset_us is None else stamp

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
        if member is not None and self.vocabulary.subject == "forecast":
            named = self.vocabulary.meaning(member)
            given = any(column.role == "observed" for column in self.layout.columns)
            meaning = named if named and named.role == "observed" and not given else meaning
        if meaning and meaning.role in self.vocabulary.shared:
            member = None
        is_coalition = self.vocabulary.subject == "table"
        if member is not None and not is_coalition and (problem := name_problem(member)):
            raise CellError(problem)
        return Label(member, meaning, unit_name(unit or ""))

    def meaning(self, column: Column, label: Label) -> Meaning:
        """All that is known about the figure in this column of a row with this label."""
        if column.role in self.vocabulary.shared:
            return Meaning(str(column.role), column.unit)
        role, unit, _, part = label.channel or (str(column.role), "", None, column.part)
        stated = {one for one in (unit, column.unit, label.unit) if one}
        if role not in METERED or self.vocabulary.subject != "energy":
            unit = unit or column.unit or (label.unit if role in ("forecast", "observed") else "")
        else:
            unit = self._meter_unit(stated, column.header if column.role else role, role)
        return Meaning(role, unit, column.member or label.member, part)

    def number(self, cell: str, column: Column) -> float:
        try:
            return self.numbers.read(trim(cell), column.unit.replace(" ", "/"))
        except CellError as error:
            raise CellError(f"column {column.header}: {error}") from None

    def is_furniture(self, cells: Sequence[str]) -> bool:
        """Whether a row with no usable time is a total, a note or the header over again."""
        cells = [trim(cell) for cell in cells]
        filled = [cell for cell in cells if cell]
        if not filled or is_comment(cells) or self.is_header(cells):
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

    def _time_text(self, cells: Sequence[str]) -> str:
        if len(cells) == 1:
            return trim(cells[0])
        day, clock = trim(cells[0]), trim(cells[1])
        if is_range(clock):
            clock = clock.replace(" ", "").replace("-", " - ").replace("–", " - ")
        return f"{day.removesuffix('T00:00:00').removesuffix(' 00:00:00')} {clock}"

    def _channel(self, text: str) -> Meaning:
        meaning = self.vocabulary.meaning(text)
        if meaning is None or not self.vocabulary.is_figure(meaning.role):
            example = "load" if self.vocabulary.subject == "energy" else self.vocabulary.own[0]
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


def check_not_total(member: str) -> None:
    if is_total(member):
        raise CellError(
            f"{member!r} looks like a sum of the others. If it is a member, list all `members` "
            "under [market]. If not, leave it out. "
            + settle_with("data", f"ignore = [{quoted(member)}]")
        )
