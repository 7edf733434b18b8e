"""The time axis of a report: a period cut into few enough steps to draw, however long it is."""

from collections.abc import Callable
from datetime import datetime

from .period import Period

MOST_STEPS = 200
_MOST_LABELS = 5

# Each numbers its steps without gaps or repeats, through both changes of the clocks.
_STEPS: dict[str, Callable[[datetime], int]] = {
    "hour": lambda time: int(time.replace(minute=0, second=0).timestamp()) // 3600,
    "day": datetime.toordinal,
    "week": lambda time: (time.toordinal() - 1) // 7,
    "month": lambda time: 12 * time.year + time.month,
    "year": lambda time: time.year,
}


class Timeline:
    def __init__(self, period: Period) -> None:
        self._period = period
        self._starts: dict[int, datetime] = {}
        self.unit, self.length = "tick", len(period.numbers)
        for unit, number in _STEPS.items():
            if self.length <= MOST_STEPS:
                break
            self.unit, self.length = unit, number(period.last_start) - number(period.start) + 1

    def step(self, tick: int, time: datetime) -> int:
        """Where a tick belongs. The first time seen in each step becomes its label."""
        if self.unit == "tick":
            step = self._period.numbers.index(tick)
        else:
            step = _STEPS[self.unit](time) - _STEPS[self.unit](self._period.start)
        self._starts.setdefault(step, time)
        return step

    def labels(self) -> list[tuple[float, str]]:
        """A few steps' names, each with its place from 0 to 1, at round times if there are any."""
        span_days = (self._period.last_start - self._period.start).total_seconds() / 86_400
        form = next(form for days, form in _FORMS if span_days <= days)
        # A label goes where it first applies: a day's at midnight, a month's on the first.
        firsts: dict[str, int] = {}
        for step, time in sorted(self._starts.items()):
            firsts.setdefault(time.strftime(form), step)
        labels: list[tuple[float, str]] = []
        every = -(-len(firsts) // _MOST_LABELS)
        for text, step in list(firsts.items())[::every]:
            place = step / self.length
            if labels and place - labels[-1][0] < 0.15:
                labels.pop()
            if place < 0.88:
                labels.append((place, text if ":" in text else text.lstrip("0")))
        return labels


# The longest span, in days, that each form of label suits.
_FORMS = (
    (0.004, "%H:%M:%S"),
    (0.2, "%H:%M"),
    (0.999, "%H:00"),
    (100, "%d %b"),
    (1500, "%b %Y"),
    (float("inf"), "%Y"),
)
