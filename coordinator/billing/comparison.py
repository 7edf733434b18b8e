"""What each solution would pay on a market's own data, worked out here and not by peers."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from ...protocol.errors import GameError, InputError
from ...protocol.games import Game, game_class
from ...protocol.rules import MAX_TABLE_PLAYERS, Tracking
from ...protocol.sample import Sample, Vector
from ...protocol.solutions.core import nearest_point
from ...protocol.splits import SharingRule, rule_of, split_tick
from ...protocol.splits.choice import SOLUTIONS, choose_rule, needs_shares, rule_serving
from ...protocol.text import count
from ..data.feeds.feed import Feed
from ..data.shares import check_shares
from ..ledger.records import iso_time
from ..market.opening import OpenMarket
from ..market.terms import with_shares
from .leaving import AllGroups, GroupSearch, Leaving

# A solution that was not asked for by name is left out, if after a trial it looks this slow.
TRIAL_S, PATIENCE_S = 10.0, 300.0


@dataclass
class Option:
    rule: SharingRule
    payoffs: Vector
    """Each member's, over the period. As in the ledger, they are costs in a cost game."""
    leaving: Leaving = field(default_factory=Leaving)
    spent_s: float = 0.0


class SolutionComparison:
    def __init__(
        self,
        opened: OpenMarket,
        asked: Sequence[str] = (),
        first: date | None = None,
        last: date | None = None,
    ) -> None:
        """With no solutions `asked` for, it takes all that suit the market."""
        self.market, self._game, self._asked = opened.market, opened.game, asked
        assert isinstance(opened.feed, Feed)  # A live feed has no end.
        self._feed, self.members = opened.feed, opened.feed.members
        self.warnings = opened.feed.warnings
        self.times: dict[int, datetime] = {}
        """Of each tick in the period, by its number, in the market's zone."""
        zone = ZoneInfo(self.market.timezone)
        self.skipped: Counter[str] = Counter()
        for number, reading in enumerate(self._feed):
            local = reading.time.astimezone(zone)
            if not (first or date.min) <= local.date() <= (last or date.max):
                continue
            if reading.sample:
                self.times[number] = local
            else:
                self.skipped[reading.skip_reason] += 1
        if not self.times:
            raise InputError(f"{self.market.source}: no tick with data falls on those dates")
        self.value = 0.0
        """v(N), over the period."""
        self.left_out: dict[str, str] = {}
        """The reason, by solution."""
        self.options: list[Option] = []
        for solution in dict.fromkeys(asked or (*SOLUTIONS, self.market.rules.solution)):
            try:
                self.options.append(Option(self._rule_for(solution), np.zeros(len(self.members))))
            except InputError as error:
                self._leave_out(solution, error)

    def work_out(self, on_tick: Callable[[], object] = lambda: None) -> None:
        size, game, sign = len(self.members), self._game, self.market.rules.sign
        groups = AllGroups(size) if size <= MAX_TABLE_PLAYERS else GroupSearch(size, game)
        place = {name: at for at, name in enumerate(self.members)}
        for done, (number, sample) in enumerate(self._samples(), start=1):
            places, values = [place[name] for name in sample.players], None
            self.value += (value := game.total(sample))
            # Most of a solar community's ticks are at night, when no group is worth anything.
            idle = value == 0 and game_class(self.market.rules.game).trades
            if isinstance(groups, GroupSearch):
                groups.add(sample, places)
            elif not idle:
                groups.add(sign * (values := game.table(sample)), places)
            for option in [*self.options]:
                if not (idle and (option.rule.needs_table or option.rule.weighs_claims)):
                    self._add(option, number, sample, values, places, done / len(self.times))
            on_tick()
        if not self.options:
            reasons = "".join(f"\n  {name}: {why}" for name, why in self.left_out.items())
            raise InputError(f"{self.market.path}: no solution could be worked out{reasons}")
        for option in self.options:
            # A large market's core is never empty, so each tick has proved that no group gains.
            if isinstance(groups, AllGroups) or option.rule.rules.solution != "core":
                option.leaving = groups.worst(sign * option.payoffs)

    def _rule_for(self, solution: str) -> SharingRule:
        market = self.market
        rules = replace(market.rules, solution=solution, tracking=Tracking(), local_price=UNSET)
        # The vote is for the market as it will be, and some solutions cannot be sealed.
        rules = replace(rules, privacy=market.stretches[-1].rules.privacy)
        if rule_serving(rules).has_local_price:
            rules = replace(rules, local_price=market.local_price)
        is_ours = solution == market.rules.solution
        if ":" in solution and not is_ours:
            raise InputError("a rule of your own must be the market file's `solution`")
        size = self._feed.most_players(date.min, date.max)
        is_asked = is_ours and rules.privacy == market.rules.privacy
        name = choose_rule(rules, size, market.asked_rule if is_asked else None)
        rule = rule_of(replace(rules, rule=name))
        days = sorted({time.date() for time in self.times.values()})
        for day in days if self._by_shares(rule) else ():
            check_shares(market, market.members_on(day, self.members), day, needed=True)
        return rule

    def _by_shares(self, rule: SharingRule) -> bool:
        is_own = ":" in rule.rules.solution
        return needs_shares(rule.rules, self._game) if is_own else "share" in rule.columns

    def _samples(self) -> Iterator[tuple[int, Sample]]:
        by_shares = any(self._by_shares(option.rule) for option in self.options)
        for number, reading in enumerate(self._feed):
            if number in self.times and (sample := reading.sample):
                day = self.times[number].date()
                yield number, with_shares(sample, self.market, day) if by_shares else sample

    def _add(
        self,
        option: Option,
        number: int,
        sample: Sample,
        values: Vector | None,
        places: list[int],
        progress: float,
    ) -> None:
        started_s, failure = time.monotonic(), None
        if values is not None and option.rule.audited_by_table:
            sample = replace(sample, table=values)  # The split then builds no second one.
        try:
            option.payoffs[places] += _payoffs(option.rule, self._game, sample, number)
        except GameError as error:
            failure = GameError(f"at {iso_time(self.times[number])}: {error}")
        option.spent_s += time.monotonic() - started_s
        solution = option.rule.rules.solution
        if not self._asked and option.spent_s > max(TRIAL_S, PATIENCE_S * progress):
            failure = InputError(
                f"it would take about {count(round(option.spent_s / progress / 60), 'minute')}; "
                f"ask for it with --solution {solution}, or shorten the period with --from and --to"
            )
        if failure:
            self.options = [other for other in self.options if other is not option]
            self._leave_out(solution, failure)

    def _leave_out(self, solution: str, cause: InputError | GameError) -> None:
        if self._asked:
            raise type(cause)(f"{self.market.path}: --solution {solution}: {cause}") from None
        self.left_out[solution] = str(cause)


def _payoffs(rule: SharingRule, game: Game, sample: Sample, tick: int) -> Vector:
    split = split_tick(rule.rules, game, sample, tick)
    payoffs = split.replay().payoffs
    if split.bargains:
        claims = split.bounding_set(range(split.size))
        payoffs = nearest_point(payoffs, split.total, split.scale, claims, stake=split.unit).payoffs
    return rule.rules.sign * payoffs
