"""What a whole file's figures show that its header does not."""

from collections.abc import Iterator
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np

from ..errors import CellError, DataError, settle_with
from ..series import Series
from ..times.clock import DAY_US, HOUR_US, Times, offset_at_us
from .advice import naming
from .cells import Cells
from .layout import Layout
from .phrases import read_phrase
from .time_columns import side_choices
from .vocabulary import FLOWS, Vocabulary

_STEPS_JUDGED = 3
# Registers that are each rounded may exceed their total by a little.
_ROUNDING = 1.05


def marks_ends(layout: Layout, cells: Cells, times: Times, zone: ZoneInfo) -> bool:
    """For times that nothing calls starts or ends. Whole days from 00:15 to 00:00 are ends.

    Hours from 01:00 to 00:00 may also be the starts of another zone's day, so they are refused.
    """
    is_read = all(str(column.role).endswith("_reading") for column in cells.columns)
    if is_read or any(one.channel and "_reading" in one.channel.role for one in cells.labels):
        return False
    if (steps := np.diff(np.unique(times))).size < _STEPS_JUDGED or steps.min() > HOUR_US:
        return False
    step_us, outer = int(steps.min()), (int(times.argmin()), int(times.argmax()))
    # Beside a date, the last midnight may bear that of the day which it ends.
    in_order = (0, -1) if times[0] <= times[-1] else (-1, 0)
    pairs = (outer, in_order) if len(layout.time) == 2 else (outer,)
    clocks = [[cells.stamps[cells.stamp_codes[row]].wall_us for row in pair] for pair in pairs]
    clocks.append([times[row] + offset_at_us(times[row], zone) for row in outer])
    spans = {(int(first % DAY_US), int(last % DAY_US)) for first, last in clocks}
    if (step_us, 0) in spans and step_us < HOUR_US:
        return True
    if (0, DAY_US - step_us) in spans and (step_us, 0) not in spans:
        return False
    is_doubtful = any((first == step_us) != (last == 0) and first for first, last in spans)
    if (step_us, 0) in spans or (layout.meter and is_doubtful):
        raise CellError(
            "the times begin just after midnight or stop at midnight, as the ends of intervals do, "
            f"and no header says which they are. {side_choices()}"
        )
    return False


def check_series(series: list[Series], vocabulary: Vocabulary) -> None:
    by_meter: dict[tuple[str | None, str], list[Series]] = {}
    for one in series if vocabulary.has_meters else ():
        by_meter.setdefault(one.key[:2], []).append(one)
    for own in by_meter.values():
        for fault in (*_no_readings(own, vocabulary), *_no_totals(own)):
            raise fault


def _no_readings(own: list[Series], vocabulary: Vocabulary) -> Iterator[DataError]:
    """The code 1.8.0 heads a running reading in one portal, and its steps in another."""
    if any(one.meaning.role in FLOWS for one in own):
        return
    readings = [one for one in own if one.is_register and one.meaning.role not in vocabulary.mapped]
    for one in readings:
        steps = np.diff(one.values[~np.isnan(one.values)])
        if (steps < 0).sum() >= max(_STEPS_JUDGED, (steps > 0).sum() / 2):
            names = {
                other.meaning.role.removesuffix("_reading"): other.header for other in readings
            }
            keys = (naming(vocabulary, role, [name]) for role, name in names.items())
            yield DataError(
                one.path,
                f"{one.title} falls about as often as it rises, so it is no running reading",
                settle_with("data.columns", *keys),
            )


def _no_totals(own: list[Series]) -> Iterator[DataError]:
    """Beside "Off-peak usage", plain "Usage" may be the total or the other register."""
    # One phase may draw what another feeds in, so phases can exceed their total.
    registers = [one for one in own if "tariff" in read_phrase(one.meaning.tariff).kinds]
    for total, part in product(own if registers else (), registers):
        if total.meaning == part.meaning._replace(tariff=""):
            _, mine, theirs = np.intersect1d(total.times, part.times, return_indices=True)
            above = np.abs(part.values[theirs]) > _ROUNDING * np.abs(total.values[mine]) + 0.01
            if above.any():
                yield part.fault(
                    theirs[above],
                    f"{part.title} is more than {total.title}, which therefore is not its total",
                    "If both are registers that add up, list their two names as "
                    f"`{total.meaning.role}` under [data.columns].",
                )
