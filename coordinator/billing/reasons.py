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
from msgspec.structs import replace
from scipy.optimize import nnls

from ...protocol.games import Game
from ...protocol.rules import Rules
from ...protocol.sample import Sample, Vector
from ...protocol.solutions.coalitions import membership_rows, players_of
from ...protocol.solutions.core import nearest_point
from ...protocol.solutions.cuts import Cut
from ...protocol.splits import Split, split_tick

# Relative to the game's scale: anything smaller is rounding.
_NOISE = 1e-9
# A large bilateral market may have very many claims that are met exactly.
_CLAIMS_A_PLAYER = 8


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
    """The Shapley share or, under the pairs rule, the equal share."""
    due: float
    """What the exact method pays."""
    pulls: list[Pull]
    """The strongest first."""
    epsilon: float


def reason_for(rules: Rules, game: Game, sample: Sample, tick: int, player: int) -> Reason:
    split = split_tick(rules, game, sample, tick)
    players = range(split.size)
    start = due = _pooled(split)
    epsilon, binding = 0.0, ()
    if split.bargains:
        claims = split.bounding_set(players)
        due, epsilon, binding = nearest_point(start, split.total, split.scale, claims)
    elif rules.rule == "pairs":
        start = np.full(split.size, split.total / split.size)
        most = _CLAIMS_A_PLAYER * split.size
        binding = split.bounding_set(players).violated(due, -_NOISE * split.scale, most)
    elif rules.solution == "core":
        start = _pooled(split_tick(replace(rules, solution="shapley"), game, sample, tick))

    pulls = []
    for cut, effect in zip(binding, _effects(binding, due - start, player), strict=True):
        if abs(effect) > _NOISE * split.scale:
            inside = players_of(cut.mask)
            figures = rules.sign * np.array([cut.value, start[inside].sum(), effect])
            pulls.append(Pull(tuple(sample.players[i] for i in inside), *figures.tolist()))
    pulls.sort(key=lambda pull: -abs(pull.effect))
    return Reason(rules.sign * start[player], rules.sign * due[player], pulls, epsilon)


def _pooled(split: Split) -> Vector:
    shares = (split.share(player) for player in range(split.size))
    return split.finish(sum(shares, np.zeros(split.share_length))).payoffs


def _effects(binding: Sequence[Cut], move: Vector, player: int) -> Vector:
    if not binding or not move.any():
        return np.zeros(len(binding))
    inside = membership_rows([cut.mask for cut in binding], len(move))
    directions = inside - inside.mean(axis=1, keepdims=True)
    weights, _ = nnls(directions.T, move, maxiter=100 * len(binding))
    terms = np.maximum(np.sign(move[player]) * weights * directions[:, player], 0)
    return move[player] * terms / (terms.sum() or 1)
