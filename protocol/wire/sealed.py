"""The messages of a sealed job. None holds anything of another member that is not masked."""

from typing import Annotated

import msgspec

from ..rules import Rules
from ..sample import Finite, Sample
from .fields import Count, Part, Tagged
from .signing import Signature, SigningKey

MAX_SUMS = 4
MAX_NEIGHBOURS = 32
"""In a market's graph."""
MOST_JOINED = 4 * MAX_NEIGHBOURS
"""In a job, where members join hands across the absent."""

MaskKey = Annotated[bytes, msgspec.Meta(max_length=32)]
"""Either half of an X25519 key."""
Seed = Annotated[bytes, msgspec.Meta(max_length=32)]
Figures = Annotated[bytes, msgspec.Meta(max_length=128 << 10)]
"""One sum, as `sealed.figures` writes it."""
EachSum = Annotated[tuple[Figures, ...], msgspec.Meta(max_length=MAX_SUMS)]


class Neighbour(Part, frozen=True, array_like=True):
    name: str
    mask_key: MaskKey
    signing_key: SigningKey
    is_child: bool
    """In the tree up which sums go."""


class SealedJob(Tagged, frozen=True):
    """One peer's part in a job. The fields up to `fingerprints` are the same for all."""

    job: Count
    tick: Count
    version: Count
    time_us: int
    length_us: Count
    salt: Seed
    """Drawn for this job, so that no mask is ever used twice."""
    fingerprints: EachSum
    """A hash of each total as the coordinator finds it; empty where machines may round apart."""
    sample: Sample
    """The peer's own row."""
    mask_key: MaskKey
    """The peer's own. Once it has restarted, the job is not for it."""
    neighbours: Annotated[tuple[Neighbour, ...], msgspec.Meta(max_length=MOST_JOINED)] = ()
    parent: str = ""
    """Empty at the root."""
    seed: Seed = b""
    """Of a mask that the peer shares with the coordinator, if that stands in for anybody."""
    stand_in: EachSum = ()
    """For the root: the coordinator's own masked terms."""
    totals: EachSum | None = None
    """The coordinator's, if the peers cannot be left to find them. A job that comes again with
    these is in dispute: the peer stops summing, and discloses what it was sent."""
    rules: Rules | None = None
    """The tick's own, if they are not the description's."""


class Masked(Tagged, frozen=True):
    """From a child, its subtree's masked terms; from the parent, the total."""

    job: Count
    number: Annotated[int, msgspec.Meta(ge=0, lt=MAX_SUMS)]
    """Of the sum."""
    figures: Figures = b""
    is_total: bool = False
    again: bool = False
    """The sender lacks this sum from us, and sends none of its own."""
    signature: Signature = b""


class Heard(Part, frozen=True, array_like=True):
    sender: str
    said: Masked


class Disclosure(Part, frozen=True, eq=False):
    """All that the coordinator needs to do a peer's work again."""

    mask_secret: MaskKey
    heard: Annotated[tuple[Heard, ...], msgspec.Meta(max_length=MOST_JOINED * MAX_SUMS)]
    found: EachSum = ()
    """The root's totals. Later masks hang on their last bits, which another machine may not get."""


class SealedReport(Tagged, frozen=True):
    job: Count
    payoff: Finite
    disclosure: Disclosure | None = None
    """With it, the payoff came from the coordinator's totals."""
    signature: Signature = b""
