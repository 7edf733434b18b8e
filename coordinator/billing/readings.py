"""A feed's readings as CSV: what `fairtick check --readings` prints."""

from collections.abc import Iterator
from itertools import chain
from typing import TextIO

from ...protocol.sample import Sample
from ..data.feeds.feed import Feed
from ..data.subjects.meters import QUANTITY, Meters
from ..data.tables.coalitions import coalition_name
from ..ledger.records import iso_time
from .spreadsheet import name_cell, write_csv


def write_readings(feed: Feed, out: TextIO) -> None:
    """A row for each member in each tick that it plays in; in a table, for each coalition."""
    rows = (
        {"time": iso_time(reading.time), **row}
        for reading in feed
        if reading.sample
        for row in _rows(reading.sample, feed)
    )
    first = next(rows)
    write_csv(out, list(first), (list(row.values()) for row in chain([first], rows)))


def _rows(sample: Sample, feed: Feed) -> Iterator[dict[str, object]]:
    if sample.table is not None:
        for mask, value in enumerate(sample.table.tolist()[1:], start=1):
            name = name_cell(coalition_name(mask, sample.players), raw=False)
            yield {"coalition": name, feed.kind: _plain(value)}
        return
    own = {name: column.tolist() for name, column in sample.columns.items()}
    is_metered = isinstance(feed.subject, Meters)
    quantities = own.pop(QUANTITY) if is_metered else None
    shared = {name: _plain(value) for name, value in sample.shared.items()}
    for at, member in enumerate(sample.players):
        row: dict[str, object] = {"member": name_cell(member, raw=False)}
        row |= {"net_kwh": _plain(quantities[at])} if quantities else {}
        row |= shared | {name: _plain(column[at]) for name, column in own.items()}
        if is_metered:
            row["estimated_readings"] = 0 if sample.estimated is None else int(sample.estimated[at])
        yield row


def _plain(value: float) -> float:
    """Without the noise that subtraction leaves in the last digits."""
    return float(f"{value:z.12g}")
