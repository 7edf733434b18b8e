"""One meter's figures twice over, by day and by quarter-hour, in tables that stand side by side."""

from dataclasses import replace

from ....protocol.errors import InputError
from ..tables.table import Table, is_blank

# The same energy by day takes far fewer rows. Two tables of a like length may be two channels.
_TIMES_LONGER = 3


def finest_table(table: Table, titles: list[str]) -> tuple[Table, list[str]]:
    """With its own titles. A table that stands alone is given back as it is."""
    header = table.header
    width = next((at for at, name in enumerate(header) if at > 1 and name == header[0]), 0)
    if not width or header != header[:width] * (len(header) // width):
        return table, titles
    blocks = [slice(at, at + width) for at in range(0, len(header), width)]
    counts = [0] * len(blocks)
    for _, cells in table.rows():
        counts = [n + (not is_blank(cells[at])) for n, at in zip(counts, blocks, strict=True)]
    above = [["\t".join(line.split("\t")[at]).rstrip("\t") for line in titles] for at in blocks]
    *_, second, most = sorted(counts)
    if most < _TIMES_LONGER * second or not titles or any(one != above[0] for one in above):
        raise InputError(
            f"{table.path}: {len(blocks)} tables stand side by side, and nothing shows that they "
            "hold the same energy; save each in a file of its own"
        )
    finest = blocks[counts.index(most)]
    table = table.amended(lambda cells: cells[finest])
    rest = "the shorter table beside the one that is read"
    return replace(table, header=header[:width], passed_over=rest), above[0]
