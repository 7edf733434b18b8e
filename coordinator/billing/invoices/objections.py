"""Why a period should not be closed yet, a sentence each. `--force` goes on in spite of them."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime, timedelta

from ....protocol.errors import near_miss
from ....protocol.text import count, listed
from ...ledger.reader import Ledger
from ...ledger.records import from_microseconds
from ..period import Period
from .days import Days
from .membership import Membership
from .sums import PeriodSums

# One reading that is missing at the very end is a gap like any other.
_TICKS_OF_A_STOP = 2


def open_ticks(sums: PeriodSums, period: str) -> Iterator[str]:
    awaited = f", waiting for {listed(list(sums.awaited))}" if sums.awaited else ""
    for status, more in (("unsettled", ""), ("provisional", awaited)):
        if numbers := sums.numbers[status]:
            hint = ", with them or with [timing] final_after_s" if more else ""
            yield (
                f"{period} has {count(len(numbers), f'{status} tick')} "
                f"({listed(list(map(str, numbers)))}){more}. Run the market again{hint}."
            )


def unfinished(whole: Period, sums: PeriodSums, period: str, now: datetime) -> Iterator[str]:
    """A period that is over may be closed with whatever data it has."""
    _, end = sums.days.bounds(sums.zone)
    if not sums.dates:
        yield f"{period} has no tick, so its invoices would hold nothing but corrections."
    elif now < end and (newest := whole.ledger.newest_tick()):
        times_us = whole.times_us[-2:]
        length = timedelta(microseconds=newest.length_us or times_us[-1] - times_us[0])
        if newest.time + length < end:
            yield (
                f"{period} has not ended, and the data stops at tick {newest.number} "
                f"({newest.time.astimezone(sums.zone):%Y-%m-%d %H:%M})."
            )


def unused_tables(membership: Membership, days: Days) -> Iterator[str]:
    """A misspelt name would leave a member without its address, account or VAT."""
    unknown = set(membership.unknown)
    known = [name for name in membership.everyone if name not in unknown]
    for name in membership.unknown:
        if name in membership.billing.addressees and membership.dates(name).within(days).length:
            hint = near_miss(name, known) or "if it joins later, give it `from`."
            yield f"[members] has billing keys for {name!r}, who is not in the ledger; {hint}"


class MemberGaps:
    """Who lacks data on the days on which it is a member."""

    def __init__(self, ledger: Ledger, sums: PeriodSums, membership: Membership) -> None:
        self.objections: list[str] = []
        self.ticks: dict[str, int] = {}
        """For each member with any, the billed ticks in which it had no part."""
        self._sums = sums
        self._billed = Counter(time.date() for _, time in sums.played)
        joined = {
            name: from_microseconds(first_us).astimezone(sums.zone).date()
            for name, (first_us, _) in ledger.presences().items()
        }
        for name in membership.everyone:
            self._check(name, membership.dates(name), joined.get(name, date.max))

    def _check(self, name: str, dates: Days, joined: date) -> None:
        played = self._sums.daily("played", name)
        if outside := [day for day, ticks in played.items() if ticks and not dates.has(day)]:
            self.objections.append(
                f"{name} is billed for {count(len(outside), 'day')} outside its `from` and "
                f"`until`, first on {outside[0]}. Run the market with --revise."
            )
        expected = dates if dates.first != date.min else Days(joined, dates.last)
        days = [day for day in self._billed if expected.has(day)]
        if ticks := round(sum(self._billed[day] - played[day] for day in days)):
            self.ticks[name] = ticks
            if absence := self._absence(name, dates, {day: played[day] for day in days}):
                self.objections.append(
                    f"{name} {absence}. Add its data, or give its `from` and `until` under "
                    "[members]."
                )

    def _absence(self, name: str, dates: Days, played: dict[date, float]) -> str:
        sums = self._sums
        with_data = {f"{day:%Y-%m}" for day, ticks in played.items() if ticks}
        if empty := sorted({f"{day:%Y-%m}" for day in played} - with_data):
            return f"has no data in {listed(empty)}"
        after = sums.played[sums.last_played[name] + 1 :]
        has_stopped = len(after) >= _TICKS_OF_A_STOP or (after and name not in sums.last_members)
        if has_stopped and dates.last > sums.days.last:
            number, time = after[0]
            return f"has no data from tick {number} ({time:%Y-%m-%d %H:%M}) on"
        listed_ticks = sums.daily("ticks", name)
        if out := [day for day in played if not listed_ticks[day]]:
            return f"is out of the market for {count(len(out), 'day')}, first on {out[0]}"
        return ""
