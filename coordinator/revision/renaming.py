"""Members under a new name: those that the market file declares, and those that it should."""

from collections import Counter

import numpy as np

from ...protocol.errors import InputError
from ...protocol.sample import Sample
from ..data.errors import quoted
from ..data.tables.names import name_key
from ..ledger.differences import differ
from ..ledger.reader import Ledger
from ..ledger.records import iso_time
from ..market.market import Market

_NAMES_COMPARED = 200


def new_renames(ledger: Ledger, market: Market, members: tuple[str, ...]) -> list[tuple[str, str]]:
    """Each name in the ledger that is now another, with that other."""
    newest = {name_key(name): name for name in (*market.member_tables, *members)}
    for name, table in market.member_tables.items():
        newest |= {name_key(old): newest[name_key(name)] for old in table.formerly}
    known = ledger.members()
    renames = [(old, new) for old in known if (new := newest.get(name_key(old), old)) != old]
    now_called = dict(renames)
    for name in members:
        if (later := ledger.renames[name]) != name and now_called.get(later) != name:
            raise InputError(
                f"{market.path}: {name!r} is a former name of {later!r} in {ledger.path}. Write "
                f"formerly = [{quoted(name)}] under [members.{quoted(later)}]. If this is somebody "
                "else, give it a name of its own, with `meters`"
            )
    if len({now_called.get(name, name) for name in known}) < len(known):
        _check_never_together(ledger, market, now_called)
    return renames


def _check_never_together(ledger: Ledger, market: Market, now_called: dict[str, str]) -> None:
    for tick in ledger.ticks():
        seen: dict[str, str] = {}
        for name in tick.sample.players if tick.sample else ():
            if (other := seen.setdefault(now_called.get(name, name), name)) != name:
                raise InputError(
                    f"{market.path}: `formerly` makes one member of {other!r} and {name!r}, but "
                    f"both have figures at {iso_time(tick.time)} in {ledger.path}. Give one of "
                    "them `until`, and the other `from`, and revise; then add `formerly`"
                )


class Lookalikes:
    """Strangers in the data whose figures are those of members that the data has lost."""

    def __init__(self) -> None:
        self.first: tuple[str, str] | None = None
        """Such a member and a stranger in one tick, however unlike."""
        self._same: Counter[tuple[str, str]] = Counter()
        self._compared: Counter[str] = Counter()

    def compare(self, lost: Sample, strangers: Sample) -> None:
        self.first = self.first or (lost.players[0], strangers.players[0])
        role = next((role for role in lost.columns if role in strangers.columns), None)
        if role is None:
            return
        old, new = (one.columns[role][:_NAMES_COMPARED] for one in (lost, strangers))
        for i, j in np.argwhere(~differ(old[:, None], new) & (new != 0)).tolist():
            self._same[lost.players[i], strangers.players[j]] += 1
        self._compared.update(
            name for name, one in zip(strangers.players, new, strict=False) if one
        )

    def likeliest(self) -> tuple[str, str, bool] | None:
        """The old name, the new one, and whether some of the figures differ."""
        pairs = [
            (old, new, same < self._compared[new])
            for (old, new), same in self._same.most_common()
            if 2 * same >= self._compared[new]
        ]
        return max(pairs, key=lambda pair: pair[2], default=None)


def advice_on(old: str, new: str) -> str:
    return (
        f"If {new!r} is {old!r} under a new name, write formerly = [{quoted(old)}] under "
        f"[members.{quoted(new)}]. If not, give it its first day there, as `from`"
    )
