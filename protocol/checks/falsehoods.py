"""Whether a statement is false. The accuser, the coordinator and the audit all ask it here.

A statement is judged only by what an honest author would have worked out for itself. In a quick
job gossip is passed on unchecked, so none of it is signed or judged. In a careful job a peer
passes on its own figures in place of those that it was told, and answers for them all.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from ..sample import Vector
from ..solutions.coalitions import players_of
from ..wire.messages import Claim, Claims, Report, Share, Shares, Sum
from ..wire.roles import Roles
from .statements import Testimony
from .working import FALSE, Working

Falsehood = Literal["share", "sum", "claim", "report", "accusation"]

# Of a vector's largest entry: a share need not be money, and rounds by its own size.
_OWN_SIZE = 1e-4


class Untruth(NamedTuple):
    about: Falsehood
    detail: str


class Judge:
    def __init__(self, working: Working, roles: Roles, digest: bytes, level: float = FALSE) -> None:
        self._working, self._roles, self._digest, self._level = working, roles, digest, level
        self._split, self._job = working.split, roles.job

    def untruth(self, statement: Testimony) -> Untruth | None:
        """The first false thing in it."""
        return next(self._untruths(statement), None)

    def false_share(self, report: Report) -> Untruth | None:
        """All that a peer of the first release answers for, as it checks nothing."""
        return next(self._false_shares(report.shares), None)

    def upheld(self, accuser: int, report: Report) -> tuple[Testimony, Untruth] | None:
        """What a report accuses another peer of saying, if it signed that and it is false."""
        care, accusation = self._job.care, report.accusation
        if not (care and accusation and accusation.author in self._roles.present):
            return None
        statement = Testimony(accusation.author, accuser, accusation.said)
        if not statement.is_signed_by(care.keys[accusation.author], self._digest):
            return None
        untruth = self.untruth(statement)
        return untruth and (statement, untruth)

    def is_right(self, author: int, report: Report) -> bool:
        return next(self._wrong_answer(author, report), None) is None

    def _untruths(self, statement: Testimony) -> Iterator[Untruth]:
        author, recipient, message = statement
        match message:
            case Shares():
                yield from self._false_shares(message.shares)
            case Sum() if message.vector is not None and recipient is not None:
                players = self._roles.summed(author, recipient)
                if players is None:
                    yield Untruth("sum", "sent a sum to a member who is not next to it in the tree")
                elif off := self._gap(message.vector, self._working.sum_of(players)):
                    yield Untruth("sum", f"gave a sum of {len(players):,} share(s) {off}")
            case Claims():
                yield from self._false_claims(message.claims)
            case Report():
                yield from self._false_report(author, message)

    def _false_report(self, author: int, report: Report) -> Iterator[Untruth]:
        yield from self._false_shares(report.shares)
        claims, is_careful = report.claims, self._job.care is not None
        if self._split.rule.hides_table and not is_careful:
            own = sum(1 << p for p, member in enumerate(self._roles.member_of) if member == author)
            claims = tuple(claim for claim in claims if claim.mask & own)
        yield from self._false_claims(claims)
        if is_careful or self._split.checked_by_peers:
            yield from self._wrong_answer(author, report)
        if report.accusation and not self.upheld(author, report):
            accused = report.accusation.author
            name = self._job.members[accused] if accused < len(self._job.members) else "a stranger"
            yield Untruth("accusation", f"accused {name}, who signed nothing false")

    def _false_shares(self, shares: tuple[Share, ...]) -> Iterator[Untruth]:
        players = self._job.sample.players
        for share in shares:
            if share.player >= len(players):
                yield Untruth("share", "gave a share for somebody who did not play")
            elif off := self._gap(share.vector, self._working.share(share.player)):
                yield Untruth("share", f"gave a share for {players[share.player]} {off}")

    def _false_claims(self, claims: tuple[Claim, ...]) -> Iterator[Untruth]:
        split, working = self._split, self._working
        for claim in claims:
            if not (split.bargains and claim.mask < (1 << split.size) - 1):
                yield Untruth("claim", "made a claim for a group that has none")
                continue
            players, allowed = players_of(claim.mask), self._level * working.unit
            names = "+".join(self._job.sample.players[player] for player in players)
            claimed = f"claimed {self._money(claim.value)} for {names}"
            if (due := working.claim_value(claim.mask)) is None:
                # We cannot look it up, but the right answer meets every true claim.
                paid = working.point.payoffs[players].sum() + working.point.epsilon
                if claim.value > paid + allowed:
                    yield Untruth("claim", f"{claimed}, which the right answer does not meet")
            elif abs(claim.value - due) > allowed:
                yield Untruth("claim", f"{claimed}, whose {split.rules.kind} is {self._money(due)}")

    def _wrong_answer(self, author: int, report: Report) -> Iterator[Untruth]:
        payoffs, epsilon, _ = self._working.point
        names, allowed = self._job.sample.players, self._level * self._working.unit
        # Not by `job.brief`: no signature covers that, so it could be changed to frame a peer.
        if len(report.payoffs) == len(duties := self._roles.duties_of[author]):
            payoffs, names = payoffs[duties], [names[player] for player in duties]
        if len(report.payoffs) != len(payoffs):
            yield Untruth("report", "reported payoffs for other players")
        elif (gaps := np.abs(report.payoffs - payoffs)).max(initial=0.0) > allowed:
            worst = int(gaps.argmax())
            name, stated = names[worst], self._money(report.payoffs[worst])
            due = self._money(payoffs[worst])
            yield Untruth("report", f"reported {stated} for {name}, who is due {due}")
        elif abs(report.epsilon - epsilon) > allowed:
            yield Untruth("report", f"reported an ε of {report.epsilon:.10g}, not {epsilon:.10g}")

    def _gap(self, stated: Vector, due: Vector) -> str:
        """Entries past the players' are estimates of error, or hints, and move no money."""
        if stated.shape != due.shape:
            return "of the wrong length"
        size = self._split.size
        gap = np.abs(stated[:size] - due[:size]).max(initial=0.0)
        unit = max(self._working.unit, _OWN_SIZE * np.abs(due[:size]).max(initial=0.0))
        return f"that is off by {gap:.3g}" if gap > self._level * unit else ""

    def _money(self, value: float) -> str:
        return f"{self._split.rules.sign * value + 0:.10g}"
