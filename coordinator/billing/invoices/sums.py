"""A period's ticks added up: as `bills` does, and also day by day."""

from collections import defaultdict
from datetime import date, datetime
from decimal import Decimal
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from ....protocol.games import game_class
from ....protocol.games.display import Bill
from ....protocol.sample import Vector
from ...ledger.reader import Ledger
from ..accounts import Accounts, Posting, postings
from ..bills import bills_of
from ..coverage import gaps_in
from ..period import Period
from .days import Days, month_of
from .record import MemberUsage, Usage, cents


class PeriodSums:
    """Unlike a `Period`, it may have no tick."""

    def __init__(self, ledger: Ledger, days: Days) -> None:
        self.days, self.zone = days, ZoneInfo(ledger.timezone)
        self.trades = game_class(ledger.rules.game).trades
        self.accounts = Accounts(ledger.members())
        self.bills: dict[str, Bill] = {}
        self.numbers: defaultdict[str, list[int]] = defaultdict(list)
        """The ticks that have each status."""
        self.awaited: dict[str, None] = {}
        """Those who were missing from provisional ticks."""
        self.played: list[tuple[int, datetime]] = []
        """The number and start of each tick that is billed."""
        self.last_played: dict[str, int] = {}
        """Each member's last place in `played`."""
        self.last_members: tuple[str, ...] = ()
        self.dates: list[date] = []
        """The days that have a tick."""
        self._ledger, self._rows = ledger, ledger.rows_between(*days.bounds(self.zone))
        self._positions = {name: place for place, name in enumerate(self.accounts.members)}
        self._daily: dict[str, Vector] = {}
        if self._rows:
            self._add_up(Period(ledger, *days))

    def daily(self, figure: str, member: str) -> dict[date, float]:
        """A member's "ticks", "played", "share" or "local_kwh" on each of `dates`."""
        if member not in self.bills:
            return dict.fromkeys(self.dates, 0.0)
        figures = self._daily[figure][:, self._positions[member]].tolist()
        return dict(zip(self.dates, figures, strict=True))

    def usage(self, stretches: list[Days], corrections: int) -> Usage:
        """`stretches` are those of the period's terms."""
        months = {month: Days(min(own), max(own)) for month, own in _by_month(self.dates).items()}
        members = {name: self._member_usage(name, stretches, months) for name in self.bills}
        return Usage(self.zone.key, self._rows, corrections, list(months), members)

    def _add_up(self, period: Period) -> None:
        so_far = [self._running_totals()]
        for day, own in groupby(postings(period), lambda posting: posting.local_time.date()):
            for posting in own:
                self._add(posting)
            self.dates.append(day)
            so_far.append(self._running_totals())
        self._daily = {key: np.diff([one[key] for one in so_far], axis=0) for key in so_far[0]}
        self.accounts.gaps = gaps_in(period)
        self.bills = {bill["member"]: bill for bill in bills_of(self._ledger.rules, self.accounts)}

    def _add(self, posting: Posting) -> None:
        self.accounts.add(posting)
        self.numbers[posting.status].append(posting.tick.number)
        self.last_members = posting.tick.members
        if posting.settlement and posting.status == "provisional":
            self.awaited |= dict.fromkeys(posting.settlement.missing)
        if posting.players:
            self.last_played |= dict.fromkeys(posting.players, len(self.played))
            self.played.append((posting.tick.number, posting.local_time))

    def _running_totals(self) -> dict[str, Vector]:
        sums = self.accounts.sums
        due = sums["due_to_community"] if self.trades else -self._ledger.rules.sign * sums["payoff"]
        return {
            "ticks": sums["ticks"].copy(),
            "played": sums["played"].copy(),
            "share": due.copy(),
            "local_kwh": sums["bought_local_kwh"] + sums["sold_local_kwh"],
        }

    def _member_usage(
        self, name: str, stretches: list[Days], months: dict[Days, Days]
    ) -> MemberUsage:
        """`months` gives the first and the last day with a tick in each."""
        exact, local_kwh = (
            [sum(figure for day, figure in daily.items() if days.has(day)) for days in stretches]
            for daily in (self.daily("share", name), self.daily("local_kwh", name))
        )
        # The largest part takes up the rounding, so that the parts add up to the bill.
        shares = [cents(part) for part in exact]
        billed = self.bills[name]["due_to_community" if self.trades else "amount_due"]
        shares[np.abs(exact).argmax()] += billed - sum(shares)
        present = _by_month([day for day, ticks in self.daily("ticks", name).items() if ticks])
        # Days for which nobody has data are not held to be days outside the market.
        listed = [
            Days(
                month.first if own[0] == months[month].first else own[0],
                month.last if own[-1] == months[month].last else own[-1],
            )
            for month, own in present.items()
        ]
        return MemberUsage(shares, [Decimal(f"{kwh:z.3f}") for kwh in local_kwh], listed)


def _by_month(days: list[date]) -> dict[Days, list[date]]:
    return {month: list(own) for month, own in groupby(days, month_of)}
