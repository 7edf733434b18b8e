"""What a run would change in the ledger's past: the ticks, the members and the money."""

from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

from ...protocol.splits import rule_of
from ...protocol.text import count, listed
from ..ledger.differences import Difference
from ..ledger.records import Tick, iso_time
from ..market.terms import Terms

_HEADINGS = {
    "figures": "Other figures",
    "members": "Other members with data",
    "prices": "Other prices",
    "rules": "Other rules",
    "ticks": "Data that the ledger lacks",
}
_ADVICE = {
    "members": "A member's own first and last day go under [members], as `from` and `until`.",
    "prices": "To change a price only from some day on, give it in a [[change]], or with that "
    "time in the market's `tariffs` or `prices` file.",
    "rules": "To change a rule only from some day on, give it in a [[change]].",
}


@dataclass
class _Kind:
    first: datetime
    last: datetime
    example: str
    ticks: int = 0
    members: dict[str, None] = field(default_factory=dict)


class Tally:
    def __init__(self, terms: Terms) -> None:
        self.ticks = 0
        self.first_final = ""
        """The first change that needs a reason, in a sentence."""
        self._terms, self._zone = terms, ZoneInfo(terms.market.timezone)
        self._kinds: dict[str, _Kind] = {}
        self._value_after = self._value_before = 0.0

    def add(self, tick: Tick, differences: list[Difference], paid: float, is_final: bool) -> None:
        """`paid` is what the ledger has shared out in the tick so far."""
        self.ticks += 1
        self._value_before += paid
        if tick.sample:
            game = self._terms.games(tick.rules)
            self._value_after += rule_of(tick.rules).total(game, tick.sample)
        if is_final and not self.first_final:
            self.first_final = self._sentence(tick, differences[0])
        matters = {one.matter for one in differences}
        for one in differences:
            kind = self._kinds.setdefault(one.matter, _Kind(tick.time, tick.time, one.text))
            kind.members |= dict.fromkeys(one.members)
        for matter in matters:
            self._kinds[matter].ticks += 1
            self._kinds[matter].last = tick.time

    def lines(self) -> list[str]:
        lines = []
        for matter, kind in self._kinds.items():
            first, last = (
                f"{t.astimezone(self._zone):%Y-%m-%d %H:%M}" for t in (kind.first, kind.last)
            )
            when = f"at {first}" if kind.ticks == 1 else f"from {first} to {last}"
            whom = f", for {listed(list(kind.members))}" if kind.members else ""
            example = f" ({kind.example})" if kind.example else ""
            lines.append(
                f"{_HEADINGS[matter]} in {count(kind.ticks, 'tick')} {when}{whom}{example}."
            )
        market, amounts = self._terms.market, (self._value_before, self._value_after)
        places = 2 if abs(amounts[0] - amounts[1]) >= 0.01 and max(map(abs, amounts)) >= 1 else 4
        before, after = (
            f"{one:z,.{places}f} {market.billing.currency}".rstrip() for one in amounts
        )
        lines.append(
            f"At stake in {count(self.ticks, 'tick')}: a {market.rules.kind} of {before} has been "
            f"shared, and {after} is to be. That bears on everyone who plays in them."
        )
        return lines

    def advice(self) -> list[str]:
        return [_ADVICE[matter] for matter in self._kinds if matter in _ADVICE]

    def _sentence(self, tick: Tick, difference: Difference) -> str:
        if difference.matter == "ticks":
            return f"{iso_time(tick.time)} is not in it, though it has gone on past it"
        what = "rules" if difference.matter == "rules" else "figures"
        return (
            f"tick {tick.number} ({iso_time(tick.time)}) is final, but its {what} have changed: "
            f"{difference.text}"
        )
