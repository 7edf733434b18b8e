"""Whether a peer lied in a sealed job. The coordinator and the audit both ask it here.

In a dispute, each peer discloses its mask secret and the signed sums that it took. Its work is
done again from those, and held against what it signed itself. It answers for no sum that follows
a false total, since rounding could then do anything.
"""

from collections.abc import Iterator
from contextlib import suppress

from msgspec.structs import replace

from ..checks.falsehoods import Untruth
from ..checks.working import FALSE, LEAST_UNIT
from ..splits.sealed import SealedSplit
from ..wire.fields import Part
from ..wire.packing import MalformedError
from ..wire.sealed import MAX_SUMS, Disclosure, Masked, SealedJob, SealedReport
from ..wire.signing import SigningKey
from .figures import are_alike
from .masks import MaskKeys
from .statements import Author, common_digest
from .summing import LiedToError, Summing


class Case(Part, frozen=True, eq=False):
    """What one peer said in a dispute. The ledger keeps a liar's as the proof."""

    job: SealedJob
    """The peer's own, with its rules and the coordinator's totals."""
    key: SigningKey
    answer: SealedReport
    """With its disclosure."""
    report: SealedReport | None = None
    """From before the dispute."""
    said: tuple[Masked, ...] = ()
    """What its neighbours say that it sent them. Only what it signed counts."""

    @property
    def author(self) -> Author:
        assert self.job.rules is not None
        return Author(self.job.sample.players[0], common_digest(self.job, self.job.rules))

    @property
    def is_signed(self) -> bool:
        reports = filter(None, (self.answer, self.report))
        return all(self.author.has_reported(report, self.job, self.key) for report in reports)


class Referee:
    def __init__(self, split: SealedSplit) -> None:
        """The split has every row."""
        self._split = split
        self._due = dict(zip(split.sample.players, split.answer.tolist(), strict=True))
        self._unit = max(split.unit, LEAST_UNIT)

    def is_right(self, name: str, report: SealedReport, level: float = FALSE) -> bool:
        return abs(report.payoff - self._due[name]) <= level * self._unit

    def conviction(self, case: Case, name: str) -> tuple[Untruth, Case] | None:
        """The first false thing in it, and the case cut down to that. `name` is today's."""
        return next(self._untruths(case, name), None)

    def _untruths(self, case: Case, name: str) -> Iterator[tuple[Untruth, Case]]:
        """They name no figure: logs are shown to people who may not see a member's."""
        author, bare = case.author, replace(case, report=None, said=())
        if not self.is_right(name, case.answer):
            yield Untruth("report", "reported a payoff that the totals do not give"), bare
        if not (case.job.neighbours and case.answer.disclosure):
            return
        replayed = self._replay(case.job, case.answer.disclosure, author)
        if isinstance(replayed, str):
            yield Untruth("accusation", replayed), bare
            return

        misled_at = self._first_false_total(replayed)
        for said in case.said:
            is_false = said.number <= misled_at and not self._follows(said, replayed)
            if is_false and author.has_signed(said, case.key):
                detail = f"gave a {'total' if said.is_total else 'sum'} that its work does not give"
                yield Untruth("sum", detail), replace(bare, said=(said,))
        if case.report and misled_at == MAX_SUMS:
            due = replayed.payoff
            if due is None or abs(case.report.payoff - due) > FALSE * self._unit:
                untruth = Untruth("report", "reported a payoff that its work does not give")
                yield untruth, replace(bare, report=case.report)

    def _replay(self, job: SealedJob, disclosure: Disclosure, author: Author) -> Summing | str:
        """Or what is wrong with the disclosure."""
        secret = disclosure.mask_secret
        if len(secret) != len(job.mask_key) or (keys := MaskKeys(secret)).key != job.mask_key:
            return "disclosed a secret that is not its mask key's"
        split = self._split.of_row(job.sample)
        summing = Summing(job, split, author.digest, keys, disclosure.found)
        try:
            with suppress(LiedToError):
                summing.advance()
                for heard in disclosure.heard:
                    summing.hear(heard.sender, heard.said)
                    summing.advance()
        except MalformedError:
            return "blamed a neighbour for a sum that the neighbour did not sign"
        return summing

    def _first_false_total(self, replayed: Summing) -> int:
        """`MAX_SUMS` if it took none."""
        for number, ours in enumerate(replayed.totals):
            true = self._split.totals[number]
            if not are_alike(ours.data, true.data, true.grain):
                return number
        return MAX_SUMS

    def _follows(self, said: Masked, replayed: Summing) -> bool:
        due = replayed.said.get((said.number, said.is_total))
        if due is None or said.is_total:
            return due is not None and said.figures == due.figures
        return are_alike(said.figures, due.figures, self._split.totals[said.number].grain)
