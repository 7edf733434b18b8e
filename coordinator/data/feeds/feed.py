"""Data that has been read and checked whole. It can be walked any number of times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ....protocol.errors import InputError
from ....protocol.rules import Kind
from ...ledger.records import Reading
from ..columns.data_file import TableWarnings
from ..columns.description import describe
from ..errors import CellError
from ..gaps import Gaps
from ..subjects import Block, Columns


@dataclass(frozen=True)
class Feed:
    members: tuple[str, ...]
    readings: Block | Sequence[Reading]
    """In order of time. A sample's players are in the order of `members`."""
    kind: Kind = "value"
    warnings: tuple[str, ...] = ()
    subject: Columns | None = None
    description: dict[str, str] = field(default_factory=dict)
    """How the data was read, for `fairtick check`."""

    def __len__(self) -> int:
        return len(self.readings)

    def __iter__(self) -> Iterator[Reading]:
        return iter(self.readings)


def read_feed(subject: Columns) -> Feed:
    market, vocabulary = subject.market, subject.vocabulary
    roster = subject.roster(market.members)
    reader = subject.table_reader(roster.listed)
    table, titles = reader.open(market.source)
    rows = reader.read(
        table, titles, (lambda _: True) if vocabulary.has_coalitions else roster.admit
    )
    series, description = subject.series(rows, roster), describe(table, rows)
    passed_over = TableWarnings.of(table, rows)
    del rows  # A large file's rows need not stay in memory beside its series.

    members, roles = roster.members(), {one.meaning.role for one in series}
    ticks, spans = subject.lay_out(subject.counted(series))
    if not ticks.starts.size:
        raise InputError(f"{market.source}: the rows do not cover one whole tick")
    for fault in subject.faults(spans):
        raise fault
    subject.check_roles(roles)
    subject.check_names(roster)
    block, gaps = subject.block(ticks, spans, members), Gaps()
    subject.check_whole(block)
    subject.note_gaps(gaps, block, slice(None))
    gaps.leave([one for one in spans if subject.sets_ticks(one.series)], int(ticks.ends[-1]))
    notices = (*passed_over, *roster.notices(), *subject.notices(series, spans, gaps))
    try:
        kind = subject.kind_of(roles)
    except CellError as error:
        raise InputError(f"{market.source}: {error}") from None
    warnings = tuple(notice.text for notice in notices)
    return Feed(
        members, block, kind, warnings, subject, description | subject.description(ticks, spans)
    )
