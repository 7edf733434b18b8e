"""A market's data as arrays, to be cut down and brought to the paper's lengths of tick."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...coordinator.market.market import Market
from ...coordinator.market.market_file import read_market
from ...coordinator.market.opening import OpenMarket, open_arrays, open_market
from ...protocol.errors import InputError
from ...protocol.games import load_game
from ...protocol.rules import Network, Rules, Solution, TopologyName, Tracking
from ...protocol.sample import Vector
from ..api.results import readings_of
from ..api.settings import market_of
from ..runs import show_warnings
from ..synthetic import write_market

_DAY_S = 86_400
# Below this share of the busiest tick's value, a tick counts as night.
DAYLIGHT = 0.1


@dataclass(frozen=True)
class Recording:
    label: str
    game: str
    members: tuple[str, ...]
    times_s: Vector
    data: dict[str, Vector]
    """As `run_market` takes it."""
    preferences: tuple[list, ...] = ()

    def first(self, members: int, days: float) -> Self:
        names = self.members[:members]
        return replace(
            self,
            members=names,
            data={key: a[:, :members] if a.ndim == 2 else a for key, a in self.data.items()},
            preferences=tuple(p for p in self.preferences if p[0] in names and p[1] in names),
        ).rows(self.times_s < self.times_s[0] + days * _DAY_S)

    def rows(self, chosen: NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        data = {key: array[chosen] for key, array in self.data.items()}
        return replace(self, times_s=self.times_s[chosen], data=data)

    def every(self, minutes: float) -> Self:
        """Interpolated along straight lines, but not across a gap in the data."""
        known_s = self.times_s
        if len(known_s) < 2:
            raise InputError(f"{self.label}: an experiment needs two ticks or more")
        interval_s = float(np.median(np.diff(known_s)))
        times_s = np.arange(known_s[0], known_s[-1] + 1e-3, 60 * minutes)
        before = np.searchsorted(known_s, times_s, "right") - 1
        bridged = np.diff(known_s, append=np.inf)[before] < 1.5 * interval_s
        times_s = times_s[bridged | (times_s == known_s[before])]
        data = {
            key: np.apply_along_axis(lambda column: np.interp(times_s, known_s, column), 0, array)
            for key, array in self.data.items()
        }
        if "quantity_kwh" in data:
            data["quantity_kwh"] *= 60 * minutes / interval_s
        return replace(self, times_s=times_s, data=data)

    def daylight(self) -> Self:
        """The paper keeps "the time slots that have considerable PV generation"."""
        values = self.values()
        return self.rows(values >= DAYLIGHT * values.max())

    def values(self) -> Vector:
        """v(N) in each tick. Data that is never worth anything is refused."""
        opened = self.open("shapley" if self.game == "forecast" else "core", Tracking())
        samples = (reading.sample for reading in readings_of(opened))
        values = np.array([opened.game.total(sample) if sample else 0.0 for sample in samples])
        if not (values > 0).any():
            raise InputError(
                f"{self.label}: the first {len(self.members)} members create no value in these "
                "days; choose others with `members` in a market file, or give more --days"
            )
        return values

    def open(
        self, solution: Solution, tracking: Tracking, topology: TopologyName = "ring"
    ) -> OpenMarket:
        options = {"preferences": list(self.preferences)} if self.preferences else {}
        rules = Rules(self.game, solution, options=options, tracking=tracking)
        market = Market(
            Path(), rules, None, self.members, network=Network(topology), topology_given=True
        )
        times = (datetime.fromtimestamp(time_s, UTC) for time_s in self.times_s)
        return open_arrays(market, load_game(rules), self.data, times)


def synthetic_recording(game: str, members: int, days: float, seed: int) -> Recording:
    """The data of `fairtick demo`."""
    with TemporaryDirectory() as folder:
        market = read_market(write_market(game, folder, members=members, days=days, seed=seed))
        return _record(market, game, "synthetic data")


def read_recording(path: Path, game: str, settings: dict[str, float | None]) -> Recording:
    """From a market file, or from a data file and the `[market]` keys that it needs."""
    if path.suffix.casefold() != ".toml":
        keys = {"game": game, "solution": "shapley", "data": path, **settings}
        return _record(replace(market_of({"market": keys}), path=path), game, path.name)
    market = read_market(path)
    suitable = ("forecast",) if game == "forecast" else ("energy", "bilateral")
    if market.rules.game not in suitable:
        raise InputError(
            f"{path}: this study needs the game {' or '.join(suitable)}, not {market.rules.game}"
        )
    if market.data is None:
        raise InputError(f"{path}: an experiment needs a data file, and this is a live feed")
    return _record(market, game, market.source.name + (" (synthetic)" if market.synthetic else ""))


def _record(market: Market, game: str, label: str) -> Recording:
    opened = open_market(market)
    show_warnings(opened)
    members, readings = opened.feed.members, readings_of(opened)
    place = {name: i for i, name in enumerate(members)}
    own = {key: np.full((len(readings), len(members)), np.nan) for key in opened.game.columns}
    names = opened.game.shared_columns or ("import_price", "export_price")
    shared = {key: np.full(len(readings), np.nan) for key in names}
    for tick, reading in enumerate(readings):
        if sample := reading.sample:
            for key, array in own.items():
                array[tick, [place[name] for name in sample.players]] = sample.columns[key]
            for key, array in shared.items():
                array[tick] = sample.shared[key]
    times_s = np.array([reading.time.timestamp() for reading in readings])
    preferences = market.rules.options.get("preferences", ()) if game == "bilateral" else ()
    return Recording(label, game, members, times_s, own | shared, tuple(preferences))
