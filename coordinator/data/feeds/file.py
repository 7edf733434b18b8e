"""A data file, read and checked whole, as a feed."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from ....protocol.games import Game
from ....protocol.rules import Kind
from ...ledger.records import Reading
from ...market.market import Market
from ..columns.completeness import check_columns
from ..columns.data_file import read_data_file
from ..columns.description import describe
from ..columns.roster import Roster
from ..columns.series import sort_into_series
from ..columns.vocabulary import vocabulary_of
from ..samples import SampleMaker
from ..tables.names import name_key
from .coalition_ticks import coalition_ticks
from .member_ticks import member_ticks


@dataclass(frozen=True)
class FileFeed:
    members: tuple[str, ...]
    kind: Kind
    warnings: tuple[str, ...]
    description: dict[str, str]
    """How the file was read, for `fairtick check`."""
    _count: int
    _reading: Callable[[int], Reading]

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Reading]:
        return map(self._reading, range(self._count))


def read_feed(market: Market, game: Game) -> FileFeed:
    assert market.data is not None
    is_table = market.rules.game == "table"
    roster = Roster(market, suspects_totals=not is_table)
    maker = SampleMaker(market, game)
    data = read_data_file(
        market.data,
        vocabulary_of(market, game),
        market.data_format,
        ZoneInfo(market.timezone),
        check_columns,
        (lambda _: True) if is_table else roster.admit,
        {name_key(name) for name in market.members or ()},
    )
    description, warnings = describe(data), data.warnings
    if is_table:
        ticks = coalition_ticks(data, market, roster)
    else:
        series, marks_end = sort_into_series(data), data.reader.layout.marks_end
        lengths = Counter(stamp.length_us for stamp in data.cells.stamps)
        del data  # A large file's rows need not stay in memory beside its series.
        ticks = member_ticks(
            series, maker, roster, marks_end=marks_end, range_us=lengths.most_common(1)[0][0]
        )
    return FileFeed(
        roster.members(),
        ticks.kind,
        (*warnings, *roster.warnings(), *ticks.warnings),
        description | ticks.description,
        ticks.count,
        ticks.reading,
    )
