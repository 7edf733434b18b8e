"""The table rule: each player works from the values of all the coalitions that it belongs to."""

from collections.abc import Sequence

from ..games.game import Game
from ..rules import Rules
from ..sample import Sample, Vector
from ..solutions.coalitions import own_coalitions
from ..solutions.cuts import BoundingSet
from ..solutions.rounding import clean_zeros
from ..solutions.shapley import marginal_vector
from ..solutions.table_claims import JointClaims, TableClaims
from .split import Outcome, Split


class TableSplit(Split):
    """The table is built when it is first needed, and `scale` grows to its largest value."""

    def __init__(self, rules: Rules, game: Game, sample: Sample) -> None:
        self.size = self.share_length = len(sample.players)
        self.total = rules.sign * game.total(sample)
        self.scale = abs(self.total)
        self.bargains = rules.solution == "core"
        self._game, self._sample, self._sign = game, sample, rules.sign
        self._values: Vector | None = None

    def share(self, player: int) -> Vector:
        return marginal_vector(self._own_table(player), player) / self.size

    def finish(self, pooled: Vector) -> Outcome:
        return Outcome(clean_zeros(pooled))

    def bounding_set(self, players: Sequence[int]) -> BoundingSet:
        if self._sample.owner is None and len(set(players)) == self.size:
            return TableClaims(self._table())
        parts = [TableClaims(self._own_table(player), player) for player in players]
        return parts[0] if len(parts) == 1 else JointClaims(parts)

    def _own_table(self, player: int) -> Vector:
        owner = self._sample.owner
        if owner is None:
            return own_coalitions(self._table(), player)
        if owner != player:
            raise ValueError(f"this sample holds the coalitions of player {owner}, not {player}")
        return self._table()

    def _table(self) -> Vector:
        """All the values that this party may see: the whole table, or its owner's half."""
        if self._values is None:
            sample = self._sample
            table = self._game.table(sample) if sample.table is None else sample.table
            if len(table) != 1 << (self.size - (sample.owner is not None)):
                raise ValueError(f"{len(table)} values are no table for {self.size} players")
            self._values = table if self._sign > 0 else -table
            self.scale = max(self.scale, float(table.max()), -float(table.min()))
        return self._values
