"""The paper's update rules. A user's own operator is one more function of a `Step`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..protocol.errors import GameError, InputError
from ..protocol.games.loading import describe, load_object
from ..protocol.rules import Rules
from ..protocol.sample import LARGEST_NUMBER, Vector


@dataclass(slots=True)
class Step:
    """What a peer knows in one round. Vectors have a number for each player of the tick."""

    member: str
    players: tuple[str, ...]
    mixed: Vector
    """y = Σ w_ij x_j, over the peer and its neighbours."""
    own: Vector
    """x_i^k, the peer's proposal going into this round."""
    previous: Vector
    """x_i^(k−1), its proposal going into the round before; at first the same as `own`."""
    marginal: Callable[[], Vector]
    """Gives m̂_i, the peer's marginal-contribution vector."""
    project: Callable[[Vector], Vector]
    """Projects a point on the peer's bounding set."""
    total: float
    """v(N)."""
    alpha: float
    gamma: float
    count: int
    """Rounds made so far, over all ticks."""


Operator = Callable[[Step], Vector]


def shapley_update(step: Step) -> Vector:
    """x_i ← (1 − α)·y + α·m̂_i"""
    return (1 - step.alpha) * step.mixed + step.alpha * step.marginal()


def core_update(step: Step) -> Vector:
    """x_i ← (1 − α − αγ)·y + α·proj(y) + αγ·x_i^(k−1); for α = 1 and γ = 0, the projection."""
    y, alpha, pull = step.mixed, step.alpha, step.alpha * step.gamma
    return (1 - alpha - pull) * y + alpha * step.project(y) + pull * step.previous


def step_size(rules: Rules, count: int) -> float:
    """α for this round. The diminishing step starts at α and falls like 1/k."""
    tracking = rules.tracking
    if tracking.step == "diminishing":
        return 1 / (1 / (tracking.alpha or 1.0) + count)
    return tracking.alpha or (1.0 if rules.solution == "core" else 0.05)


def load_operator(rules: Rules, folder: Path | None = None) -> Operator:
    """The rules' update: the paper's, or the user's own from `folder` or Python's path."""
    name = rules.tracking.operator
    if name is None:
        return core_update if rules.solution == "core" else shapley_update
    return guard_operator(load_object(name, folder), rules)


def guard_operator(found: Any, rules: Rules) -> Operator:
    """A user's function, or a class whose instances are called. Its faults become `GameError`."""
    name = rules.tracking.operator

    # The simulator gives all peers one operator, yet each must have an instance of its own.
    @cache
    def operator_of(member: str | None) -> Any:
        return found() if isinstance(found, type) else found

    try:
        usable = callable(operator_of(None))
    except (Exception, SystemExit) as error:
        raise InputError(f"[tracking] operator: {name}() raised {describe(error)}") from error
    if not usable:
        raise InputError(f"[tracking] operator: {name} is neither a function nor a callable class")

    def guarded(step: Step) -> Vector:
        size = len(step.mixed)
        try:
            returned = operator_of(step.member)(step)
        except GameError:
            raise
        except (Exception, SystemExit) as error:
            # Without our own frame, the place that is named is in the user's code.
            error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next
            raise GameError(f"the operator {name} raised {describe(error)}") from error
        with suppress(TypeError, ValueError):
            proposal = np.asarray(returned).astype(np.float64, casting="same_kind")
            if proposal.shape == (size,) and np.abs(proposal).max() <= LARGEST_NUMBER:
                return proposal
        raise GameError(
            f"the operator {name} returned {returned!r:.80}, not a finite number for each of "
            f"{size} players, of at most {LARGEST_NUMBER:g} in size"
        )

    return guarded
