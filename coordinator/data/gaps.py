"""Who sits out which ticks, and which ticks are skipped or absent: counted as the ticks go by."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .errors import Notice
from .tables.names import name_key
from .times.clock import show_time
from .times.intervals import Spans, Ticks

_MEMBERS_NAMED = 10


class _Stretch(NamedTuple):
    """Some ticks: how many, when the first starts and ends, and when the last starts."""

    ticks: int
    first_us: int
    first_end_us: int
    last_us: int

    def __str__(self) -> str:
        first = show_time(self.first_us)
        return (
            f"the tick at {first}"
            if self.ticks == 1
            else f"{self.ticks:,} ticks, the first at {first}"
        )


@dataclass
class _Absences:
    name: str
    before: _Stretch | None = None
    """From the very first tick until `joined_us`."""
    joined_us: int = 0
    between: _Stretch | None = None
    after: _Stretch | None = None
    """Up to the newest tick."""


class Gaps:
    def __init__(self) -> None:
        self.interval_us: int | None = None
        self.outside: Counter[str] = Counter()
        """For each member, the ticks that have its figures but lie outside its dates."""
        self.cut = ""
        """How a live feed ended within its last tick, if it did."""
        self._first_us: int | None = None
        self._last_us: int | None = None
        self._absences: dict[str, _Absences] = {}
        self._order: tuple[str, ...] = ()
        self._skips: dict[str, _Stretch] = {}
        self._holes = 0
        self._first_hole = self._left = ""

    def __contains__(self, owner: str) -> bool:
        return owner in self._absences

    def add(
        self,
        ticks: Ticks,
        members: tuple[str, ...],
        absent: NDArray[np.bool_],
        skips: Mapping[str, NDArray[np.bool_]],
    ) -> None:
        """The next ticks. `absent` is ticks × members, and `skips` marks ticks by their cause."""
        self._order, self.interval_us = members, ticks.interval_us
        self._first_us = int(ticks.starts[0]) if self._first_us is None else self._first_us
        for at in np.flatnonzero(absent.any(axis=0)):
            self._absences.setdefault(name_key(members[at]), _Absences(members[at]))
        places = {name: at for at, name in enumerate(members)} if self._absences else {}
        for one in self._absences.values():
            if one.name in places:
                self._add_absences(one, ticks, absent[:, places[one.name]])
        for cause, marked in skips.items():
            if (rows := np.flatnonzero(marked)).size:
                found = _stretch(ticks, rows[0], rows[-1], rows.size)
                self._skips[cause] = _joined(self._skips.get(cause), found) or found
        starts = ticks.starts if self._last_us is None else np.append(self._last_us, ticks.starts)
        if (
            ticks.interval_us
            and (holes := np.flatnonzero(np.diff(starts) > ticks.interval_us)).size
        ):
            since, until = int(starts[holes[0]]) + ticks.interval_us, int(starts[holes[0] + 1])
            self._first_hole = self._first_hole or f"{show_time(since)} to {show_time(until)}"
            self._holes += holes.size
        self._last_us = int(starts[-1])

    def forget(self, members: tuple[str, ...]) -> None:
        for name in members:
            self._absences.pop(name_key(name), None)

    def leave(self, spans: list[Spans], since_us: int) -> None:
        """The data has ended, and its rows from this time on make no tick."""
        later = [one for span in spans for one in span.starts[span.starts >= since_us][:1].tolist()]
        self._left = show_time(min(later)) if later else ""

    def notices(self, metered_us: Mapping[str, Sequence[int]]) -> Iterator[Notice]:
        """`metered_us` has the times at which each member's meters start and stop."""
        owners = [key for key in map(name_key, self._order) if key in self]
        for owner in owners[:_MEMBERS_NAMED]:
            one = self._absences[owner]
            total = _joined(one.before, one.between, one.after)
            assert total is not None
            text = self._describe(one, total, metered_us.get(owner, ()))
            yield Notice(f"{one.name!r} {text}", ("absent", owner), total.ticks)
        if more := len(owners[_MEMBERS_NAMED:]):
            yield Notice(f"{more:,} more members sit out ticks", "absent", more)
        for cause, skipped in sorted(self._skips.items()):
            yield Notice(f"{cause} skips {skipped}", cause, skipped.ticks)
        if self._holes:
            more = f", nor in {self._holes - 1:,} later gaps" if self._holes > 1 else ""
            yield Notice(f"there are no rows from {self._first_hole}{more}", "holes", self._holes)
        if self.cut:
            yield Notice(self.cut)
        if self._left:
            yield Notice(
                f"the rows from {self._left} on fill no whole tick, and are left for later"
            )

    def _add_absences(self, one: _Absences, ticks: Ticks, absent: NDArray[np.bool_]) -> None:
        edges = np.flatnonzero(np.diff(absent, prepend=not absent[0], append=not absent[-1]))
        for start, stop in pairwise(edges.tolist()):
            if absent[start]:
                one.after = _joined(one.after, _stretch(ticks, start, stop - 1, stop - start))
            elif one.after and one.after.first_us == self._first_us:
                one.before, one.joined_us, one.after = one.after, int(ticks.starts[start]), None
            else:
                one.between, one.after = _joined(one.between, one.after), None

    def _describe(self, one: _Absences, total: _Stretch, metered_us: Sequence[int]) -> str:
        before, after, facts = one.before, one.after, []
        if after and after.first_us == self._first_us:
            return f"has no figures, and sits out {total}"
        # A member with one meter running has already joined, and the other meter has a gap.
        if before and all(time_us > before.last_us for time_us in metered_us):
            facts.append(f"starts at {show_time(one.joined_us)}")
            before = None
        if after and all(time_us < after.first_end_us for time_us in metered_us):
            facts.append(f"ends at {show_time(after.first_us)}")
            after = None
        if within := _joined(before, one.between, after):
            return ", ".join([*facts, f"has a gap, and sits out {within}"])
        return f"{' and '.join(facts)}, so it sits out {total}"


def _stretch(ticks: Ticks, first: int, last: int, count: int) -> _Stretch:
    return _Stretch(
        count, int(ticks.starts[first]), int(ticks.ends[first]), int(ticks.starts[last])
    )


def _joined(*stretches: _Stretch | None) -> _Stretch | None:
    if not (found := [one for one in stretches if one]):
        return None
    return found[0]._replace(ticks=sum(one.ticks for one in found), last_us=found[-1].last_us)
