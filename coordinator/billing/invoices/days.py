"""Stretches of whole days, and the months, quarters and years that can be invoiced."""

import re
from calendar import monthrange
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ....protocol.errors import InputError
from ...data.errors import excerpt
from ..period import spoken_date

DAY = timedelta(days=1)


class Days(NamedTuple):
    """Both ends count. There are none if `last` is before `first`."""

    first: date
    last: date

    @property
    def length(self) -> int:
        return max((self.last - self.first).days + 1, 0)

    def has(self, day: date) -> bool:
        return self.first <= day <= self.last

    def within(self, other: "Days") -> "Days":
        return Days(max(self.first, other.first), min(self.last, other.last))

    def bounds(self, zone: ZoneInfo) -> tuple[datetime, datetime]:
        start, end = (datetime.combine(day, time(), zone) for day in (self.first, self.last + DAY))
        return start, end

    def spoken(self) -> str:
        if self == month_of(self.first):
            return f"{self.first:%B %Y}"
        if self.length == 1:
            return spoken_date(self.first)
        month = "" if self.first.month == self.last.month else f" {self.first:%B}"
        return f"{self.first.day}{month} to {spoken_date(self.last)}"


def month_of(day: date) -> Days:
    return Days(day.replace(day=1), day.replace(day=monthrange(day.year, day.month)[1]))


def read_period(text: str) -> tuple[str, Days]:
    """Its name as the ledger keeps it, and its days."""
    pattern = r"(19[0-9]{2}|2[0-9]{3})(?:[-/.](0?[1-9]|1[0-2])|-?Q([1-4]))?"
    match = re.fullmatch(pattern, text.strip().upper())
    if not match:
        raise InputError(
            f"--period cannot be {excerpt(text)}; give a month, a quarter or a year, written "
            "like 2025-06, 2025-Q2 or 2025"
        )
    year, month, quarter = (int(part or 0) for part in match.groups())
    if month:
        name, first, last = f"{year}-{month:02}", month, month
    elif quarter:
        name, first, last = f"{year}-Q{quarter}", 3 * quarter - 2, 3 * quarter
    else:
        name, first, last = str(year), 1, 12
    return name, Days(date(year, first, 1), month_of(date(year, last, 1)).last)
