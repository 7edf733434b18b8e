"""The table rule: each player works from the values of all the coalitions that it belongs to."""

from collections.abc import Sequence
from functools import cached_property

from ..games.game import Game
from ..rules import MAX_TABLE_PLAYERS
from ..sample import Sample, Vector
from ..solutions.coalitions import gain_from_cooperation, own_coalitions
from ..solutions.cuts import BoundingSet
from ..solutions.rounding import clean_zeros
from ..solutions.shapley import marginal_vector, shapley_value
from ..solutions.table_claims import JointClaims, TableClaims
from .rule import ShapleyOrCore, SharingRule
from .split import Outcome, Split

# Of the largest value, so that the finest test of a figure leaves room for its rounding.
_LEAST_UNIT = 1e-4


class TableSplit(Split):
    """The table is built when it is first needed, and `scale` grows to its largest value."""

    def __init__(self, rule: SharingRule, game: Game, sample: Sample, tick: int) -> None:
        super().__init__(rule, game, sample, tick)
        self.bargains = rule.weighs_claims
        self._values: Vector | None = None

    @property
    def unit(self) -> float:
        if self.sample.table is not None and len(self.sample.table) == 1:
            return self.scale  # A member who does not play sees only v(N).
        return max(self._stake, _LEAST_UNIT * self.scale)

    @property
    def checked_by_peers(self) -> bool:
        return not self.rule.hides_table

    def pooled(self) -> Vector:
        return shapley_value(self._table())

    def claim_value(self, mask: int) -> float | None:
        owner = self.sample.owner
        if self.sample.is_whole and owner is None:
            return float(self._table()[mask])
        if owner is None or not mask >> owner & 1:
            return None
        return float(self._table()[mask >> owner + 1 << owner | mask & (1 << owner) - 1])

    def share(self, player: int) -> Vector:
        return marginal_vector(self._own_table(player), player) / self.size

    def finish(self, pooled: Vector) -> Outcome:
        return Outcome(clean_zeros(pooled))

    def bounding_set(self, players: Sequence[int]) -> BoundingSet:
        if self.sample.owner is None and len(set(players)) == self.size:
            return TableClaims(self._table())
        parts = [TableClaims(self._own_table(player), player) for player in players]
        return parts[0] if len(parts) == 1 else JointClaims(parts)

    @cached_property
    def _stake(self) -> float:
        return gain_from_cooperation(self._table())

    def _own_table(self, player: int) -> Vector:
        owner = self.sample.owner
        if owner is None:
            return own_coalitions(self._table(), player)
        if owner != player:
            raise ValueError(f"this sample holds the coalitions of player {owner}, not {player}")
        return self._table()

    def _table(self) -> Vector:
        """All the values that this party may see: the whole table, or its owner's half."""
        if self._values is None:
            sample = self.sample
            table = self.game.table(sample) if sample.table is None else sample.table
            if len(table) != 1 << (self.size - (sample.owner is not None)):
                raise ValueError(f"{len(table)} values are no table for {self.size} players")
            self._values = table if self.rules.sign > 0 else -table
            self.scale = max(self.scale, float(table.max()), -float(table.min()))
        return self._values


class TableRule(ShapleyOrCore):
    split = TableSplit
    needs_table = audited_by_table = True

    def misfit(self) -> str | None:
        if self.is_core and self.game_class.matches_pairs:
            return f"the core of a {self.rules.game} market is found from its pairs"
        return super().misfit()

    def obstacle(self, member_count: int) -> str | None:
        if member_count <= MAX_TABLE_PLAYERS:
            return None
        limit = (
            f"needs the value of every coalition, which limits it to {MAX_TABLE_PLAYERS} members, "
            f"and this market has {member_count:,}"
        )
        if self.game_class.subject == "coalitions":
            return (
                f"a table market {limit}; write the game as a class (game = "
                '"package.module:Name") and choose solution = "shapley", which is then sampled'
            )
        if self.is_core and not self.game_class.clears_at_one_price:
            return (
                f'the core of this game {limit}; choose solution = "shapley", which is then '
                "sampled, or list fewer under `members`"
            )
        return f"it {limit}"

    def aim(self) -> str:
        point = "the core point nearest " if self.is_core else ""
        return f"{point}the Shapley value, from the value of every coalition"
