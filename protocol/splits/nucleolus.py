"""The nucleolus as a sharing rule, and the audit's proof of it by Kohlberg's criterion."""

from collections.abc import Iterator

import numpy as np

from ..errors import GameError, InputError
from ..games.game import Game
from ..sample import Sample, Vector
from ..solutions.coalitions import membership_rows, subset_sums
from ..solutions.nucleolus import nucleolus
from ..solutions.rounding import clean_zeros
from .direct import DirectRule, DirectSplit
from .split import Outcome

# What rounding leaves of a coalition's row in the span of others.
_SPANNED = 1e-9


class NucleolusSplit(DirectSplit):
    def problems(self, payoffs: Vector, expected: Outcome, allowed: float) -> Iterator[str]:
        table = self.rules.sign * self.game.table(self.sample)
        if allowed and not is_nucleolus(table, payoffs, allowed):
            yield "another split treats the worst-treated groups better"


def is_nucleolus(table: Vector, payoffs: Vector, allowed: float) -> bool:
    """Whether no move helps one of the least content coalitions and harms none, level by level.

    That holds if some mix of them cancels out, with a positive weight for each. Players who get
    just their own value may join the mix. Coalitions that passed can no longer move.
    """
    from scipy.linalg import null_space
    from scipy.optimize import linprog

    size = len(payoffs)
    excess = table - subset_sums(payoffs)
    alone = excess[1 << np.arange(size)]
    if alone.max() > allowed:
        return False
    moves = null_space(np.ones((1, size)))
    while moves.size:
        free = np.zeros(len(table), np.bool_)
        for move in moves.T:
            free |= np.abs(subset_sums(move)) > _SPANNED
        # A level ends at a gap, so that rounding cannot part equal excesses.
        ranked = np.sort(excess[free])[::-1]
        floor = ranked[np.append(-np.diff(ranked) > allowed, True).argmax()]
        rows = membership_rows(np.flatnonzero(free & (excess >= floor)).tolist(), size) @ moves
        rows = rows[np.unique(rows.round(9), axis=0, return_index=True)[1]]
        mix = np.vstack([rows, moves[alone >= -allowed]]).T
        if not linprog(np.zeros(mix.shape[1]), A_eq=mix, b_eq=-rows.mean(axis=0)).success:
            return False
        moves = moves @ null_space(np.linalg.qr(rows, mode="r"), _SPANNED)
    return True


class NucleolusRule(DirectRule):
    solutions = ("nucleolus",)
    split = NucleolusSplit
    needs_table = True

    def payoffs(self, game: Game, sample: Sample) -> Vector:
        sign = self.rules.sign
        try:
            return clean_zeros(sign * nucleolus(sign * game.table(sample))[0])
        except InputError as error:
            raise GameError(str(error)) from None

    def aim(self) -> str:
        return "the nucleolus, from the value of every coalition"

    def on_ballot(self) -> tuple[str, str]:
        return "Nucleolus", (
            "The worst-treated group is made as well off as it can be, then the next worst, and "
            "so on."
        )

    def share_meaning(self) -> str:
        return (
            "its part of the split that does best for the worst-treated group, then for the "
            "next, and so on"
        )
