"""What one tick's data says, worked out once for all the checks that ask."""

from functools import cached_property

import numpy as np
from msgspec.structs import replace

from ...protocol.games import Game
from ...protocol.rules import MAX_TABLE_PLAYERS, Rules
from ...protocol.sample import Sample, Vector
from ...protocol.solutions.coalitions import membership_rows
from ...protocol.splits import split_tick
from ..ledger.records import Tick
from .central import Answer, solve_table
from .large import central_large

# The scale of a game in which nothing is worth anything: no more than rounding may be paid.
_IDLE_SCALE = 1e-6
# Below this part of the game's scale, v(N) is no measure for an error.
_TINY_TOTAL = 1e-3


class Truth:
    """All figures are values, even in a cost game."""

    def __init__(self, rules: Rules, game: Game, sample: Sample, tick: int) -> None:
        self.rules, self.game, self.sample, self.players = rules, game, sample, sample.players
        self.table: Vector | None = None
        if rules.rule == "table":
            table = game.table(sample)
            self.table = rules.sign * table
            # The split then reads this table, and builds no second one.
            sample = replace(sample, table=table)
        self._split = split_tick(rules, game, sample, tick)
        self._tick = tick
        self._shares: dict[int, Vector] = {}
        self.total = self._split.total
        largest = self._split.scale if self.table is None else float(np.abs(self.table).max())
        self.scale = max(largest, abs(self.total)) or _IDLE_SCALE

    @property
    def unit(self) -> float:
        """What errors are measured against."""
        return abs(self.total) if abs(self.total) >= _TINY_TOTAL * self.scale else self.scale

    @cached_property
    def answer(self) -> Answer:
        if self.table is not None:
            return solve_table(self.table, self.rules.solution)
        return Answer(central_large(self.rules, self.game, self.sample, self._tick), 0.0)

    def share(self, player: int) -> Vector:
        if player not in self._shares:
            self._shares[player] = self._split.share(player)
        return self._shares[player]

    def values(self, masks: list[int]) -> Vector:
        if not masks:
            return np.zeros(0)
        if self.table is not None:
            return self.table[masks]
        membership = membership_rows(masks, len(self.players)).view(np.bool_)
        return self.rules.sign * self.game.values(self.sample, membership)


def sample_defect(rules: Rules, game: Game, tick: Tick, sample: Sample) -> str | None:
    """Why a stored sample cannot be one that this market settled."""
    size = len(sample.players)
    if not size or len(set(sample.players).intersection(tick.members)) != size:
        return "its players are none, repeated or no members"
    if rules.rule == "table" and size > MAX_TABLE_PLAYERS:
        return "it has too many players for a table"
    if any(len(sample.columns.get(name, ())) != size for name in game.columns) or any(
        name not in sample.shared for name in game.shared_columns
    ):
        return "it lacks some of the game's columns"
    length = 0 if sample.table is None else len(sample.table)
    if sample.owner is not None or length != (1 << size if rules.game == "table" else 0):
        return "its table has the wrong length"
    if sample.table is not None and sample.table[0] != 0:
        return "its empty coalition is not worth 0"
    return None
