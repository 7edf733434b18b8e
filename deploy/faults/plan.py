"""What is to go wrong, and when."""

from typing import Literal

import msgspec

from ...protocol.wire.messages import COORDINATOR


class LinkQuality(msgspec.Struct, frozen=True):
    drop: float = 0.0
    """The share of frames lost."""
    burst: float = 1.0
    """The mean number of frames lost in a row; 1 for independent losses."""
    duplicate: float = 0.0
    delay_ms: tuple[float, float] = (0.0, 0.0)
    reorder: float = 0.0
    """The share of frames held back, so that later ones overtake them."""
    sources: frozenset[str] | None = None
    """The links that this describes; None stands for every node."""
    destinations: frozenset[str] | None = None


class Blockage(msgspec.Struct, frozen=True):
    """Nothing gets from these nodes to those."""

    sources: frozenset[str]
    destinations: frozenset[str]


class Outage(msgspec.Struct, frozen=True):
    kind: Literal["crash", "pause", "partition"]
    nodes: tuple[str, ...]
    at_tick: int
    """It strikes just before this tick opens, once all earlier ones are settled."""
    for_s: float | None
    """None: for good."""
    after_s: float = 0.0
    """A delay from then, to strike in the middle of the work."""
    blockages: tuple[Blockage, ...] = ()
    """What a partition blocks."""

    @property
    def duration(self) -> str:
        return "for good" if self.for_s is None else f"for {self.for_s:g} s"


Subterfuge = Literal[
    "contribution", "cut", "sum", "report", "passing", "stories", "replay", "accusation"
]
IN_THE_WORKING = ("contribution", "cut")
"""The others are told on the wire, and only under `exact`."""
_TOLD_AS = {
    "passing": "figures changed in passing",
    "stories": "different stories to different neighbours",
    "replay": "figures replayed from another tick",
}


class Lie(msgspec.Struct, frozen=True):
    node: str
    at_tick: int
    for_ticks: int = 1
    about: Subterfuge = "contribution"
    by: float = 0.1
    """The liar's gain, as a share of the game's scale."""

    @property
    def label(self) -> str:
        return _TOLD_AS.get(self.about, f"a false {self.about}")


class Faults(msgspec.Struct, frozen=True):
    links: tuple[LinkQuality, ...] = ()
    """The last that fits a link describes it."""
    outages: tuple[Outage, ...] = ()
    lies: tuple[Lie, ...] = ()
    seed: int = 0

    def longest_absence_s(self, limit_s: float) -> float:
        """The longest wait for a node that is due back within the limit."""
        ends_s = (o.after_s + o.for_s for o in self.outages if o.for_s is not None)
        return max((end_s for end_s in ends_s if end_s <= limit_s), default=0.0)


def node_label(node: str) -> str:
    return "the coordinator" if node == COORDINATOR else node
