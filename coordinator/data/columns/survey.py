"""A table's columns, as they are taken out of `free` for one purpose after another."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from ..errors import CellError, choose_from, quoted
from ..settings import DataFormat
from ..tables.names import name_key, words
from ..tables.numbers import is_missing, is_number, written_unit
from ..tables.table import is_blank, trim
from .layout import Column
from .phrases import read_phrase
from .statuses import STATUS
from .vocabulary import METERED, Meaning, Vocabulary, is_unit, unit_name

ROW_NUMBERS = re.compile(r"|index|row|unnamed 0")
_ID = re.compile(r"(nummer|\b(id|nr|no|number|serial|account|code|ean|contract|vertrag))$")
_LONG_NUMBER = re.compile(r"[0-9]{6,}")
# Over a year of one meter's quarter-hours, in four registers.
_ROWS_SCANNED = 150_000


@dataclass(frozen=True)
class Setting:
    """What is known of a table besides its header and first rows."""

    vocabulary: Vocabulary
    form: DataFormat
    listed: Collection[str]
    """A column headed by one of these members holds figures whatever it looks like."""
    stem: str | None
    titles: list[str]
    look_ahead: Callable[[], Iterable[Sequence[str]]]


class Survey:
    def __init__(self, header: list[str], rows: list[list[str]], setting: Setting) -> None:
        """The first `rows` tell a date from a time of day, and figures from notes."""
        self.header, self.rows, self.setting = header, rows, setting
        self.vocabulary, self.form = vocabulary, form = setting.vocabulary, setting.form
        self._cells: dict[int, list[str]] = {}
        ignored = set(map(name_key, form.ignore))
        self.free: dict[int, Meaning | None] = {
            at: vocabulary.meaning(name)
            for at, name in enumerate(header)
            if name_key(name) not in ignored
        }
        self.listed = {at for at in self.free if name_key(header[at]) in setting.listed}
        if vocabulary.bare_role:
            self.free |= {at: None for at in self.listed if words(header[at]) != vocabulary.outcome}

    def cells(self, at: int) -> list[str]:
        if at not in self._cells:
            written = (row[at] for row in self.rows if at < len(row))
            self._cells[at] = [cell for cell in written if not is_missing(cell)]
        return self._cells[at]

    def scan(self, columns: Sequence[int]) -> Iterator[tuple[str, ...]]:
        """These cells of the rows, for what the first rows cannot show."""
        last = max(columns)
        for row in islice(self.setting.look_ahead(), _ROWS_SCANNED):
            if len(row) > last and not is_blank(row):
                yield tuple(trim(row[at]) for at in columns)

    def having(self, *roles: str) -> list[int]:
        return [at for at, meaning in self.free.items() if meaning and meaning.role in roles]

    def remove(self, columns: Iterable[int]) -> None:
        for at in list(columns):
            del self.free[at]

    def is_data(self, at: int) -> bool:
        """Whether a column might hold figures, rather than notes or the rows' numbers."""
        cells = self.cells(at)
        numbered = ROW_NUMBERS.fullmatch(words(self.header[at])) and all(map(str.isdigit, cells))
        if at in self.listed or numbered:
            return at in self.listed
        if self.vocabulary.has_meters and not self.free.get(at) and self._is_label(at):
            return False
        return not cells or any(map(is_number, cells))

    def _is_label(self, at: int) -> bool:
        """A status, an id or an account's number, however much it looks like a figure."""
        name, cells = words(self.header[at]), self.cells(at)
        if (phrase := read_phrase(name)).unit or phrase.flows or phrase.tariff:
            return False
        is_constant = len(cells) > 2 and len(set(cells)) == 1 and _LONG_NUMBER.fullmatch(cells[0])
        is_status = any(map(STATUS.fullmatch, name.split())) and not cells
        return bool(is_constant or is_status or _ID.search(name))

    def find(self, role: str) -> list[int]:
        """The column that holds a role, or those that add up to it. Their rivals lose it."""
        rivals: dict[tuple[str, str], list[int]] = {}
        for at in self.having(role):
            meaning = self.free[at] or Meaning(role)
            rivals.setdefault((meaning.part, meaning.tariff), []).append(at)
        return [self._best(found, role) for found in rivals.values()]

    def figures(self, at: int, meaning: Meaning | None = None) -> Column:
        role, unit, member, part, tariff = meaning or self.free[at] or Meaning("")
        del self.free[at]
        return Column(at, self.header[at], role, unit or self.cell_unit(at), member, part, tariff)

    def cell_unit(self, at: int) -> str:
        unit = next(filter(None, map(written_unit, self.cells(at))), "")
        return unit_name(unit) if is_unit(unit) else ""

    def text_column(self, role: str) -> int | None:
        self.remove(found := self.find(role))
        return next(iter(found), None)

    def _best(self, found: list[int], role: str) -> int:
        ranks = {at: self._rank(at, role) for at in found}
        best = [at for at in found if ranks[at] == max(ranks.values())]
        if len(best) == 1:
            self.free |= {at: None for at in found if at not in best}
            return best[0]
        names = [quoted(self.header[at]) for at in best]
        if len(set(names)) < len(names):
            raise CellError(f"the column {max(names, key=names.count)} stands twice")
        choices = [f"{role} = {name}" for name in names]
        choices += [f"{role} = [{', '.join(names)}]    # if they add up"] * (role in METERED)
        raise CellError(
            f"{' and '.join(names)} could each be `{role}`. {choose_from('data.columns', *choices)}"
        )

    def _rank(self, at: int, role: str) -> tuple[int, bool, bool]:
        """Energy beside average power says the same, and needs no interval."""
        name, closeness = self.header[at], self.vocabulary.closeness(self.header[at], role)
        is_energy = self.vocabulary.has_meters and read_phrase(name).unit.endswith("wh")
        says_flow = role == "channel" and any(read_phrase(cell).flows for cell in self.cells(at))
        return closeness, is_energy, says_flow
