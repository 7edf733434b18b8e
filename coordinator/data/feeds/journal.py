"""A live feed's figures as the ledger keeps them, so that neither a kill nor lateness loses one."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from ...ledger.records import JournalEntry
from ..columns.vocabulary import Meaning
from ..series import Series, SeriesKey
from ..subjects import Columns
from ..times.pace import Pace

STORED = 0
"""The line number of a row that comes from the journal."""

_ARRAYS = {
    "times": np.int64,
    "values": np.float64,
    "lengths": np.int64,
    "qualities": np.int8,
    "masks": np.int64,
}
_PLAIN = ("header", "is_wide", "marks_end", "range_us", "meter", "names")


def entry_of(batch: list[Series], pace: Pace, gone_us: int | None) -> JournalEntry:
    """`gone_us` is the start of the newest tick that can take no more figures."""
    starts = np.concatenate([starts for one in batch for starts in pace.bearing(one)])
    first_us, last_us = int(starts.min()), int(starts.max())
    own_us = min(int(pace.bearing(one)[0].min()) for one in batch)
    late = gone_us is not None and own_us <= gone_us
    # Each series repeats the same words, which would outweigh the rest of the ledger.
    figures = zlib.compress(msgspec.msgpack.encode(list(map(_packed, batch))))
    return JournalEntry(first_us, last_us, late, figures)


def series_in(
    entries: Iterable[JournalEntry], subject: Columns, newest_name: Callable[[str], str]
) -> Iterator[Series]:
    for meaning, fields in (
        one for entry in entries for one in msgspec.msgpack.decode(zlib.decompress(entry.figures))
    ):
        for name in fields.keys() & _ARRAYS.keys():
            fields[name] = np.array(fields[name], _ARRAYS[name])
        if "names" in fields:
            fields["names"] = tuple(fields["names"])
        lines = np.full(fields["times"].size, STORED, np.int32)
        path = subject.market.source
        series = subject.new_series(path=path, meaning=Meaning(*meaning), lines=lines, **fields)
        yield series.renamed(newest_name)


def newest_figures(found: Iterable[Series]) -> dict[SeriesKey, Series]:
    """Where a figure was sent more than once, the last stands."""
    merged: dict[SeriesKey, Series] = {}
    for one in found:
        merged[one.key] = after_stored(merged.get(one.key), one)
    return merged


def after_stored(earlier: Series | None, later: Series) -> Series:
    """Both as one. Stored rows give way to those sent again, and to a feed in another unit."""
    if earlier is None:
        return later
    is_stored = earlier.lines == STORED
    if not is_stored.any():
        return earlier.joined(later)
    if is_stored.all() and not earlier.is_written_as(later):
        return later
    return earlier.only(~(is_stored & earlier.repeated_in(later))).joined(later)


def _packed(series: Series) -> tuple[Meaning, dict[str, Any]]:
    fields = {name: value for name in _PLAIN if (value := getattr(series, name, None))}
    arrays = {name: getattr(series, name, None) for name in _ARRAYS}
    return series.meaning, fields | {k: v.tolist() for k, v in arrays.items() if v is not None}
