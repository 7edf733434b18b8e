"""A figure is a row of panels. It is saved as an image, and as a table of the same numbers."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter, NullFormatter

from ...coordinator.billing.spreadsheet import as_text, write_csv
from ...protocol.sample import Vector
from ...protocol.text import printable

# Okabe and Ito's colours, which stay apart for the colour-blind. Black is kept for `exact`.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}


class Curve(NamedTuple):
    label: str
    x: Sequence[str] | Vector
    y: Vector


class Panel(NamedTuple):
    title: str
    series: list[Curve]
    paper: float | None = None
    """The paper's own figure, drawn as a dashed line."""


class Result(NamedTuple):
    """A headline figure, for the summary."""

    measure: str
    method: str
    value: float
    unit: str
    paper: str = ""


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    kind: Literal["trajectory", "bars", "growth"]
    x_label: str
    y_label: str
    panels: list[Panel]

    def save(self, directory: Path) -> None:
        rows = (
            (panel.title, series.label, as_text(x) if isinstance(x, str) else float(x), float(y))
            for panel in self.panels
            for series in panel.series
            for x, y in zip(series.x, series.y, strict=True)
        )
        with (directory / f"{self.name}.csv").open("w", encoding="utf-8", newline="") as file:
            write_csv(file, ("measure", "method", self.x_label, self.y_label), rows)
        with rc_context(_STYLE), warnings.catch_warnings():  # pyright: ignore[reportArgumentType]
            # The table has a name in full even where the font lacks its letters.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self._draw().savefig(directory / f"{self.name}.png", dpi=100)

    def _draw(self) -> Canvas:
        canvas = Canvas(figsize=(2.5 + 4.25 * len(self.panels), 5), layout="constrained")
        canvas.suptitle(printable(self.title), wrap=True)
        grid = canvas.subplots(1, len(self.panels), sharey=self.kind != "bars", squeeze=False)
        draw = {"trajectory": _draw_trajectory, "bars": _draw_bars, "growth": _draw_growth}
        for axes, panel in zip(grid[0], self.panels, strict=True):
            draw[self.kind](axes, panel)
            if panel.paper is not None:
                label = f"the paper's figure: {panel.paper:g}%"
                axes.axhline(panel.paper, color="grey", linestyle="--", linewidth=1, label=label)
            axes.set(xlabel=self.x_label, ylabel=self.y_label)
            axes.set_title(panel.title, fontsize=10)
            axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
            axes.grid(axis="y", alpha=0.3)
            axes.set_axisbelow(True)
            below = -0.24 if self.kind == "bars" else -0.14
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, below)}
            axes.legend(ncols=2, fontsize=9, frameon=False, **place)
        return canvas


def percent(value: float) -> str:
    return (
        f"{value:.0e}%" if 0 < value < 0.005 else f"{value:.2f}%" if value < 1 else f"{value:.1f}%"
    )


def _colour(index: int, series: Curve) -> str:
    return "black" if series.label.startswith("exact") else _COLOURS[index % len(_COLOURS)]


def _draw_trajectory(axes: Axes, panel: Panel) -> None:
    for index, series in enumerate(panel.series):
        label = f"{series.label}: {percent(series.y[-1])}"
        # Dotted, so that another method which is exact shows through.
        style = ":" if series.label.startswith("exact") else "-"
        axes.plot(series.x, series.y, style, color=_colour(index, series), label=label)
    # Logarithmic above 1%, so that the first ticks and the zero of `exact` both fit.
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set_yticks([0, 1, 2, 5, 10, 20, 50, 100, 200])
    axes.set_ylim(bottom=-0.15)


def _draw_bars(axes: Axes, panel: Panel) -> None:
    names = [printable(str(name))[:14] for name in panel.series[0].x]
    places, width = np.arange(len(names)), 0.8 / len(panel.series)
    for index, series in enumerate(panel.series):
        label = f"{series.label}: at most {percent(series.y.max())}"
        at, colour = places - 0.4 + (index + 0.5) * width, _colour(index, series)
        axes.bar(at, series.y, width, color=colour, label=label)
        # A bar of no height would look like one that was left out.
        axes.hlines(series.y, at - width / 2, at + width / 2, colour, linewidth=2, clip_on=False)
    axes.set_xticks(places, names, rotation=25, ha="right", fontsize=8)


def _draw_growth(axes: Axes, panel: Panel) -> None:
    for index, series in enumerate(panel.series):
        axes.loglog(series.x, series.y, "o-", color=_colour(index, series), label=series.label)
    sizes = panel.series[0].x
    axes.set_xticks(np.array(sizes), [f"{size:g}" for size in sizes])
    axes.tick_params(axis="x", which="minor", bottom=False)
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_minor_formatter(NullFormatter())
