"""How two versions of a tick differ, in whatever could move money."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from ...protocol.rules import Rules
from ...protocol.sample import Sample
from .samples import in_order

# The same file read by a later release may differ in the last digit.
_SAME = 1e-12
_PRICES = ("import_price", "export_price", "bid", "ask", "reward")

Matter = Literal["figures", "members", "prices", "rules", "ticks"]


class Difference(NamedTuple):
    matter: Matter
    text: str
    """Of the first figure, where there are several."""
    members: tuple[str, ...] = ()


def sample_differences(before: Sample | None, after: Sample | None) -> Iterator[Difference]:
    played, plays = (sample.players if sample else () for sample in (before, after))
    names = played
    if played != plays:
        both = set(played).intersection(plays)
        names = tuple(name for name in played if name in both)
        if came := tuple(name for name in plays if name not in both):
            yield Difference("members", f"{came[0]} had no value", came)
        if went := tuple(name for name in played if name not in both):
            yield Difference("members", f"{went[0]} had a value, and now has none", went)
    if before and after and names:
        yield from _figures(in_order(before, names), in_order(after, names))


def rule_differences(before: Rules, after: Rules, *, of_method: bool) -> Iterator[Difference]:
    """Without `of_method`, one way of computing a solution is as good as another."""
    if before is not after and before != after:
        for key, old, new in before.differences(after):
            if of_method or key != "rule":
                yield Difference("rules", f"{key} was {old!r:.200} and is now {new!r:.200}")


def differ(old: float | np.ndarray, new: float | np.ndarray) -> np.ndarray:
    return np.abs(old - new) > _SAME * np.maximum(np.abs(old), np.abs(new))


def _figures(before: Sample, after: Sample) -> Iterator[Difference]:
    names = before.players
    # A capacity scales the other figures, so it is the cause of their changes.
    for key in sorted(
        before.shared.keys() & after.shared.keys(), key=lambda k: (k != "capacity", k)
    ):
        if (old := before.shared[key]) != (new := after.shared[key]) and differ(old, new):
            yield Difference(_matter(key), _changed(key, old, new))
    for key in sorted(before.columns.keys() & after.columns.keys()):
        old, new = before.columns[key], after.columns[key]
        if old.tobytes() != new.tobytes() and (places := np.flatnonzero(differ(old, new))).size:
            text = _changed(f"{key} of {names[places[0]]}", old[places[0]], new[places[0]])
            yield Difference(_matter(key), text, tuple(names[i] for i in places))
    if before.table is not None and after.table is not None:
        for mask in np.flatnonzero(differ(before.table, after.table))[:1]:
            members = tuple(name for i, name in enumerate(names) if mask >> i & 1)
            text = _changed("+".join(members), before.table[mask], after.table[mask])
            yield Difference("figures", text, members)


def _matter(key: str) -> Matter:
    return "prices" if key in _PRICES else "rules" if key == "share" else "figures"


def _changed(what: str, old: float | np.ndarray, new: float | np.ndarray) -> str:
    return f"{what} was {old:.12g} and is now {new:.12g}"
