"""What the two ways of building ticks, by member and by coalition, have in common."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.rules import Kind
from ...ledger.records import Reading
from ...market.market import Market
from ..settings import settle_with
from ..times.intervals import told_interval_us
from ..times.local_time import Times
from ..times.stamps import show_time


@dataclass(frozen=True)
class TickSource:
    count: int
    reading: Callable[[int], Reading]
    """Samples are made when asked for, since all of them together can take far more memory."""
    kind: Kind
    warnings: list[str]
    description: dict[str, str]


def shift_to_start_us(times: Times, market: Market, *, marks_end: bool) -> int:
    """How far the times of data that is not summed lie after the starts of their ticks."""
    if not marks_end:
        return 0
    steps = np.diff(times)
    if told_us := told_interval_us(market.data_format):
        return told_us
    if steps.size and steps[0] == steps.min():
        return int(steps[0])
    raise InputError(
        f"{market.data}: times end their intervals, and do not show how long those are. "
        + settle_with("data", "interval_minutes = 15")
    )


def how_often(starts: Times, marked: NDArray[np.bool_]) -> str:
    count, first = int(marked.sum()), show_time(starts[marked.argmax()])
    return f"the tick at {first}" if count == 1 else f"{count:,} ticks, the first at {first}"
