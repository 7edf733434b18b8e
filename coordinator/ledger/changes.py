"""What differs between two versions of a tick, and that in words for one tick or for many."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

from ...protocol.games.energy import TARIFFS
from ...protocol.rules import Rules
from ...protocol.sample import Sample, Vector
from ...protocol.text import count, listed
from .differences import sample_differences
from .records import Tick

_WORDS = {"quantity_kwh": "net kWh", "estimated": "estimated readings"}
_MOST_FIGURES = 3
_LONGEST_FIGURE = 60


class Alteration(NamedTuple):
    what: str
    members: tuple[str, ...] = ()
    figures: tuple[tuple[Any, Any], ...] = ()
    """Before and after: one pair for each member, or one for the whole tick, or none."""

    def __str__(self) -> str:
        moves = [f"from {_shown(old)} to {_shown(new)}" for old, new in self.figures]
        if not self.members:
            return " ".join([self.what, *moves])
        if 0 < len(moves) <= _MOST_FIGURES:
            return f"{self.what} " + ", ".join(map(" ".join, zip(self.members, moves, strict=True)))
        return f"{self.what} {listed(self.members)}"

    def as_told_to(self, members: Container[str]) -> "Alteration":
        places = [place for place, name in enumerate(self.members) if name in members]
        if not (others := len(self.members) - len(places)):
            return self
        figures = tuple(self.figures[place] for place in places if self.figures)
        own = Alteration(self.what, tuple(self.members[place] for place in places), figures)
        return Alteration(f"{own}{' and' if places else ''} {count(others, 'other member')}")


def alterations(before: Tick | None, after: Tick) -> Iterator[Alteration]:
    """`before` is None for a tick that was revised in."""
    if before is None:
        yield Alteration("newly in the ledger")
        return
    added, removed = _only(after.members, before.members), _only(before.members, after.members)
    yield from _of_members(("membership added for", added), ("membership removed for", removed))
    old, new = before.sample, after.sample
    if old and new:
        yield from _of_members(
            ("data added for", _only(new.players, old.players + added)),
            ("data removed for", _only(old.players, new.players + removed)),
        )
        yield from _of_figures(old, new)
    elif old or new:
        yield Alteration("now skipped" if old else "no longer skipped")
    if before.length_us and after.length_us and before.length_us != after.length_us:
        minutes = (before.length_us / 60e6, after.length_us / 60e6)
        yield Alteration("length in minutes", figures=(minutes,))
    yield from rule_alterations(before.rules, after.rules)


def rule_alterations(before: Rules, after: Rules) -> Iterator[Alteration]:
    if before != after:
        for key, old, new in before.differences(after):
            yield Alteration(key, figures=((old, new),))


class AlterationTally:
    """The alterations of many ticks. Its memory does not grow with their number."""

    def __init__(self) -> None:
        self._ticks: Counter[str] = Counter()
        self._members: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._alike: dict[str, Alteration | None] = {}
        """Figures are told only if they are the same in every tick."""

    def add(self, before: Tick | None, after: Tick) -> None:
        for one in alterations(before, after):
            self._ticks[one.what] += 1
            self._members[one.what] |= dict.fromkeys(one.members)
            if self._alike.setdefault(one.what, one) != one:
                self._alike[one.what] = None

    def phrases(self, *, counted: bool = True, only: Container[str] | None = None) -> Iterator[str]:
        """With `only`, no other member is named, and no figure of one is given."""
        for what, ticks in self._ticks.items():
            one = self._alike[what] or Alteration(what, tuple(self._members[what]))
            one = one if only is None else one.as_told_to(only)
            yield f"{one} ({count(ticks, 'tick')})" if counted else str(one)


def _only(names: tuple[str, ...], others: tuple[str, ...]) -> tuple[str, ...]:
    known = set(others)
    return tuple(name for name in names if name not in known)


def _of_members(*kinds: tuple[str, tuple[str, ...]]) -> Iterator[Alteration]:
    return (Alteration(what, members) for what, members in kinds if members)


def _of_figures(old: Sample, new: Sample) -> Iterator[Alteration]:
    for name in old.shared | new.shared:
        if (pair := (old.shared.get(name), new.shared.get(name)))[0] != pair[1]:
            yield Alteration(name, figures=(pair,))
    for name in (*(old.columns | new.columns), "estimated"):
        # Unless members have prices of their own, their columns only repeat the tariffs.
        was, now, tariff = _column(old, name), _column(new, name), TARIFFS.get(name, "")
        tariffs = (old.shared.get(tariff), new.shared.get(tariff))
        pairs = {one: (was[one], now[one]) for one in now if one in was and was[one] != now[one]}
        if pairs := {one: pair for one, pair in pairs.items() if pair != tariffs}:
            yield Alteration(f"{_WORDS.get(name, name)} of", tuple(pairs), tuple(pairs.values()))
    if old.table is not None and any(
        one.matter == "figures" for one in sample_differences(old, new)
    ):
        yield Alteration("the coalitions' figures")


def _column(sample: Sample, name: str) -> dict[str, float | None]:
    column: Vector | None = sample.estimated if name == "estimated" else sample.columns.get(name)
    if column is None:
        return dict.fromkeys(sample.players, 0.0 if name == "estimated" else None)
    return dict(zip(sample.players, column.tolist(), strict=False))


def _shown(figure: object) -> str:
    if figure is None:
        return "none"
    text = f"{figure:z.10g}" if isinstance(figure, float) else str(figure)
    return text if len(text) <= _LONGEST_FIGURE else text[: _LONGEST_FIGURE - 1] + "…"
