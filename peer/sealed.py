"""A peer's part in a sealed job: it sums with its neighbours, and reports its own payoff."""

from ..protocol.games import Game
from ..protocol.rules import Rules
from ..protocol.sealed.masks import MaskKeys
from ..protocol.sealed.statements import Author, common_digest
from ..protocol.sealed.summing import LiedToError, Summing, given_totals, own_payoff
from ..protocol.splits import Split
from ..protocol.splits.sealed import SealedSplit, Total
from ..protocol.wire.messages import COORDINATOR, Failure, Gossip, Message, Send
from ..protocol.wire.packing import MalformedError
from ..protocol.wire.sealed import Disclosure, Masked, SealedJob, SealedReport
from ..protocol.wire.signing import Signer
from .job import check_columns

# A lone neighbour would know all of a peer's masks.
FEWEST_NEIGHBOURS = 2


class SealedView:
    def __init__(self, job: SealedJob, split: Split) -> None:
        assert isinstance(split, SealedSplit)
        self.job, self.split = job, split
        self.author = Author(job.sample.players[0], common_digest(job, split.rules))
        self.members = tuple(neighbour.name for neighbour in job.neighbours)
        """All that it knows of."""
        self.totals: list[Total] = []
        """Those that it has so far."""
        self._last_signed: tuple[Masked, Masked] | None = None

    def signed(self, to: str, message: Message, signer: Signer) -> Message:
        if isinstance(message, SealedReport):
            return self.author.signed_report(message, self.job, signer)
        if not isinstance(message, Masked) or message.again:
            return message
        # All children get the same total.
        if self._last_signed is None or self._last_signed[0] is not message:
            self._last_signed = message, self.author.signed(message, signer)
        return self._last_signed[1]


class SealedTracker:
    def __init__(self, view: SealedView, keys: MaskKeys) -> None:
        self._view, self._keys = view, keys
        self._summing = Summing(view.job, view.split, view.author.digest, keys)
        view.totals = self._summing.totals
        self._told = 0
        self._asked: set[tuple[str, int]] = set()
        self._verdict: SealedReport | Failure | None = None
        self.progress = 0

    @property
    def _is_disclosed(self) -> bool:
        return isinstance(self._verdict, SealedReport) and self._verdict.disclosure is not None

    def receive(self, member: int, message: Gossip) -> None:
        if not isinstance(message, Masked):
            raise MalformedError("a public message in a sealed job")
        if message.again:
            self._asked.add((self._view.members[member], message.number))
        elif self._verdict is None:
            self._summing.hear(self._view.members[member], message)

    def advance(self) -> list[Send]:
        totals, before = self._view.job.totals, self._verdict
        if totals is not None and not self._is_disclosed:
            self._verdict = self._disclosure(totals)
        elif self._verdict is None:
            self._verdict = self._sum()
        # What it said after a disclosure would not follow from that.
        sends = [] if self._is_disclosed else self._to_neighbours()
        if self._verdict is not before:
            sends += self.retry(0.0)
        self.progress = len(self._summing.heard) + bool(self._verdict) + self._is_disclosed
        return sends

    def retry(self, now_s: float) -> list[Send]:
        if self._verdict:
            return [(COORDINATOR, self._verdict)]
        asking = Masked(self._view.job.job, len(self._summing.totals), again=True)
        return [(name, asking) for name in self._summing.awaited]

    def _sum(self) -> SealedReport | Failure | None:
        view, summing = self._view, self._summing
        try:
            summing.advance()
        except LiedToError as error:
            return Failure(view.job.job, f"{view.author.name}: {error}"[:2_000], is_doubt=True)
        return None if summing.payoff is None else SealedReport(view.job.job, summing.payoff)

    def _to_neighbours(self) -> list[Send]:
        """What is new, and what they have asked for again."""
        said, parent = self._summing.said, self._view.job.parent
        due = [
            (name, number)
            for number, is_total in list(said)[self._told :]
            for name in (self._summing.children if is_total else [parent])
        ]
        due += sorted(self._asked.difference(due))
        self._told, self._asked = len(said), set()
        in_tree = {parent, *self._summing.children}
        return [
            (name, message)
            for name, number in due
            if name in in_tree and (message := said.get((number, name != parent)))
        ]

    def _disclosure(self, given: tuple[bytes, ...]) -> SealedReport:
        view = self._view
        view.totals = given_totals(view.split, given)
        secret = self._keys.secret if view.members else b""
        found = () if view.job.parent else tuple(total.data for total in self._summing.totals)
        disclosure = Disclosure(secret, tuple(self._summing.heard.values()), found)
        return SealedReport(view.job.job, own_payoff(view.split, view.totals), disclosure)


def check_sealed_job(job: SealedJob, name: str, rules: Rules, game: Game) -> None:
    if job.sample.players != (name,) or not rules.is_sealed:
        raise MalformedError("a sealed job with another's row, or with public rules")
    check_columns(job.sample, rules, game)
    names = [neighbour.name for neighbour in job.neighbours]
    if len({name, COORDINATOR, *names}) != len(names) + 2 or job.parent not in ("", *names):
        raise MalformedError("neighbours who are repeated, or a parent who is none of them")
    if job.totals is None and len(names) < FEWEST_NEIGHBOURS:
        raise MalformedError("too few neighbours to hide among")
