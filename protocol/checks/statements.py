"""Signing what a peer says about a job, so that a third party can see who said it.

A signature covers the job's data, rules and members, the author and the recipient. So no statement
can be passed off as being about another job, or as a sum for another branch of the tree. Fields
are listed one by one, since a later release may add some that this one would not see.
"""

import hashlib
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from ..rules import Rules
from ..sample import Vector
from ..wire.fields import Count, Part
from ..wire.messages import Claim, Claims, Job, Report, Share, Shares, Sum
from ..wire.packing import pack
from ..wire.signing import Signer, SigningKey, is_signed

Signable = Shares | Sum | Claims | Report
S = TypeVar("S", bound=Signable)

MOST_ACCUSED_BYTES = 256 << 10
"""Far more than any true message. A larger one could swell its accuser's report past a frame."""
MOST_PROOF_BYTES = 4 * MOST_ACCUSED_BYTES
"""A liar must not be able to fill the disk with proof against itself."""

_PURPOSE = "statement"


class Testimony(NamedTuple):
    """Authors and recipients are indices of the job's members."""

    author: int
    recipient: int | None
    """None for the coordinator."""
    message: Signable

    def is_signed_by(self, key: bytes, digest: bytes) -> bool:
        return is_signed(key, _PURPOSE, _body(self, digest), self.message.signature)


class Proof(Part, frozen=True, eq=False):
    """A false statement, with all that its signature covers."""

    job: Job
    """With its rules, and without a table."""
    key: SigningKey
    author: Count
    recipient: Count | None
    message: Signable

    @property
    def statement(self) -> Testimony:
        return Testimony(self.author, self.recipient, self.message)


def job_digest(job: Job, rules: Rules) -> bytes:
    """The same at every peer. So it leaves out a table, of which each sees another half."""
    sample, care, network = job.sample, job.care, job.network
    facts = (
        (rules.digest(), job.job, job.tick, job.members, job.absent),
        (network.topology, network.edges, network.seed),
        (sample.players, sorted(sample.columns.items()), sample.estimated),
        [(name, float(figure)) for name, figure in sorted(sample.shared.items())],
        care and (care.keys, care.shares, _claims(care.claims), float(care.unit)),
    )
    return hashlib.sha256(pack(facts)).digest()


def signed(message: S, author: int, recipient: int | None, digest: bytes, signer: Signer) -> S:
    body = _body(Testimony(author, recipient, message), digest)
    return replace(message, signature=signer.sign(_PURPOSE, body))


def _body(statement: Testimony, digest: bytes) -> bytes:
    return pack((digest, statement.author, statement.recipient, _figures(statement.message)))


def _figures(message: Signable) -> tuple[Any, ...]:
    match message:
        case Shares():
            return "shares", _shares(message.shares)
        case Sum():
            return "sum", message.vector
        case Claims():
            return "claims", _claims(message.claims)
        case Report():
            accused = message.accusation
            charge = accused and (accused.author, _figures(accused.said), accused.said.signature)
            answer = message.payoffs, float(message.epsilon)
            return "report", answer, _shares(message.shares), _claims(message.claims), charge


def _shares(shares: tuple[Share, ...]) -> list[tuple[int, Vector]]:
    return [(share.player, share.vector) for share in shares]


def _claims(claims: tuple[Claim, ...]) -> list[tuple[int, float, int]]:
    return [(claim.mask, float(claim.value), claim.owner) for claim in claims]
