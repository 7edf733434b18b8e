"""What is known about one tick: the input of its game."""

from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

# The bounds refuse NaN and infinity on the wire, and leave room to square and add.
LARGEST_NUMBER = 1e150
Finite = Annotated[float, msgspec.Meta(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]


class Sample(msgspec.Struct, frozen=True, eq=False, omit_defaults=True):
    """The players of a tick and their data. Player i is bit i of a coalition's mask.

    | Game              | `columns`                    | `shared`                               |
    |-------------------|------------------------------|----------------------------------------|
    | energy, bilateral | quantity_kwh (load − PV),    | import_price, export_price             |
    |                   | bid, ask                     |                                        |
    | forecast          | forecast (capacity factor)   | observed (likewise), reward, capacity  |
    | a user's own      | the class's `columns`        | the class's `shared_columns`           |
    """

    players: tuple[str, ...]
    columns: dict[str, Vector] = {}
    """One number for each player, under each name."""
    shared: dict[str, Finite] = {}
    """Numbers that hold for the whole tick."""
    table: Vector | None = None
    """Table markets: what the user gave for each coalition, in bitmask order."""
    owner: int | None = None
    """If set, `table` holds only this player's coalitions, indexed by the others' bits."""
    estimated: Vector | None = None
    """How many of each player's readings its grid operator flagged as estimates, if any."""

    @property
    def is_whole(self) -> bool:
        """Whether it holds all that any player's work needs."""
        return self.table is None or len(self.table) == 1 << len(self.players)
