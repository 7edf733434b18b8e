"""A market's public rules: all that a peer must know. Each tick records its own."""

import hashlib
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import msgspec

# The sharing rules in `splits` say which of these two there are.
Solution = str
RuleName = str
Method = Literal["exact", "online", "incremental"]
PriceName = Literal["mid", "supply_demand"]
Privacy = Literal["public", "sealed"]
Kind = Literal["value", "cost"]
TopologyName = Literal["ring", "complete", "line", "star", "regular", "random", "edges"]

# A table of 20 players is 8 MiB, and each further player doubles it.
MAX_TABLE_PLAYERS = 20
# In a public market each peer is sent every member's row, so traffic grows with the square.
MAX_MEMBERS = 5_000
# The coordinator holds one connection for each member.
MAX_SEALED_MEMBERS = 100_000
# A peer holds several arrays of about this many numbers while it samples.
MAX_EVALUATIONS = 2_000_000
MAX_ROUNDS = 1_000_000


class Tracking(msgspec.Struct, frozen=True):
    """How the peers get from their own coalitions to a split."""

    method: Method = "exact"
    rounds: int = 1
    alpha: float | None = None
    """Shapley: the step, 0.05 unless given. Core: the relaxation, 1 unless given."""
    gamma: float = 0.0
    """Core: the pull towards the peer's previous proposal."""
    step: Literal["constant", "diminishing"] = "constant"
    operator: str | None = None
    """A user's own update, as `package.module:Name`."""


class Rules(msgspec.Struct, frozen=True):
    game: str
    solution: Solution
    kind: Kind = "value"
    """For a cost game, payoffs are each member's share of the cost."""
    options: dict[str, Any] = {}
    """Keyword arguments of the game's class; plain JSON values."""
    rule: RuleName = "table"
    """How the game is computed, chosen by the market's size."""
    evaluations: int = 20_000
    """The `sampled` rule: coalitions valued in a tick, by all peers together."""
    tracking: Tracking = Tracking()
    # Later fields are left out of the encoding while unset, so that older digests stay the same.
    local_price: float | PriceName | msgspec.UnsetType = msgspec.UNSET
    """Of a kWh, under the rules that have one."""
    privacy: Literal["sealed"] | msgspec.UnsetType = msgspec.UNSET
    """Unset in a public market."""

    @property
    def is_sealed(self) -> bool:
        """Whether each peer is sent its own row only."""
        return self.privacy == "sealed"

    @property
    def sign(self) -> float:
        """Solvers see values only; a cost is a negative value."""
        return -1.0 if self.kind == "cost" else 1.0

    def digest(self) -> bytes:
        return hashlib.sha256(msgspec.json.encode(self, order="sorted")).digest()[:8]

    def differences(self, other: "Rules") -> Iterator[tuple[str, Any, Any]]:
        """Each key on which two sets of rules differ, with our value and theirs."""
        ours, theirs = self._by_key(), other._by_key()
        for key in ours | theirs:
            if ours.get(key) != theirs.get(key):
                yield key, ours.get(key), theirs.get(key)

    def _by_key(self) -> dict[str, Any]:
        keys = msgspec.json.decode(msgspec.json.encode(self))
        keys.setdefault("privacy", "public")
        for section in ("tracking", "options"):
            keys |= {f"{section}.{key}": value for key, value in keys.pop(section).items()}
        return keys


class Network(msgspec.Struct, frozen=True, omit_defaults=True):
    """Who talks to whom. It travels with each tick, so it may change as members come and go."""

    topology: TopologyName = "ring"
    edges: tuple[tuple[str, str], ...] = ()
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0
