"""The core's constraints, as peers hold and exchange them."""

from typing import NamedTuple, Protocol

from ..sample import Vector


class Cut(NamedTuple):
    """A coalition's claim: x(S) ≥ value − ε."""

    mask: int
    value: float


class CorePoint(NamedTuple):
    payoffs: Vector
    epsilon: float
    """The least ε ≥ 0 at which the claims can all be met; 0 unless the core is empty."""
    binding: tuple[Cut, ...]
    """Claims that alone lead to the same ε and the same point."""


class BoundingSet(Protocol):
    """The claims of some proper coalitions, too many to list."""

    def violated(self, payoffs: Vector, slack: float, limit: int) -> list[Cut]:
        """Up to `limit` of the claims with x(S) < v(S) − slack, the worst among them."""
        ...
