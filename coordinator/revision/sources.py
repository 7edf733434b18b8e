"""What a data file says of past ticks."""

from collections.abc import Iterator, Set
from dataclasses import dataclass, replace

import numpy as np

from ..data.feeds.feed import Feed
from ..data.subjects import Block
from ..data.tables.names import name_key
from ..ledger.records import Reading, to_microseconds


@dataclass(frozen=True)
class Statement:
    reading: Reading
    names: Set[str]
    """Whom it speaks for. Anyone else keeps the figures that the ledger has."""
    is_late: bool = False
    """It is made of a live feed's late lines."""

    @property
    def start_us(self) -> int:
        return to_microseconds(self.reading.time)


class FileSource:
    def __init__(self, feed: Feed) -> None:
        self._readings = readings = feed.readings
        self._reaches = feed.reaches
        self.names = {*(readings.members if isinstance(readings, Block) else feed.members)}
        self.names -= {*feed.absent}
        if isinstance(readings, Block):
            self.starts, self._ends = readings.ticks.starts, readings.ticks.ends
            self.price_roles = (*readings.own, *readings.shared)
        else:
            self.starts = np.array([to_microseconds(one.time) for one in readings], np.int64)
            self._ends, self.price_roles = self.starts + 1, ()
        self._covered = np.cumsum(self._ends - self.starts)

    def statements(self, until_us: int) -> Iterator[Statement]:
        count = int(self.starts.searchsorted(until_us))
        pairs = zip(range(count), self._readings, strict=False)
        return (Statement(reading, self.names) for _, reading in pairs)

    def narrowed(self, statement: Statement, players: tuple[str, ...]) -> Statement:
        """If a tick's files name only a few of its players, they correct just those."""
        sample, start_us = statement.reading.sample, statement.start_us
        if statement.is_late or sample is None or len(sample.players) >= len(players) / 2:
            return statement
        end_us = start_us + (statement.reading.length_us or 1)
        reaching = (
            one for one in self._reaches if one.first_us < end_us and start_us <= one.last_us
        )
        keys = set().union(*(one.owners for one in reaching))
        names = {name for name in statement.names if name_key(name) in keys}
        is_partial = keys and len(names.intersection(players)) < len(players) / 2
        return replace(statement, names=names) if is_partial else statement

    def overlap_us(self, start_us: int, end_us: int) -> int:
        """How much of this time its ticks cover."""
        return self._covered_by(end_us) - self._covered_by(start_us)

    def _covered_by(self, time_us: int) -> int:
        if (at := int(self.starts.searchsorted(time_us)) - 1) < 0:
            return 0
        return int(self._covered[at] - max(0, self._ends[at] - time_us))
