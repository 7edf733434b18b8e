"""From rows of `time,coalition,value` to a table for each tick."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.rules import MAX_TABLE_PLAYERS, Kind
from ....protocol.sample import Sample, Vector
from ...ledger.records import Reading
from ...market.market import Market
from ..columns.data_file import DataFile
from ..columns.roster import Roster
from ..samples import NOBODY
from ..tables.coalitions import fill_table, split_coalition, too_many_players
from ..tables.names import name_key
from ..tables.numbers import CellError
from ..times.stamps import show_time, to_datetime
from .tick_source import TickSource, shift_to_start_us

_WITH_OUTSIDER = -1


def coalition_ticks(data: DataFile, market: Market, roster: Roster) -> TickSource:
    """A coalition with someone whom `members` leaves out is passed over."""
    cells = data.cells
    masks = _masks(data, roster)[cells.label_codes]
    members = roster.members()
    order = np.argsort(data.times, kind="stable")
    order = order[data.stays[order]]
    times, firsts = np.unique(data.times[order], return_index=True)
    shift_us = shift_to_start_us(times, market, marks_end=data.reader.layout.marks_end)
    readings = []
    for time_us, rows in zip(times.tolist(), np.split(order, firsts[1:]), strict=False):
        rows = rows[masks[rows] != _WITH_OUTSIDER]
        try:
            values, lines = cells.values[rows, 0], cells.lines[rows]
            readings.append(table_reading(time_us - shift_us, members, masks[rows], values, lines))
        except CellError as error:
            raise InputError(f"{cells.path}, at {show_time(time_us)}: {error}") from None
    try:
        kind = table_kind(cells.columns[0].role, market)
    except CellError as error:
        raise InputError(f"{cells.path}: {error}") from None
    return TickSource(len(readings), readings.__getitem__, kind, [], {})


def table_kind(role: str | None, market: Market) -> Kind:
    """A column headed `value` may hold costs if the market file says so, but not the reverse."""
    if role == "cost" and market.asked_kind == "value":
        raise CellError('the column holds costs, but the market file says kind = "value"')
    return "cost" if role == "cost" else market.asked_kind or "value"


def table_reading(
    start_us: int,
    members: Sequence[str],
    masks: NDArray[np.int64],
    values: Vector,
    lines: NDArray[np.integer],
) -> Reading:
    """`masks` are over all members. The players are those who are named in one of them."""
    named = int(np.bitwise_or.reduce(masks, initial=0))
    places = [at for at in range(len(members)) if named >> at & 1]
    if not places:
        return Reading(to_datetime(start_us), None, NOBODY)
    if len(places) < len(members):
        masks = np.sum([(masks >> at & 1) << bit for bit, at in enumerate(places)], axis=0)
    players = tuple(members[at] for at in places)
    table = fill_table(players, masks, values, lines, allow_copies=False)
    return Reading(to_datetime(start_us), Sample(players, table=table))


def _masks(data: DataFile, roster: Roster) -> NDArray[np.int64]:
    """Each label's mask over the members, in their final order."""
    bits: dict[str, int] = {}
    keys: list[str] = []
    masks = np.zeros(len(data.cells.labels), dtype=np.int64)
    for code, label in enumerate(data.cells.labels):
        try:
            names = split_coalition(label.member or "")
            for name in names:
                if name not in bits and roster.admit(name) and name_key(name) not in keys:
                    keys.append(name_key(name))
                if name not in bits:
                    bits[name] = 1 << keys.index(name_key(name)) if name_key(name) in keys else 0
            if len(keys) > MAX_TABLE_PLAYERS:
                raise CellError(too_many_players(len(keys)))
        except CellError as error:
            row = (data.cells.label_codes == code).argmax()
            raise InputError(f"{data.cells.place(row)}: {error}") from None
        own = [bits[name] for name in names]
        masks[code] = sum(own) if all(own) else _WITH_OUTSIDER
    ordered = np.zeros_like(masks)
    for bit, name in enumerate(roster.members()):
        ordered |= (masks >> keys.index(name_key(name)) & 1) << bit
    return np.where(masks == _WITH_OUTSIDER, _WITH_OUTSIDER, ordered)
