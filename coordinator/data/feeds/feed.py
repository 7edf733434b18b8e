"""Data that has been read and checked whole. It can be walked any number of times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

from ....protocol.errors import InputError
from ....protocol.rules import Kind
from ...ledger.records import Reading
from ..errors import CellError
from ..files import data_files
from ..gaps import Gaps
from ..subjects import Block, Columns
from ..tables.cut_lines import CUT, cut_line
from .file import FileData, FileReader


class Reach(NamedTuple):
    """The time that one file covers, and the `name_key` of each member that it names."""

    first_us: int
    last_us: int
    owners: frozenset[str]


@dataclass(frozen=True)
class Feed:
    members: tuple[str, ...]
    readings: Block | Sequence[Reading]
    """In order of time. A block has all that was read, whatever the members' dates."""
    kind: Kind = "value"
    warnings: tuple[str, ...] = ()
    subject: Columns | None = None
    description: Sequence[tuple[str, str]] = ()
    """How the data was read, for `fairtick check`."""
    absent: tuple[str, ...] = ()
    """Listed members of whom the data says nothing."""
    cut: str = ""
    """How the data stops within its last tick, if it does."""
    reaches: Sequence[Reach] = ()

    def __len__(self) -> int:
        return len(self.readings)

    def __iter__(self) -> Iterator[Reading]:
        """A sample's players are in the order of `members`."""
        if self.subject is None:
            return iter(self.readings)
        return (self.subject.within_dates(reading, self.members) for reading in self.readings)

    def whole_ticks(self) -> "Feed":
        """What may be settled."""
        if not (self.cut and isinstance(block := self.readings, Block)):
            return self
        block = replace(block, ticks=block.ticks.only(slice(-1)))
        return replace(self, readings=block, warnings=(self.cut, *self.warnings), cut="")

    def most_players(self, first: date, end: date) -> int:
        """In any tick from the first day until the start of the second."""
        if self.subject is None or not isinstance(block := self.readings, Block):
            return len(self.members)
        start, stop = block.ticks.starts.searchsorted(
            [*map(self.subject.market.start_us, (first, end))]
        )
        counted = (block.plays()[start:stop] & block.in_term()[start:stop])[:, : len(self.members)]
        return int(counted.sum(axis=1).max(initial=0))


def read_feed(subject: Columns) -> Feed:
    market = subject.market
    roster = subject.roster(market.members)
    files = FileReader(subject, roster, data_files(market)).read_all()
    members, read, parts = roster.members(), roster.admitted(), {}
    reaches = list(filter(None, map(_reach, files)))
    cut_lines = dict(filter(None, map(_cut_row, files)))
    for file in files:
        for one in file.series:
            parts.setdefault(one.key, []).append(one)
        file.series.clear()  # So that each part is let go as soon as it is merged.
    if not parts:
        roster.check_present(-(2**62), 2**62)  # A misspelt name is the likeliest cause.
    series = [
        own[0] if len(own := parts.pop(key)) == 1 else subject.merged(own, read) for key in [*parts]
    ]
    roles = {one.meaning.role for one in series}
    ticks, spans = subject.lay_out(subject.counted(series))
    if not ticks.starts.size:
        raise InputError(f"{market.source}: the rows do not cover one whole tick")
    awaited = roster.check_present(int(ticks.starts[0]), int(ticks.starts[-1]))
    cut = subject.cut_short(spans, *ticks.starts[-2:].tolist()) if ticks.starts.size > 1 else ""
    if ticks.starts.size > 1 and max(cut_lines, default=-(2**62)) >= ticks.starts[-1]:
        cut = f"{cut_lines.pop(max(cut_lines))}, so the last tick is left for later"
    for fault in subject.faults(spans):
        raise fault
    subject.check_roles(roles)
    subject.check_names(roster)
    block, gaps = subject.block(ticks, spans, read), Gaps()
    subject.check_whole(block)
    subject.note_gaps(gaps, block, slice(None))
    absent = tuple(name for name in members if not roster.has_seen(name))
    gaps.forget(absent)
    gaps.leave([one for one in spans if subject.sets_ticks(one.series)], int(ticks.ends[-1]))
    notices = (*awaited, *roster.notices(), *subject.notices(series, spans, gaps))
    try:
        kind = subject.kind_of(roles)
    except CellError as error:
        raise InputError(f"{market.source}: {error}") from None
    warnings = (
        *cut_lines.values(),
        *(text for file in files for text in file.warnings),
        *(one.text for one in notices),
    )
    if not any(reading.sample for reading in block):
        cause = f"every tick would be skipped: {block.reading(0).skip_reason}"
        raise InputError("\n".join([f"{market.source}: {cause}", *warnings[:10]]))
    description = subject.description(ticks, spans) | ({"Last tick": cut} if cut else {})
    return Feed(
        members,
        block,
        kind,
        warnings,
        subject,
        [*_described(files), *description.items()],
        absent,
        cut,
        reaches,
    )


def _reach(file: FileData) -> Reach | None:
    if not (own := [one for one in file.series if one.owner and one.times.size]):
        return None
    return Reach(
        min(int(one.times[0]) - one.marks_end for one in own),
        max(int(one.times[-1]) - (one.marks_end or one.is_register) for one in own),
        frozenset(filter(None, (one.owner for one in own))),
    )


def _cut_row(file: FileData) -> tuple[int, str] | None:
    """A moment within the row on the file's last line, and a warning, if that line was cut."""
    if file.series and (line := cut_line(file.path)):
        for one in file.series:
            for time_us in one.times[one.lines == line][:1].tolist():
                moment_us = time_us - (one.marks_end or one.is_register)
                return moment_us, f"{file.path}, line {line}: {CUT}"
    return None


def _described(files: list[FileData]) -> list[tuple[str, str]]:
    """Files that were read alike are described once."""
    groups: dict[tuple[tuple[str, str], ...], list[Path]] = {}
    for file in files:
        groups.setdefault(tuple(file.description.items()), []).append(file.path)
    lines = []
    for description, (path, *others) in groups.items():
        named = f"{path} and {len(others):,} more" if others else path
        lines += [(key, f"{named}: {text}" if key == "File" else text) for key, text in description]
    return lines
