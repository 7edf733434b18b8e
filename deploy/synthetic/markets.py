"""Example markets: a commented market file for each game, with synthetic data beside it."""

import os
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from ...coordinator.data.tables.coalitions import coalition_name
from ...protocol.errors import InputError, suggestion
from ...protocol.rules import MAX_MEMBERS, MAX_SEALED_MEMBERS
from .days import forecasts, homes, tick_times

# A table of 12 members already takes 4,095 rows a tick.
MAX_TABLE_EXAMPLE = 12
MAX_MEMBER_DAYS = MAX_SEALED_MEMBERS
_MINUTES = 15
_CAPACITY_MW = 400

Files = dict[str, Iterable[Iterable[object]]]


def write_market(
    game: str,
    directory: Path | str,
    *,
    members: int,
    days: float = 1,
    seed: int = 0,
    sealed: bool = False,
) -> Path:
    """Write a commented market that runs as it is, and return its file. Nothing is overwritten.

    `sealed` holds only for the game that can be.
    """
    if game not in _DATA_FILES:
        raise InputError(f"there is no example of {game!r}; {suggestion(game, _DATA_FILES)}")
    most = {"table": MAX_TABLE_EXAMPLE, "energy": MAX_SEALED_MEMBERS}.get(game, MAX_MEMBERS)
    if not 1 <= members <= most:
        raise InputError(f"a synthetic {game} market has 1 to {most:,} members, not {members:,}")
    if not 0 < days * members <= MAX_MEMBER_DAYS or seed < 0:
        raise InputError(
            f"days × members must be above 0 and at most {MAX_MEMBER_DAYS:,}, "
            "and the seed 0 or more"
        )
    directory = Path(directory)
    texts = {name: _csv(rows) for name, rows in _DATA_FILES[game](members, days, seed).items()}
    if game == "custom":
        texts["game.py"] = _template("example_game.py.txt")
    parts = (game, "sealed", "ending") if sealed and game == "energy" else (game, "ending")
    texts["market.toml"] = "".join(_template(f"example_{part}.toml") for part in parts)
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file, and a folder is needed")
    if taken := [name for name in texts if os.path.lexists(directory / name)]:
        raise InputError(f"{directory} already holds {', '.join(taken)}; choose another folder")
    directory.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        with (directory / name).open("x", encoding="utf-8") as file:
            file.writelines(text)
    return directory / "market.toml"


def _energy(count: int, days: float, seed: int) -> Files:
    times, load, pv = homes(count, days, _MINUTES, seed)
    rows = _long_rows(times, _names("home", count), load, pv)
    return {"homes.csv": chain([("time", "member", "load_kwh", "pv_kwh")], rows)}


def _bilateral(count: int, days: float, seed: int) -> Files:
    random, names = np.random.default_rng([seed, 1]), _names("home", count)
    bids, asks = random.uniform(0.2, 0.28, count), random.uniform(0.06, 0.14, count)
    # Homes without panels like to buy from next door.
    neighbours = [(names[at], names[at - 1], 1.1) for at in range(1, count, 2)]
    return _energy(count, days, seed) | {
        "prices.csv": [
            ("member", "bid", "ask"),
            *zip(names, bids.round(3), asks.round(3), strict=True),
        ],
        "preferences.csv": [("buyer", "seller", "preference"), *neighbours],
    }


def _forecast(count: int, days: float, seed: int) -> Files:
    times, observed, predicted = forecasts(count, days, _MINUTES, seed)
    megawatts = (np.column_stack([observed, predicted]) * _CAPACITY_MW).round(1)
    rows = [(time, *row) for time, row in zip(times, megawatts, strict=True)]
    return {"forecasts.csv": [("time", "observed", *_names("forecaster", count)), *rows]}


def _table(count: int, days: float, seed: int) -> Files:
    """Farms share a delivery run, which costs 20 and 1.5 a kilometre to the furthest of them."""
    random, names = np.random.default_rng(seed), _names("farm", count)
    rows: list[Iterable[object]] = [("time", "coalition", "cost")]
    for time in tick_times(days, 120):
        distance_km = random.uniform(5, 40, count)
        for mask in range(1, 1 << count):
            furthest_km = max(km for bit, km in enumerate(distance_km) if mask >> bit & 1)
            rows.append((time, coalition_name(mask, names), round(20 + 1.5 * furthest_km, 2)))
    return {"costs.csv": rows}


def _custom(count: int, days: float, seed: int) -> Files:
    times, load, _ = homes(count, days, 60, seed)
    price = 0.2 + 0.1 * load.mean(axis=1, keepdims=True) * np.ones(count)
    rows = _long_rows(times, _names("home", count), load, price.round(3))
    return {"orders.csv": [("time", "member", "demand_kwh", "price"), *rows]}


_DATA_FILES: dict[str, Callable[[int, float, int], Files]] = {
    "energy": _energy,
    "forecast": _forecast,
    "bilateral": _bilateral,
    "table": _table,
    "custom": _custom,
}
EXAMPLES = tuple(_DATA_FILES)


def _names(stem: str, count: int) -> list[str]:
    return [f"{stem}{number:0{len(str(count))}}" for number in range(1, count + 1)]


def _long_rows(
    times: list[datetime], names: list[str], *columns: np.ndarray
) -> Iterator[tuple[object, ...]]:
    for tick, time in enumerate(times):
        figures = (column[tick].tolist() for column in columns)
        yield from zip(repeat(_cell(time)), names, *figures)


def _csv(rows: Iterable[Iterable[object]]) -> Iterable[str]:
    return (",".join(map(_cell, row)) + "\n" for row in rows)


def _cell(cell: object) -> str:
    return f"{cell:%Y-%m-%dT%H:%M:%SZ}" if isinstance(cell, datetime) else str(cell)


def _template(name: str) -> str:
    return (Path(__file__).parent / "templates" / name).read_text(encoding="utf-8")
