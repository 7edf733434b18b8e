"""Why one member's payoff in one tick is what it is, found by solving the tick again.

A core payoff starts from a target, and is moved as little as the groups' claims allow. By the
optimality conditions of that projection, the move is Σ λ_S·(1_S − |S|/n) over the groups S whose
claims are met exactly, with each λ_S ≥ 0. So each such group lifts its own members at everyone
else's expense. Opposite terms can be many times the move itself, which would mislead; so a member's
move is put down to the claims that pull its way, in proportion to their terms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ...protocol.games import Game
from ...protocol.rules import Rules
from ...protocol.sample import Sample, Vector
from ...protocol.solutions.coalitions import membership_rows, players_of
from ...protocol.solutions.core import nearest_point
from ...protocol.solutions.cuts import Cut
from ...protocol.splits import split_tick

# Relative to the game's scale: anything smaller is rounding.
_NOISE = 1e-9


class Pull(NamedTuple):
    """A group's claim, and what it did to the member's payoff."""

    group: tuple[str, ...]
    alone: float
    """What the group would make, or pay, by itself."""
    at_start: float
    """What the starting shares give the group."""
    effect: float


class Reason(NamedTuple):
    """Figures are as in the ledger, so costs in a cost game."""

    start: float
    """The share that the rule starts from."""
    due: float
    """What the exact method pays."""
    pulls: list[Pull]
    """The strongest first."""
    epsilon: float


def reason_for(rules: Rules, game: Game, sample: Sample, tick: int, player: int) -> Reason:
    split = split_tick(rules, game, sample, tick)
    if split.bargains:
        start, claims = split.replay().payoffs, split.bounding_set(range(split.size))
        due, epsilon, binding = nearest_point(
            start, split.total, split.scale, claims, stake=split.unit
        )
    else:
        due, epsilon = split.replay().payoffs, 0.0
        start, binding = split.start(due)

    pulls = []
    for cut, effect in zip(binding, _effects(binding, due - start, player), strict=True):
        if abs(effect) > _NOISE * split.scale:
            inside = players_of(cut.mask)
            figures = rules.sign * np.array([cut.value, start[inside].sum(), effect])
            pulls.append(Pull(tuple(sample.players[i] for i in inside), *figures.tolist()))
    pulls.sort(key=lambda pull: -abs(pull.effect))
    return Reason(rules.sign * start[player], rules.sign * due[player], pulls, epsilon)


def _effects(binding: Sequence[Cut], move: Vector, player: int) -> Vector:
    if not binding or not move.any():
        return np.zeros(len(binding))
    inside = membership_rows([cut.mask for cut in binding], len(move))
    directions = inside - inside.mean(axis=1, keepdims=True)
    weights, _ = nnls(directions.T, move, maxiter=100 * len(binding))
    terms = np.maximum(np.sign(move[player]) * weights * directions[:, player], 0)
    return move[player] * terms / (terms.sum() or 1)
