"""Charts as SVG paths with HTML labels, so that the text stays legible at any width.

A chart is one unit wide for each step of time and `HEIGHT` units high, stretched to fit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...protocol.sample import Vector
from ...protocol.text import amount

HEIGHT = 400
# Past this many bars, the gaps between them would shimmer on a phone.
_MOST_SEPARATE_BARS = 64


class Trace(NamedTuple):
    label: str
    style: str
    """A class in report.css. One that begins with "line" is drawn as a line, others as bars."""
    figures: Vector
    """One for each step; NaN where there is none. Bars overlap, the last in front."""


class Chart(NamedTuple):
    width: int
    height: int
    paths: list[tuple[Trace, str]]
    levels: list[tuple[float, str]]
    """Grid lines: the distance from the top, from 0 to 1, and the label."""


def draw(series: Sequence[Trace], suffix: str = "") -> Chart:
    figures = np.nan_to_num([one.figures for one in series])
    low, high = min(figures.min(), 0), max(figures.max(), 0)
    step = _round_step((high - low) / 4 if high - low > 1e-9 else 1)
    # The margin keeps rounding noise from adding a level.
    lowest = math.floor(low / step + 1e-6)
    highest = max(math.ceil(high / step - 1e-6), lowest + 1)
    places = max(0, -math.floor(math.log10(step)))

    def depth(figure: Vector | float) -> Vector:
        return (highest - np.asarray(figure) / step) / (highest - lowest)

    zero = round(HEIGHT * float(depth(0)))
    paths = []
    for one in series:
        heights = (HEIGHT * depth(one.figures)).round().tolist()
        paths.append(
            (one, _line(heights) if one.style.startswith("line") else _bars(heights, zero))
        )
    levels = [
        (float(depth(level * step)), amount(level * step, places) + suffix)
        for level in range(lowest, highest + 1)
    ]
    return Chart(figures.shape[1], HEIGHT, paths, levels)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= least)


def _bars(heights: list[float], zero: int) -> str:
    tops = [zero if math.isnan(height) else int(height) for height in heights]
    if len(tops) > _MOST_SEPARATE_BARS:
        return f"M0 {zero}" + "".join(f"V{top}h1" for top in tops) + f"V{zero}z"
    return "".join(f"M{x}.1 {zero}V{top}h.8V{zero}z" for x, top in enumerate(tops) if top != zero)


def _line(heights: list[float]) -> str:
    path, drawing = [], False
    for x, height in enumerate(heights):
        if not math.isnan(height):
            path.append(f"L{x}.5 {height:.0f}" if drawing else f"M{x}.5 {height:.0f}h0")
        drawing = not math.isnan(height)
    return "".join(path)
