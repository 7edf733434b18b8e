"""What peers could learn of single homes, were a sealed tick settled again.

A peer sees the total demand and the total surplus of every version, and may keep them all. The
difference between any two is a sum over only those homes whose rows differ.
"""

from collections import defaultdict
from collections.abc import Iterable
from zoneinfo import ZoneInfo

import numpy as np

from ...protocol.sample import Vector
from ...protocol.splits import rule_of
from ...protocol.text import count, listed
from ..data.subjects.meters import QUANTITY
from ..ledger.records import Tick, to_microseconds
from ..market.hiding import FEWEST_IN_A_SUM

# Rounding neither shows a home nor covers for another.
_NEGLIGIBLE = 1e-6
# Beside the two largest changes, the others must add up to this part of the largest to hide them.
_COVER = 0.1
_PUBLIC = "public"

_Side = dict[str, float]


class Exposure:
    def __init__(self, timezone: str) -> None:
        self._zone = ZoneInfo(timezone)
        self._ticks: defaultdict[str, dict[int, str]] = defaultdict(dict)
        self._homes: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._overlapping: list[tuple[Tick | None, Tick]] = []
        """Old and new ticks that cover one time. There are several if their length changes."""
        self._until_us = 0

    def add(self, versions: list[Tick], new: Tick) -> None:
        """Give it each tick that is to change, in order of time, with all its earlier versions."""
        old, seen = versions[-1] if versions else None, [one for one in versions if one.sample]
        if not any(one.rules.is_sealed for one in (*seen, new)):
            return
        if to_microseconds(new.time) >= self._until_us:
            self._judge_overlapping()
        self._overlapping.append((old, new))
        self._until_us = max(self._until_us, new.end_us, old.end_us if old else 0)
        if new.sample and new.rules.is_sealed:
            self._judge(new, [_sides([one]) for one in seen], _sides([new]))
        elif new.sample and seen[-1].rules.is_sealed:
            self._note(_PUBLIC, new, new.sample.players)

    @property
    def is_by_corrections(self) -> bool:
        return bool(self._ticks.keys() - {_PUBLIC})

    def lines(self) -> list[str]:
        """Empty if nothing would show."""
        self._judge_overlapping()
        lines = []
        for what, ticks in self._ticks.items():
            homes = listed([*self._homes[what]])
            shown = f"a peer can subtract two versions' totals, and read how the {what} of {homes}"
            shown += " has changed"
            if what == _PUBLIC:
                shown = f"the rows of {homes} were sealed, and are sent to other peers as public"
            times = listed([*ticks.values()], most=4)
            lines.append(f"In {count(len(ticks), 'tick')} ({times}), {shown}.")
        return lines

    def _judge_overlapping(self) -> None:
        if len(self._overlapping) > 1:
            old, new = zip(*self._overlapping, strict=True)
            self._judge(new[0], [_sides(old)], _sides(new))
        self._overlapping = []

    def _judge(self, tick: Tick, seen: list[dict[str, _Side]], new: dict[str, _Side]) -> None:
        for what, side in new.items():
            changes = [_changed(old[what], side) for old in seen if what in old]
            # A total that the peers have seen before tells them nothing more.
            for homes in changes if all(changes) else ():
                sizes_kwh = sorted(homes.values(), reverse=True)
                if sum(sizes_kwh[FEWEST_IN_A_SUM - 1 :]) < (least_kwh := _COVER * sizes_kwh[0]):
                    self._note(what, tick, (name for name in homes if homes[name] >= least_kwh))

    def _note(self, what: str, tick: Tick, homes: Iterable[str]) -> None:
        self._ticks[what][tick.number] = f"{tick.time.astimezone(self._zone):%Y-%m-%d %H:%M}"
        self._homes[what] |= dict.fromkeys(homes)


def _sides(ticks: Iterable[Tick | None]) -> dict[str, _Side]:
    """Each home's part in each total, over all these ticks."""
    sides: defaultdict[str, _Side] = defaultdict(dict)
    for tick in filter(None, ticks):
        for what, parts_kwh in _parts(tick).items():
            side = sides[what]
            for name, kwh in zip(
                tick.sample.players if tick.sample else (), parts_kwh, strict=True
            ):
                side[name] = side.get(name, 0.0) + kwh
    return sides


def _parts(tick: Tick) -> dict[str, Vector]:
    if tick.sample is None:
        return {}
    demand_kwh, surplus_kwh = np.maximum(np.outer([1, -1], tick.sample.columns[QUANTITY]), 0)
    parts = {"demand": demand_kwh, "surplus": surplus_kwh}
    return parts | rule_of(tick.rules).summed_kwh(tick.sample)


def _changed(old: _Side, new: _Side) -> _Side:
    """Who has, and by how much. Figures that only pass to another name change no total."""
    if sorted(filter(None, old.values())) == sorted(filter(None, new.values())):
        return {}
    changes_kwh = {name: abs(old.get(name, 0) - new.get(name, 0)) for name in old | new}
    return {name: kwh for name, kwh in changes_kwh.items() if kwh > _NEGLIGIBLE}
