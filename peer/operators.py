"""The paper's update rules. A user's own operator is one more function of a `Step`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..protocol.errors import GameError, InputError
from ..protocol.games.loading import load_object
from ..protocol.rules import Rules
from ..protocol.sample import LARGEST_NUMBER, Vector


@dataclass(slots=True)
class Step:
    """What a peer knows in one round. Vectors have a number for each player of the tick."""

    mixed: Vector
    """y = Σ w_ij x_j, over the peer and its neighbours."""
    previous: Vector
    """x_i, the peer's own proposal before this round."""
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
    """x_i ← (1 − α − αγ)·y + α·proj(y) + αγ·x_i, which for α = 1 and γ = 0 is the projection."""
    y, alpha, pull = step.mixed, step.alpha, step.alpha * step.gamma
    return (1 - alpha - pull) * y + alpha * step.project(y) + pull * step.previous


def step_size(rules: Rules, count: int) -> float:
    """α for this round. The diminishing step starts at α and falls like 1/k."""
    tracking = rules.tracking
    if tracking.step == "diminishing":
        return 1 / (1 / (tracking.alpha or 1.0) + count)
    return tracking.alpha or (0.05 if rules.solution == "shapley" else 1.0)


def load_operator(rules: Rules, folder: Path | None = None) -> Operator:
    """The rules' update. A user's own is a function, or a class whose instances are called."""
    name = rules.tracking.operator
    if name is None:
        return shapley_update if rules.solution == "shapley" else core_update
    found = load_object(name, folder)
    try:
        operator = found() if isinstance(found, type) else found
    except Exception as error:
        raise InputError(f"[tracking] operator: {name}() raised {error!r}") from None
    if not callable(operator):
        raise InputError(f"[tracking] operator: {name} is neither a function nor a callable class")

    def guarded(step: Step) -> Vector:
        try:
            proposal = np.asarray(operator(step), dtype=np.float64)
        except GameError:
            raise
        except Exception as error:
            raise GameError(f"the operator {name} raised {error!r}") from None
        if proposal.shape != step.mixed.shape or not np.abs(proposal).max() <= LARGEST_NUMBER:
            raise GameError(f"the operator {name} must return a finite number for each player")
        return proposal

    return guarded
