"""A peer's place in one job: who is there, whose work it does, and who its neighbours are."""

from functools import cached_property
from typing import Protocol

from msgspec.structs import replace

from ..protocol.checks.statements import Signable, job_digest, signed
from ..protocol.checks.working import Working
from ..protocol.errors import InputError
from ..protocol.games import Game, game_class
from ..protocol.rules import MAX_EVALUATIONS, MAX_MEMBERS, MAX_ROUNDS, MAX_TABLE_PLAYERS, Rules
from ..protocol.sample import Sample, Vector
from ..protocol.solutions.coalitions import players_of
from ..protocol.splits import Split, rule_of
from ..protocol.splits.choice import RULES, suits
from ..protocol.wire.messages import (
    COORDINATOR,
    Claim,
    Claims,
    Failure,
    Gossip,
    Job,
    Message,
    Report,
    Send,
    Share,
)
from ..protocol.wire.packing import MalformedError
from ..protocol.wire.roles import Roles
from ..protocol.wire.signing import Signer

# Retries in a row that bring nothing new, before a peer stops waiting for what it can work out.
STALLS_BEFORE_GOING_ALONE = 4


class JobView(Roles):
    def __init__(self, job: Job, name: str, split: Split) -> None:
        super().__init__(job)
        self.split, self.members = split, job.members
        self.me = self.index[name]
        self.duties = self.duties_of[self.me]
        own = [player for player in self.duties if self.member_of[player] == self.me]
        self.working = Working(split, job.care, own)

    @cached_property
    def shares(self) -> tuple[Share, ...]:
        return tuple(Share(player, self.working.share(player)) for player in self.duties)

    @cached_property
    def digest(self) -> bytes:
        return job_digest(self.job, self.split.rules)

    @property
    def make_up(self) -> float:
        """The factor by which the shares that can be had must grow to add up to v(N)."""
        return self.split.size / len(self.worker_of)

    def owner_of(self, mask: int) -> int:
        """The player for whom we vouch for a coalition: one of ours, if any is in it."""
        return next((player for player in self.duties if mask >> player & 1), players_of(mask)[0])

    def doubt(self, reason: str) -> Send:
        """What the neighbours said fails our check. The coordinator answers with a careful job."""
        return COORDINATOR, Failure(self.job.job, f"{self.job.members[self.me]}: {reason}"[:2_000])

    def spread(self, claims: tuple[Claim, ...]) -> list[Send]:
        """To every neighbour, if there are any to tell of."""
        neighbours = self.graph(self.job.tick)[self.me] if claims else ()
        gossip = Claims(self.job.job, claims)
        return [self.to(other, gossip) for other in neighbours]

    def to(self, member: int, message: Gossip) -> Send:
        return self.job.members[member], message

    def signed(self, to: str, message: Message, signer: Signer) -> Message:
        """Under `exact`, reports are signed, and in a careful job everything."""
        if self.job.brief and isinstance(message, Report):
            message = self._in_brief(message)
        is_exact = self.split.rules.tracking.method == "exact"
        if is_exact and isinstance(message, Signable) and (self.job.care or to == COORDINATOR):
            recipient = None if to == COORDINATOR else self.members.index(to)
            return signed(message, self.me, recipient, self.digest, signer)
        return message

    def _in_brief(self, report: Report) -> Report:
        """Our own part of the answer. Together, the peers' parts hold each payoff once.

        A hash of the rest would not serve, since honest processors differ in the last bits.
        """
        shares = () if self.split.has_dense_shares else report.shares
        return replace(
            report,
            payoffs=report.payoffs[self.duties],
            standard_errors=None,
            shares=tuple(share for share in shares if share.vector.any()),
        )


class Tracker(Protocol):
    """A method's state within one job."""

    progress: int
    """Rises whenever the job gets further; while it stands still, the agent calls `retry`."""

    def receive(self, member: int, message: Gossip) -> None: ...

    def advance(self) -> list[Send]:
        """Act on all that has been received."""
        ...

    def retry(self, now_s: float) -> list[Send]:
        """Repeat or ask for whatever may have been lost."""
        ...


def check_length(vector: Vector, length: int) -> None:
    if len(vector) != length:
        raise MalformedError(f"a vector of {len(vector)} numbers, not {length}")


def check_rules(rules: Rules, described: Rules, size: int) -> None:
    """A job's own rules get the limits of a market file's, and can name no new operator."""
    tracking = rules.tracking
    if tracking.operator not in (None, described.tracking.operator):
        raise InputError("the job names an operator that the description does not")
    if not (1 <= rules.evaluations <= MAX_EVALUATIONS and 1 <= tracking.rounds <= MAX_ROUNDS):
        raise InputError("the job asks for more evaluations or rounds than the limit")
    if not (rules.rule in RULES and suits(rules, size)):
        raise InputError(f"this release cannot settle the job by the rule {rules.rule!r:.80}")


def check_columns(sample: Sample, rules: Rules, game: Game) -> None:
    rule = rule_of(rules)
    columns, shared = {*game.columns, *rule.columns}, {*game.shared_columns, *rule.shared_columns}
    if columns - sample.columns.keys() or shared - sample.shared.keys():
        raise MalformedError("a sample without the game's columns")
    for column in sample.columns.values():
        check_length(column, len(sample.players))


def check_job(job: Job, name: str, rules: Rules, game: Game) -> None:
    members, sample = job.members, job.sample
    size = len(sample.players)
    if len(set(members)) != len(members) or len(members) > MAX_MEMBERS:
        raise MalformedError("repeated members, or too many")
    if any(index >= len(members) for index in job.absent):
        raise MalformedError("an absent member who is no member")
    present = set(members) - {members[index] for index in job.absent}
    if name not in present or present.isdisjoint(sample.players):
        raise MalformedError("a job that is not ours, or that has no player at hand")
    if len(set(sample.players).intersection(members)) != size:
        raise MalformedError("players who are repeated or are no members")
    if rules.is_sealed:
        raise MalformedError("a public job with sealed rules")
    rule = rule_of(rules)
    if rule.needs_table and size > MAX_TABLE_PLAYERS:
        raise MalformedError("too many players for a table")

    check_columns(sample, rules, game)
    if (sample.table is not None) != (game_class(rules.game).subject == "coalitions"):
        raise MalformedError("a sample of another game")
    if sample.table is not None and rule.sees_whole_table:
        check_length(sample.table, 1 << size)
    elif sample.table is not None:
        owner = sample.players.index(name) if name in sample.players else None
        if sample.owner != owner:
            raise MalformedError("another player's coalitions")
        check_length(sample.table, 1 if owner is None else 1 << size - 1)

    if care := job.care:
        shares = size if rule.hides_table else 0
        if (len(care.keys), len(care.shares)) != (len(members), shares):
            raise MalformedError("a careful job without every key, or every share")

    if checkpoint := job.checkpoint:
        check_length(checkpoint.proposal, len(members))
        if checkpoint.memory is not None:
            check_length(checkpoint.memory, len(members))
