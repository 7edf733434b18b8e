"""A table's rows, some thousands at a time and by column, since an object for each row is slow.

Where every line is one row, text is split a batch at a time. At anything else, the table's own
reader takes over from the last whole batch, so it alone words every fault.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, compress, islice, pairwise

import numpy as np
from numpy.typing import NDArray

from ....protocol.text_file import open_bytes
from .table import Row, Table, split_lines

# Two of these are within the csv module's limit for a cell.
_BLOCK_CHARACTERS = 1 << 16


@dataclass(frozen=True)
class Grid:
    """Rows of one width."""

    lines: NDArray[np.int32]
    columns: Sequence[Sequence[str]]

    @staticmethod
    def of(rows: Sequence[Row], width: int) -> "Grid":
        columns = list(zip(*(cells for _, cells in rows), strict=True))
        return Grid(np.array([line for line, _ in rows], np.int32), columns or [()] * width)

    def only(self, kept: list[bool]) -> "Grid":
        return Grid(self.lines[kept], [list(compress(column, kept)) for column in self.columns])

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, row: int) -> Row:
        return int(self.lines[row]), [column[row] for column in self.columns]

    def __iter__(self) -> Iterator[Row]:
        return zip(map(int, self.lines), map(list, zip(*self.columns, strict=True)), strict=True)


def batches(rows: Iterable[Row], size: int, width: int) -> Iterator[Grid | list[Row]]:
    """A batch is a list only if one of its rows has another width."""
    done = 0
    if isinstance(rows, Table) and rows.separator and rows.is_as_saved:
        with suppress(csv.Error, UnicodeError):
            for batch in _text_batches(rows, rows.separator, size, width):
                done += len(batch)
                yield batch
            return
    rest = islice(rows, done, None)
    while batch := list(islice(rest, size)):
        yield _as_grid(batch, width)


def _as_grid(rows: list[Row], width: int) -> Grid | list[Row]:
    return Grid.of(rows, width) if {len(cells) for _, cells in rows} == {width} else rows


def _text_batches(
    table: Table, separator: str, size: int, width: int
) -> Iterator[Grid | list[Row]]:
    if (first := next(table.rows(), None)) is None:
        return
    with io.TextIOWrapper(open_bytes(table.path), table.encoding) as file:
        line = first[0]
        lines = islice(chain.from_iterable(_blocks_of_lines(file)), line - 1, None)
        while texts := list(islice(lines, size)):
            yield _split(line, texts, separator, width)
            line += len(texts)


def _blocks_of_lines(file: io.TextIOWrapper) -> Iterator[list[str]]:
    blocks = chain(iter(partial(file.read, _BLOCK_CHARACTERS), ""), [""])
    rest = ""
    # One block ahead, so as to meet a bad byte no later than the table's own reader would.
    for block, _ in pairwise(blocks):
        text = rest + block
        *lines, rest = text.split("\n")
        if len(rest) > _BLOCK_CHARACTERS:
            raise csv.Error
        yield [line.removeprefix("\ufeff") for line in lines] if "\ufeff" in text else lines
    if rest:
        yield [rest.removeprefix("\ufeff")]


def _split(line: int, texts: list[str], separator: str, width: int) -> Grid | list[Row]:
    # Each line's end becomes a cell, which shows whether every row has the right width.
    text = f"{separator}\n{separator}".join([*texts, ""])
    has_padding = " " in text and (text[0] == " " or f"{separator} " in text)
    if width > 1 and '"' not in text and not has_padding:
        cells, step = text.split(separator), width + 1
        if len(cells) == len(texts) * step + 1 and cells[width::step].count("\n") == len(texts):
            lines = np.arange(line, line + len(texts), dtype=np.int32)
            return Grid(lines, [cells[at:-1:step] for at in range(width)])
    # An open quote would swallow the line that is added here.
    *rows, last = split_lines([*texts, ""], separator)
    if last or len(rows) != len(texts):
        raise csv.Error
    return _as_grid(list(enumerate(rows, line)), width)
