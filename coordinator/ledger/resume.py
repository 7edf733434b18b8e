"""Carrying on from a ledger: what may have changed since it was written, and what may not."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...protocol.errors import InputError
from ...protocol.rules import Rules
from ...protocol.sample import Sample
from .reader import Ledger
from .records import Reading, Tick, iso_time
from .writer import LedgerWriter

# The same file read by a later release may differ in the last digit.
_SAME = 1e-12
_PRICES = ("import_price", "export_price", "bid", "ask")


@dataclass(frozen=True)
class Difference:
    text: str
    column: str | None = None
    """The column whose figure changed, if it was one."""


def check_rules(ledger: Ledger, rules: Rules, market_file: Path) -> None:
    differences = [
        f"{key} was {stored!r} and is now {given!r}"
        for key, stored, given in ledger.rules.differences(rules)
    ]
    if differences:
        raise InputError(
            f"{market_file}: the rules differ from those of {ledger.path}: "
            f"{'; '.join(differences)}. Put them back, or choose another --out"
        )


def roster_change(ledger: Ledger, members: tuple[str, ...]) -> str:
    """Who joins or leaves with this run, and what that does not do."""
    count = ledger.tick_count()
    before = newest.members if (newest := ledger.newest_tick()) else members
    changes = [
        f"{verb}: {', '.join(name for name in those if name not in others)}."
        for verb, those, others in (("Joining", members, before), ("Leaving", before, members))
        if set(those) - set(others)
    ]
    if not changes:
        return ""
    return (
        f"{' '.join(changes)} This holds from tick {count} on. Earlier ticks keep the members and "
        "figures that they had; to settle those anew, choose another --out."
    )


def reconcile(
    ledger: LedgerWriter, readings: Iterable[Reading], members: tuple[str, ...], source: Path
) -> int:
    """Compare the data with the ticks in the ledger, and give the number of them that it holds.

    Corrected data is taken for a tick that is not final. Any other change is refused.
    """
    newest = ledger.newest_tick()
    corrections, known = [], 0
    for reading in readings:
        if newest is None or reading.time > newest.time:
            break
        known += 1
        tick = ledger.tick_at(reading.time)
        if tick is None:
            raise InputError(
                f"{source}: {iso_time(reading.time)} is not in {ledger.path}, which has gone on to "
                f"{iso_time(newest.time)}. New data can only follow; for this, choose another --out"
            )
        if set(members).isdisjoint(tick.members):
            raise InputError(
                f"{source}: {ledger.path} has settled {iso_time(tick.time)} among other members "
                f"({', '.join(tick.members[:3])}, …). For another market, choose another --out"
            )
        if change := difference(tick, reading, members):
            if any(revision.status == "final" for revision in ledger.revisions(tick.number)):
                raise InputError(
                    f"{source}: tick {tick.number} ({iso_time(tick.time)}) is final in "
                    f"{ledger.path}, but its figures have changed: {change.text}. {_advice(change)}"
                )
            # After a change of members, today's data no longer describes that tick's market.
            if set(members) == set(tick.members):
                corrections.append(_corrected(tick, reading))
    for tick in corrections:
        ledger.add_tick(tick)
    return known


def difference(tick: Tick, reading: Reading, members: tuple[str, ...]) -> Difference | None:
    """How a reading departs from a stored tick, among those who were members then and are now."""
    common = set(members).intersection(tick.members)
    before, after = tick.sample, reading.sample
    played, plays = (common.intersection(s.players if s else ()) for s in (before, after))
    for name in sorted(played ^ plays):
        had = "a value, and now has none" if name in played else "no value"
        return Difference(f"{name} had {had}")
    if before is None or after is None:
        return None
    for key in sorted(before.shared.keys() & after.shared.keys(), key=lambda k: k != "capacity"):
        if _differ(before.shared[key], after.shared[key]):
            return _changed(key, before.shared[key], after.shared[key], key)
    names = [name for name in before.players if name in common]
    old_places, new_places = (_places(sample, names) for sample in (before, after))
    for key in sorted(before.columns.keys() & after.columns.keys()):
        old, new = before.columns[key][old_places], after.columns[key][new_places]
        for i in np.flatnonzero(_differ(old, new)):
            return _changed(f"{key} of {names[i]}", old[i], new[i], key)
    if before.table is not None and after.table is not None:
        old, new = before.table[_masks(old_places)], after.table[_masks(new_places)]
        for mask in np.flatnonzero(_differ(old, new)):
            coalition = "+".join(name for i, name in enumerate(names) if mask >> i & 1)
            return _changed(coalition, old[mask], new[mask])
    return None


def _changed(what: str, old: float, new: float, column: str | None = None) -> Difference:
    return Difference(f"{what} was {old:.12g} and is now {new:.12g}", column)


def _advice(change: Difference) -> str:
    if change.column in _PRICES:
        return (
            "To change a price from some time on, give it with that time in the market's "
            "`tariffs` or `prices` file. For all times, start a new ledger with another --out"
        )
    return "Undo that in the data or the market file, or start a new ledger with another --out"


def _corrected(tick: Tick, reading: Reading) -> Tick:
    sample, reason = reading.sample, reading.skip_reason
    return replace(tick, sample=sample, skip_reason=reason, version=tick.version + 1)


def _differ(old: float | np.ndarray, new: float | np.ndarray) -> np.ndarray:
    return np.abs(old - new) > _SAME * np.maximum(np.abs(old), np.abs(new))


def _places(sample: Sample, names: list[str]) -> list[int]:
    index = {name: i for i, name in enumerate(sample.players)}
    return [index[name] for name in names]


def _masks(places: list[int]) -> np.ndarray:
    """The mask of every coalition of the players in these places, in their bitmask order."""
    masks = np.zeros(1, dtype=np.int64)
    for place in places:
        masks = np.concatenate([masks, masks | 1 << place])
    return masks
