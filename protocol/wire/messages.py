"""Every message on the wire. docs/wire.md says when each is sent.

The unit of work is a job: one attempt at one tick, by a fixed set of peers on a fixed graph. When
a peer comes or goes, the coordinator withdraws the job and issues another, so nothing inside a
job has to cope with a change of membership or with a peer that has forgotten what it said.
"""

from typing import Annotated

import msgspec

from ..rules import Network, Rules
from ..sample import Finite, Sample, Vector
from .fields import Count, Part, Seconds, Tagged, Text
from .receipts import ReceiptMessage
from .sealed import Masked, MaskKey, SealedJob, SealedReport
from .signing import Signature, SigningKey

# No member can have this name, since an empty name is refused.
COORDINATOR = ""
ERA_SHIFT = 40
JOB_RULES = "rules"
"""The feature of following the rules that a job brings."""


class Claim(Part, frozen=True, array_like=True):
    """A coalition's value, and the player whose peer vouches for it."""

    mask: Annotated[int, msgspec.Meta(ge=1)]
    value: Finite
    owner: Count


class Share(Part, frozen=True, eq=False, array_like=True):
    player: Count
    vector: Vector


class Handover(Part, frozen=True, array_like=True):
    """Which peer handed over a player's share, and what it held: the audit's trail."""

    player: Count
    via: Count
    checksum: Count


class Checkpoint(Part, frozen=True, eq=False):
    """A tracking peer's whole state between ticks, over the job's members."""

    proposal: Vector
    memory: Vector | None = None
    """The proposal before it, or under `incremental` the last marginal vector."""
    steps: Count = 0


class Contact(Part, frozen=True, array_like=True):
    name: str
    key: Text
    address: Text
    """Empty for a peer that is unknown so far, or that only dials out."""


# Peer to neighbour. With `again`, the sender is stuck and asks for what it lacks. Only in a
# careful job is there a `signature`.


class Shares(Tagged, frozen=True):
    job: Count
    held: Count = 0
    """With `again`: the players whose shares the sender holds, as a mask."""
    shares: tuple[Share, ...] = ()
    again: bool = False
    signature: Signature = b""


class Sum(Tagged, frozen=True):
    """From a child in the spanning tree, its subtree's shares; from the parent, all of them."""

    job: Count
    vector: Vector | None = None
    again: bool = False
    signature: Signature = b""


class Claims(Tagged, frozen=True):
    job: Count
    claims: tuple[Claim, ...]
    signature: Signature = b""


class Proposal(Tagged, frozen=True):
    job: Count
    round: Count
    vector: Vector
    again: bool = False


# Peer to coordinator.


class Hello(Tagged, frozen=True):
    """A peer's heartbeat."""

    incarnation: Count
    """Changes when the peer restarts."""
    address: Text = ""
    directory: Count = 0
    unanswered: Count = 0
    """Heartbeats since the peer last heard the coordinator; it shows a one-way partition."""
    dropped: Count = 0
    busy: bool = False
    """The peer has got further with a job since its last heartbeat, or is computing now."""
    features: Annotated[tuple[Text, ...], msgspec.Meta(max_length=64)] = ()
    """What it can do that the first release could not."""
    signing_key: SigningKey = b""
    """A peer that gives one checks its answers, signs its reports and takes careful jobs."""
    mask_key: MaskKey = b""
    """A peer that gives one takes sealed jobs. It is drawn anew when the peer starts."""


class Ask(Tagged, frozen=True):
    """Jobs on the agenda that never arrived."""

    jobs: tuple[Count, ...]


class Accusation(Part, frozen=True, eq=False):
    """A signed message that the reporting peer was sent, and holds to be false."""

    author: Count
    said: Shares | Sum | Claims


class Report(Tagged, frozen=True):
    """A peer's answer to a job, with the work behind it. The highest `version` counts."""

    job: Count
    version: Count
    payoffs: Vector
    """Of all players or, in a brief report, of those whose work the peer did."""
    scale: Finite = 0.0
    """What a test of agreement is relative to."""
    epsilon: Finite = 0.0
    standard_errors: Vector | None = None
    error_estimate: Finite | None = None
    shares: tuple[Share, ...] = ()
    claims: tuple[Claim, ...] = ()
    receipts: tuple[Handover, ...] = ()
    """Only the first release sends these. The audit reads them in its ledgers."""
    checkpoint: Checkpoint | None = None
    silent: tuple[Count, ...] = ()
    """Members whose proposal missed a round."""
    accusation: Accusation | None = None
    signature: Signature = b""


class Failure(Tagged, frozen=True):
    job: Count
    reason: Text
    is_doubt: bool = False
    """In a sealed job: the peer is sound, and was lied to."""


# Coordinator to peer.


class Directory(Tagged, frozen=True):
    version: Count
    contacts: tuple[Contact, ...]


class Care(Part, frozen=True, eq=False):
    """What makes a job careful. No peer of a table market can work the tick out, so there the
    coordinator adds its own figures: every share, the claims that bind, and the tolerances' unit.
    """

    keys: tuple[SigningKey, ...]
    """Of the job's members; empty for the absent."""
    shares: tuple[Vector, ...] = ()
    claims: tuple[Claim, ...] = ()
    unit: Finite = 0.0


class Job(Tagged, frozen=True):
    job: Count
    """Rises with every job. Its high bits are the era, which a restarted coordinator draws anew."""
    tick: Count
    members: tuple[str, ...]
    sample: Sample
    network: Network
    round_s: Seconds
    """How long a tracking peer waits for a neighbour's proposal."""
    absent: tuple[Count, ...] = ()
    """Members who take no part, as indices of `members`."""
    checkpoint: Checkpoint | None = None
    rules: Rules | None = None
    """The tick's own, if they are not the description's. Only for a peer with `JOB_RULES`."""
    care: Care | None = None
    version: Count = 0
    """Of the tick's data. It rises with each revision."""
    brief: bool = False
    """Brief reports will do. A peer that does not know this field reports in full."""


class Agenda(Tagged, frozen=True):
    """A peer's open jobs. Any other job below `horizon` is over."""

    horizon: Count
    jobs: tuple[Count, ...]
    beat_s: Seconds


class Refusal(Tagged, frozen=True):
    reason: Text
    member: str
    """The name that the refused peer gave."""
    rules: Rules | None = None


Gossip = Shares | Sum | Claims | Proposal | Masked
ToCoordinator = Hello | Ask | Report | SealedReport | Failure
ToPeer = Directory | Job | SealedJob | Agenda | Refusal
Message = ToCoordinator | ToPeer | Gossip | ReceiptMessage
Send = tuple[str, Message]
