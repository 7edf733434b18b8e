"""A data file in the clean form, read whole."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from ...protocol.files.table_file import header_with, open_table
from ...protocol.games import Game
from ...protocol.market import Market
from ...protocol.rules import Kind
from ...protocol.sample import Sample
from ..records import Reading


@dataclass(frozen=True)
class FileFeed:
    members: tuple[str, ...]
    kind: Kind
    readings: list[Reading]
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.readings)

    def __iter__(self) -> Iterator[Reading]:
        return iter(self.readings)


def _rows(path) -> list[dict[str, str]]:  # noqa: ANN001
    table = open_table(path, header_with(lambda row: len(row) > 1), "a header.")
    return [dict(zip(table.header, cells, strict=True)) for _, cells in table.full_rows()]


def read_feed(market: Market, game: Game) -> FileFeed:
    rows, name = _rows(market.data), market.rules.game
    ticks: dict[datetime, list[dict[str, str]]] = {}
    for row in rows:
        time = datetime.fromisoformat(row["time"])
        time = time if time.tzinfo else time.replace(tzinfo=ZoneInfo(market.timezone))
        ticks.setdefault(time.astimezone(UTC), []).append(row)
    if name == "forecast":
        found = [key for key in rows[0] if key not in ("time", "observed", market.reward)]
    elif name == "table":
        found = [member for row in rows for member in row["coalition"].split("+")]
    else:
        found = [row["member"] for row in rows]
    members = market.members or tuple(dict.fromkeys(found))
    kind = "cost" if "cost" in rows[0] and name == "table" else market.asked_kind or game.kind
    prices = {row["member"]: row for row in _rows(market.prices)} if market.prices else {}
    samples = {time: _sample(market, game, members, ticks[time], prices) for time in sorted(ticks)}
    readings = [Reading(time, one, "" if one else "no data") for time, one in samples.items()]
    return FileFeed(members, kind, readings)


def _sample(market, game, members, rows, prices) -> Sample | None:  # noqa: ANN001
    name, first = market.rules.game, rows[0]
    if name == "table":
        named = {member for row in rows for member in row["coalition"].split("+")}
        players = tuple(member for member in members if member in named)
        table = np.zeros(1 << len(players))
        for row in rows:
            mask = sum(1 << players.index(member) for member in row["coalition"].split("+"))
            table[mask] = float(row.get("value") or row["cost"])
        return Sample(players, table=table)
    if name == "forecast":
        capacity, reward = market.capacity or 1.0, 1.0 if market.reward is None else market.reward
        own = {key: {"forecast": float(first[key] or math.nan) / capacity} for key in members}
        shared = {
            "observed": float(first["observed"] or math.nan) / capacity,
            "reward": float(first.get(reward, reward)),
            "capacity": capacity,
        }
    elif name in ("energy", "bilateral"):
        shared = {"import_price": market.import_price, "export_price": market.export_price}
        own = {
            row["member"]: {
                "quantity_kwh": float(row["load_kwh"] or math.nan) - float(row["pv_kwh"] or "nan"),
                "bid": float(prices.get(row["member"], {}).get("bid") or market.import_price),
                "ask": float(prices.get(row["member"], {}).get("ask") or market.export_price),
            }
            for row in rows
        }
    else:
        shared = {key: float(first[key]) for key in game.shared_columns}
        own = {
            row["member"]: {key: float(row[key] or "nan") for key in game.columns} for row in rows
        }
    players = tuple(m for m in members if m in own and not math.isnan(sum(own[m].values())))
    if not players or math.isnan(sum(shared.values())):
        return None
    columns = {key: np.array([own[m][key] for m in players]) for key in own[players[0]]}
    return Sample(players, columns, shared)
