"""The paper's measures of how far payoffs lie from a solution, in percent of v(N)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...coordinator.market.opening import OpenMarket
from ...protocol.sample import Sample, Vector
from ..api.results import MarketRun, readings_of


@dataclass(frozen=True)
class Comparison:
    """A run beside the payoffs that were due, as ticks × members."""

    run: MarketRun
    due: Vector

    def stacked_error(self) -> Vector:
        """The running mean of ‖x − Φ‖ / v(N), with all the players' proposals in one vector."""
        gaps = (self.run.proposals - self.due[:, None, :]) * self.run.played[:, :, None]
        return self._running_mean(np.sqrt(np.square(gaps).sum(axis=(1, 2))))

    def settled_error(self) -> Vector:
        """The running mean of ‖x̂ − x̄‖ / v(N), with x̂ the average that is paid."""
        return self._running_mean(np.linalg.norm(self.run.payoffs - self.due, axis=1))

    def gross_difference(self) -> Vector:
        """For each member, Σ |x̂ − x̄| / Σ v(N) over the ticks."""
        return 100 * np.abs(self.run.payoffs - self.due).sum(axis=0) / self.run.values.sum()

    def net_difference(self) -> Vector:
        """For each member, |Σ (x̂ − x̄)| / Σ v(N): what is left of the errors in its bill."""
        return 100 * np.abs((self.run.payoffs - self.due).sum(axis=0)) / self.run.values.sum()

    def _running_mean(self, distances: Vector) -> Vector:
        """A tick that is worth nothing has no relative error, and does not count."""
        values = np.abs(self.run.values)
        errors = np.divide(distances, values, out=np.zeros(len(values)), where=values > 0)
        return 100 * errors.cumsum() / np.maximum((values > 0).cumsum(), 1)


def by_tick(opened: OpenMarket, solve: Callable[[int, Sample], Vector]) -> Vector:
    """Ticks × members, from a function that gives the payoffs of a tick's players."""
    members, readings = opened.feed.members, readings_of(opened)
    due = np.zeros((len(readings), len(members)))
    for tick, reading in enumerate(readings):
        if sample := reading.sample:
            due[tick, [members.index(name) for name in sample.players]] = solve(tick, sample)
    return due
