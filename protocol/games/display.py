"""What bills, explanations and the report show of a game, beside the money."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..sample import Sample, Vector
from ..text import amount

Bill = dict[str, Any]
"""A row of `fairtick bills`. Money is Decimal, and None where it cannot be known."""
Facts = Mapping[str, float]
"""The mean of each of the game's `facts`, over the ticks that were played."""


class Mean(NamedTuple):
    """A column of the bills: a member's mean over the ticks that it played, or None."""

    column: str
    heading: str
    by_player: Callable[[Sample], Vector]
    shown: Callable[[float], str] = amount


class FactChart(NamedTuple):
    heading: str
    caption: str
    traces: tuple[tuple[str, str, str], ...]
    """Each one's label, its class in report.css, and the fact that it shows."""
    in_percent: bool = False


class Display:
    """By default, nothing. A game that `trades` also has its energy shown, without asking."""

    means: tuple[Mean, ...] = ()
    chart: FactChart | None = None

    def tick_sentences(self, sample: Sample, player: int) -> Iterable[str]:
        return ()

    def period_sentences(self, bill: Bill) -> Iterable[str]:
        return ()

    def tiles(self, bills: Sequence[Bill], facts: Facts) -> Iterable[tuple[str, str, str]]:
        """For the top of the report, if any tick was played: a title, a figure and a remark."""
        return ()

    def statement_lines(self, bill: Bill, facts: Facts) -> Iterable[tuple[str, str]]:
        """A title and a figure."""
        return ()
