"""Who is in the market at each time, and under which rules. It makes ticks of readings."""

from collections.abc import Callable, Iterator
from datetime import date
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from ...protocol.errors import InputError, suggestion
from ...protocol.games.guarded import Guard
from ...protocol.rules import RuleName, Rules
from ...protocol.sample import Sample
from ...protocol.splits.choice import check_size, choose_rule, needs_shares, suits
from ...protocol.splits.games import Games
from ..data.shares import check_shares, shares_of
from ..data.tables.names import name_key
from ..ledger.records import NOBODY, Reading, Tick
from ..ledger.samples import among
from .market import Change, Market

MostPlayers = Callable[[date, date], int]
"""In any tick from the first day until the start of the second."""


class Terms:
    def __init__(self, market: Market, members: tuple[str, ...], games: Games) -> None:
        self.market, self.members, self.games = market, members, games
        self._rules: dict[tuple[date, int], Rules] = {}
        self._by_shares: dict[str, bool] = {}

    @property
    def tracks(self) -> bool:
        """Whether any tick may start from the one before."""
        return any(one.rules.tracking.method != "exact" for one in self.market.stretches)

    def by_shares(self, day: date) -> bool:
        """Whether that day's samples hold each member's share."""
        rules = self.market.change_on(day).rules
        if rules.solution not in self._by_shares:
            game = self.games(replace(rules, kind=self.market.rules.kind))
            self._by_shares[rules.solution] = needs_shares(rules, game)
        return self._by_shares[rules.solution]

    def tick(self, number: int, reading: Reading, members: tuple[str, ...] | None = None) -> Tick:
        """With the members of its day, unless they are given."""
        day = self.market.day_of(reading.time)
        members = self.market.members_on(day, self.members) if members is None else members
        sample = reading.sample
        if sample and sample.players != members:
            sample = among(sample, set(members))
        rules = self.rules_on(day, len(sample.players) if sample else 1)
        if sample and "share" not in sample.columns and self.by_shares(day):
            sample = with_shares(sample, self.market, day)
        return Tick(
            number,
            reading.time,
            members,
            sample,
            "" if sample else reading.skip_reason or NOBODY,
            rules=rules,
            length_us=reading.length_us,
            priced=reading.priced,
        )

    def rules_on(self, day: date, size: int) -> Rules:
        """For a tick of so many players."""
        change = self.market.change_on(day)
        if (key := (change.first_day, size)) not in self._rules:
            base = self.market.rules
            rules = replace(change.rules, kind=base.kind, rule=base.rule)
            # A first-release peer can follow the base rules only, so they stand while they can.
            if change.asked_rule or self.market.has_dates or not suits(rules, size):
                rules = replace(rules, rule=choose_rule(rules, size, change.asked_rule))
            self._rules[key] = base if rules == base else rules
        return self._rules[key]

    def check(self, most_players: MostPlayers) -> None:
        """Refuse now what would stop a later tick."""
        market = self.market
        for change, end in _until_next(market.stretches):
            try:
                size = max(1, most_players(change.first_day, end))
                rules = self.rules_on(change.first_day, size)
                own_rule = self.games(rules).own_rule
                if own_rule and (obstacle := Guard(own_rule).call("obstacle", size)):
                    raise InputError(str(obstacle))
                self._check_sharers(change)
                for day in market.days_of_joining(change.first_day, end):
                    members = market.members_on(day, self.members)
                    check_size(rules, len(members if market.is_ever_sealed else self.members))
                    check_shares(market, members, day, needed=self.by_shares(day))
            except InputError as error:
                if change.first_day == date.min:
                    raise
                raise InputError(f"[[change]] from {change.first_day}: {error}") from None

    def _check_sharers(self, change: Change) -> None:
        names = (*self.members, *self.market.member_tables, *self.market.known)
        keys = set(map(name_key, names)) if change.shares else set()
        for name in change.shares:
            if name_key(name) not in keys:
                raise InputError(
                    f"shares has {name!r}, who is no member; {suggestion(name, names)}"
                )


def base_rule(market: Market, most_players: MostPlayers, kept: RuleName | None) -> RuleName:
    """The rule in the peers' description. It is `kept` as the market grows or shrinks."""
    if not market.asked_rule:
        for name in filter(None, (kept, market.base_rule)):
            if suits(replace(market.rules, rule=name), 1):
                return name
    _, end = next(_until_next(market.stretches))
    return choose_rule(market.rules, max(1, most_players(date.min, end)), market.asked_rule)


def with_shares(sample: Sample, market: Market, day: date) -> Sample:
    """A member with no share gets 0; `check_shares` has refused that where it matters."""
    shares = np.nan_to_num(shares_of(market, sample.players, day))
    return replace(sample, columns=sample.columns | {"share": shares})


def _until_next(changes: tuple[Change, ...]) -> Iterator[tuple[Change, date]]:
    """Each with the day on which the next takes over. Of one day's changes, the last holds all."""
    days = pairwise([*(change.first_day for change in changes), date.max])
    return ((one, end) for one, (day, end) in zip(changes, days, strict=True) if day < end)
