"""The audit of ticks that have no table. All figures are values: a cost game has been negated.

Where the peers approximate, their work is replayed, which pins each payoff down to rounding. That
alone would repeat a fault of theirs, so each rule is also held to evidence of another kind.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...protocol.errors import RunError
from ...protocol.games import BilateralGame, Game
from ...protocol.games.energy import orders
from ...protocol.rules import Rules
from ...protocol.sample import Sample, Vector
from ...protocol.solutions.assignment import Pairs, fairest_core_point
from ...protocol.solutions.clearing import order_book, price_rounding
from ...protocol.solutions.fourier import plan_bands, shapley_part
from ...protocol.splits import Outcome, split_tick

# Relative to the game's scale: ten times what peers may differ by in a final tick.
_TOLERANCE = 1e-8
# Enough to move every node and every coefficient, at little more than the peers' own cost.
_REFINEMENT = 1.25
_NAMED_MEMBERS = 5
# In tolerances. It keeps costs moderate, and the solver's own tolerance well below ours.
_LP_UNIT = 1e4


def central_large(rules: Rules, game: Game, sample: Sample, tick: int) -> Vector:
    """The tick's payoffs, found in one place. An energy Shapley value is from a finer grid."""
    if rules.rule == "pairs":
        return fairest_core_point(_pairs(game, sample))
    if rules.rule == "fourier" and rules.solution == "shapley":
        bands = plan_bands(order_book(*orders(sample)), _REFINEMENT)
        return shapley_part(bands, len(sample.players)).payoffs
    return _replay(rules, game, sample, tick)[0].payoffs


def check_large(
    rules: Rules,
    game: Game,
    sample: Sample,
    tick: int,
    payoffs: Vector,
    standard_errors: Vector | None,
) -> list[str]:
    """What is wrong with these payoffs, as sentences; nothing if they are right."""
    if len(payoffs) != len(sample.players) or not np.isfinite(payoffs).all():
        return [f"the payoffs are not {len(sample.players)} numbers, one for each player"]
    total = rules.sign * game.total(sample)
    if rules.rule == "pairs":
        due, scale = Outcome(central_large(rules, game, sample, tick)), total
    else:
        due, scale = _replay(rules, game, sample, tick)
    allowed = _TOLERANCE * scale

    problems = list(
        _differences(sample, "is paid", rules.sign * payoffs, rules.sign * due.payoffs, allowed)
    )
    if abs(payoffs.sum() - total) > allowed:
        paid, worth = rules.sign * payoffs.sum(), rules.sign * total
        problems.append(f"the payoffs add up to {paid + 0:.10g}, not {worth + 0:.10g}")
    if due.standard_errors is not None:
        stated = np.zeros(len(payoffs)) if standard_errors is None else standard_errors
        problems += _differences(
            sample, "has the standard error", stated, due.standard_errors, allowed
        )
    if rules.rule == "pairs":
        problems += _pairs_problems(_pairs(game, sample), sample, payoffs, allowed)
    elif rules.rule == "fourier" and rules.solution == "core":
        problems += _stability_problems(sample, payoffs, allowed)
    elif rules.rule == "fourier":
        gap = np.abs(payoffs - central_large(rules, game, sample, tick)).max()
        # Either grid may be off by the estimate, in opposite directions.
        if gap > 2 * (due.error_estimate or 0.0) + allowed:
            problems.append(f"a payoff is {gap:.3g} from the Shapley value on a finer grid")
    return problems


def _replay(rules: Rules, game: Game, sample: Sample, tick: int) -> tuple[Outcome, float]:
    """What honest peers arrive at, and the game's scale."""
    split = split_tick(rules, game, sample, tick)
    pooled = sum(map(split.share, range(split.size)), np.zeros(split.share_length))
    return split.finish(pooled), split.scale


def _pairs(game: Game, sample: Sample) -> Pairs:
    if not isinstance(game, BilateralGame):
        raise TypeError(f"the pairs rule needs a bilateral game, not {type(game).__name__}")
    return Pairs(len(sample.players), *game.pair_values(sample))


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


def _stability_problems(sample: Sample, payoffs: Vector, allowed: float) -> Iterator[str]:
    """The proof from its definition: at some price, nobody would gain more than it is paid."""
    quantity_kwh, price = orders(sample)
    paid = (payoffs > 0) & (quantity_kwh != 0)
    # The bound is convex in the price, and bends only where a member's gain equals its payoff.
    bends = price - np.divide(payoffs, quantity_kwh, out=np.zeros(len(price)), where=paid)
    bound = min(
        np.maximum(np.maximum(quantity_kwh * (price - bend), 0) - payoffs, 0).sum()
        for bend in np.unique(bends)
    )
    if bound > allowed + price_rounding(quantity_kwh, price, payoffs):
        yield f"no price proves the payoffs stable: a coalition may gain up to {bound:.3g}"


def _pairs_problems(pairs: Pairs, sample: Sample, payoffs: Vector, allowed: float) -> Iterator[str]:
    excess = pairs.worth - payoffs[pairs.buyers, None] - payoffs[pairs.sellers]
    if payoffs.min() < -allowed:
        yield f"{sample.players[payoffs.argmin()]} would gain {-payoffs.min():.3g} by leaving"
    elif excess.max(initial=0.0) > allowed:
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        buyer, seller = sample.players[pairs.buyers[row]], sample.players[pairs.sellers[column]]
        yield f"{buyer} and {seller} would gain {excess.max():.3g} by leaving together"
    elif allowed and _steepest_descent(pairs, payoffs / allowed, excess / allowed) > pairs.size:
        yield "another core point is nearer the equal split"


def _steepest_descent(pairs: Pairs, payoffs: Vector, excess: Vector) -> float:
    """How fast a move within the core can near the equal split: 0 only at the nearest point.

    Figures are in units of the tolerance, so a claim binds if it is met by less than 1.
    """
    rows, columns = np.nonzero(excess > -1)
    players = sparse.csr_array(sparse.eye_array(pairs.size))
    result = linprog(
        (payoffs - payoffs.mean()) / _LP_UNIT,
        A_ub=-(players[pairs.buyers[rows]] + players[pairs.sellers[columns]]),
        b_ub=np.zeros(len(rows)),
        A_eq=np.ones((1, pairs.size)),
        b_eq=[0.0],
        bounds=[(0 if payoff < 1 else -1, 1) for payoff in payoffs],
    )
    if not result.success:
        raise RunError("the audit's own linear programme failed")
    return -result.fun * _LP_UNIT
