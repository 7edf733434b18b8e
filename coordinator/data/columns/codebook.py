"""Times and labels repeat, so each distinct text is read once, and a row keeps only its code."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import CellError
from ..tables.batches import Grid

# Every coalition of 20 players, each spelt in two ways; or four years of minutes.
MAX_DISTINCT = 1 << 21
# Seven years of quarter hours.
_TEXTS_REMEMBERED = 250_000
LEFT_OUT = -1

Codes = NDArray[np.int32]
Key = str | tuple[str, ...]
Thing = TypeVar("Thing")


class Memory(Generic[Thing]):
    """Texts that have been read. Meters' files share one, since they have the same times."""

    def __init__(self) -> None:
        self.things: list[Thing] = []
        self.codes: dict[Thing, int] = {}
        self.texts: dict[Hashable, dict[Key, int]] = {}
        """Under all else that their meaning depends on."""

    def forget_if_full(self) -> None:
        if sum(map(len, self.texts.values())) > _TEXTS_REMEMBERED:
            self.things, self.codes, self.texts = [], {}, {}

    def code(self, thing: Thing) -> int:
        if (code := self.codes.setdefault(thing, len(self.things))) == len(self.things):
            self.things.append(thing)
        return code


class Codebook(Generic[Thing]):
    """From some columns of one table to the codes of what they mean."""

    def __init__(
        self,
        columns: Sequence[int],
        read: Callable[[Sequence[str]], Thing | None],
        memory: Memory[Thing] | None = None,
        context: Callable[[], Hashable] = tuple,
    ) -> None:
        """`context` gives all that `read` goes by besides the cells. Reading may change it."""
        self._columns, self._read, self._context = columns, read, context
        self._memory: Memory[Thing] = memory or Memory()
        self._memory.forget_if_full()
        self._met: dict[int, None] = {}
        self._texts_read = 0

    def code(self, row: Sequence[str]) -> int:
        cells = tuple(row[at] for at in self._columns)
        return self._code(cells[0] if len(cells) == 1 else cells)

    def encode(self, grid: Grid) -> Codes:
        columns = [grid.columns[at] for at in self._columns]
        keys = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
        if not columns or not keys:
            return np.full(len(grid), LEFT_OUT if columns else self._code(()), np.int32)
        self._code(keys[0])  # This mostly settles the context, such as the order of dates.
        with suppress(KeyError):
            codes = np.fromiter(map(self._known().__getitem__, keys), np.int32, len(keys))
            if len(self._met) < len(self._memory.things):
                self._met |= dict.fromkeys(codes[codes != LEFT_OUT].tolist())
            return codes
        found = {key: self._code(key) for key in dict.fromkeys(keys)}
        return np.fromiter(map(found.__getitem__, keys), np.int32, len(keys))

    def close(self, codes: Codes) -> tuple[list[Thing], Codes]:
        """This table's things in the order that it first has them, and `codes` by that order."""
        met, things = list(self._met), self._memory.things
        places = np.empty(len(things), np.int32)
        places[met] = np.arange(len(met))
        return [things[code] for code in met], places[codes]

    def _known(self) -> dict[Key, int]:
        return self._memory.texts.setdefault(self._context(), {})

    def _code(self, key: Key) -> int:
        if (code := self._known().get(key)) is None:
            thing = self._read((key,) if isinstance(key, str) else key)
            if self._texts_read >= MAX_DISTINCT:
                raise CellError(f"there are more than {MAX_DISTINCT:,} different times or names")
            self._texts_read += 1
            code = self._known()[key] = LEFT_OUT if thing is None else self._memory.code(thing)
        if code != LEFT_OUT:
            self._met[code] = None
        return code
