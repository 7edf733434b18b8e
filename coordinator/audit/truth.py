"""What one tick's data says, worked out once for all the checks that ask."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from ...protocol.checks.working import Working
from ...protocol.games import Game, game_class
from ...protocol.rules import MAX_TABLE_PLAYERS, Rules
from ...protocol.sample import Sample, Vector
from ...protocol.solutions.coalitions import membership_rows
from ...protocol.splits import rule_of, split_tick
from ...protocol.splits.sealed import own_prices
from ..ledger.records import Settlement, Tick
from .central import Answer, solve_table
from .findings import TickError

# The scale of a game in which nothing is worth anything: no more than rounding may be paid.
_IDLE_SCALE = 1e-6
# Below this part of the game's scale, v(N) is no measure for an error.
_TINY_TOTAL = 1e-3
# Relative to the game's scale: ten times what peers may differ by in a final tick.
_REPLAY_TOLERANCE = 1e-8
_NAMED_MEMBERS = 5


class Truth:
    """All figures are values, even in a cost game."""

    def __init__(self, rules: Rules, game: Game, sample: Sample, tick: int) -> None:
        self.rules, self.game, self.sample, self.players = rules, game, sample, sample.players
        self.table: Vector | None = None
        if rule_of(rules).audited_by_table:
            table = game.table(sample)
            self.table = rules.sign * table
            # The split then reads this table, and builds no second one.
            sample = replace(sample, table=table)
        self._split = split_tick(rules, game, sample, tick)
        self.working = Working(self._split)
        self.total = self._split.total
        largest = self._split.scale if self.table is None else float(np.abs(self.table).max())
        self.scale = max(largest, abs(self.total)) or _IDLE_SCALE

    @property
    def unit(self) -> float:
        """What errors are measured against."""
        unit = abs(self.total) if abs(self.total) >= _TINY_TOTAL * self.scale else self.scale
        # One member's large value alone must not hide a wrong split of what the others add.
        stake = self._split.unit if self.table is not None else 0.0
        return stake if 0 < stake < _TINY_TOTAL * unit else unit

    @cached_property
    def answer(self) -> Answer:
        if self.table is not None:
            return solve_table(self.table, self.rules.solution)
        return Answer(self._split.central(), 0.0)

    def paid(self, settlement: Settlement) -> Vector:
        return self.rules.sign * np.array([settlement.payoffs[name] for name in self.players])

    def error_of(self, settlement: Settlement) -> TickError:
        paid, due = self.paid(settlement), self.answer.payoffs
        core_distance, method = None, self.rules.tracking.method
        tracks_core = method != "exact" and self.rules.solution == "core"
        if tracks_core and self.table is not None:
            nearest = solve_table(self.table, "core", near=paid).payoffs
            core_distance = float(np.linalg.norm(paid - nearest))
        error = float(np.abs(paid - due).max()) / self.unit
        distance, norm = float(np.linalg.norm(paid - due)), float(np.linalg.norm(due))
        tick, time = settlement.tick, settlement.time
        return TickError(tick, time, error, distance, norm, core_distance, method)

    def problems(self, payoffs: Vector, standard_errors: Vector | None) -> Iterator[str]:
        """With no table, what is wrong: by a replay of the peers' work, and by the rule's check."""
        sample, sign = self.sample, self.rules.sign
        due, scale = self._split.expected()
        allowed = _REPLAY_TOLERANCE * scale
        yield from _differences(sample, "is paid", sign * payoffs, sign * due.payoffs, allowed)
        if not abs(payoffs.sum() - self.total) <= allowed:
            paid, worth = sign * payoffs.sum(), sign * self.total
            yield f"the payoffs add up to {paid + 0:.10g}, not {worth + 0:.10g}"
        if (errors := due.standard_errors) is not None:
            stated = np.zeros(len(payoffs)) if standard_errors is None else standard_errors
            yield from _differences(sample, "has the standard error", stated, errors, allowed)
        yield from self._split.problems(payoffs, due, allowed)

    def values(self, masks: list[int]) -> Vector:
        if not masks:
            return np.zeros(0)
        if self.table is not None:
            return self.table[masks]
        if self._split.bargains:
            return np.array([self._split.claim_value(mask) for mask in masks])
        membership = membership_rows(masks, len(self.players)).view(np.bool_)
        return self.rules.sign * self.game.values(self.sample, membership)


def _differences(
    sample: Sample, verb: str, stated: Vector, due: Vector, allowed: float
) -> Iterator[str]:
    gaps = np.abs(stated - due)
    wrong = [player for player in np.argsort(-gaps, kind="stable") if not gaps[player] <= allowed]
    for player in wrong[:_NAMED_MEMBERS]:
        name = sample.players[player]
        yield f"{name} {verb} {stated[player] + 0:.10g}, not {due[player] + 0:.10g}"
    if len(wrong) > _NAMED_MEMBERS:
        yield f"the same figure is wrong for {len(wrong) - _NAMED_MEMBERS:,} more"


def sample_defect(rules: Rules, game: Game, tick: Tick, sample: Sample) -> str | None:
    """Why a stored sample cannot be one that this market settled."""
    size = len(sample.players)
    if not size or len(set(sample.players).intersection(tick.members)) != size:
        return "its players are none, repeated or no members"
    rule = rule_of(rules)
    if rule.needs_table and size > MAX_TABLE_PLAYERS:
        return "it has too many players for a table"
    if any(
        len(sample.columns.get(name, ())) != size for name in (*game.columns, *rule.columns)
    ) or any(name not in sample.shared for name in (*game.shared_columns, *rule.shared_columns)):
        return "it lacks some of the game's columns"
    length = 0 if sample.table is None else len(sample.table)
    has_table = game_class(rules.game).subject == "coalitions"
    if sample.owner is not None or length != (1 << size if has_table else 0):
        return "its table has the wrong length"
    if sample.table is not None and sample.table[0] != 0:
        return "its empty coalition is not worth 0"
    return own_prices(sample) if rules.is_sealed else None
