"""The coordinator's own check of one tick, for when the peers' word is not enough."""

from collections.abc import Callable, Iterable
from functools import cached_property

from msgspec.structs import replace

from ...protocol.checks.falsehoods import Judge, Untruth
from ...protocol.checks.statements import MOST_PROOF_BYTES, Proof, Testimony, job_digest
from ...protocol.checks.working import Working
from ...protocol.errors import RunError
from ...protocol.splits import Split
from ...protocol.wire.messages import Care, Job, Report
from ...protocol.wire.packing import pack, unpack, validate
from ..ledger.records import Catch, Tick
from .attempt import Attempt


class Inquiry:
    def __init__(self, tick: Tick, split: Callable[[], Split], caught: Iterable[str]) -> None:
        """Nothing is worked out until it is asked for."""
        self.caught = set(caught)
        """Those who take no further part in this tick."""
        self.failure = ""
        """Why there is no `answer`."""
        self._tick, self._make_split = tick, split

    @cached_property
    def split(self) -> Split:
        return self._make_split()

    @cached_property
    def answer(self) -> Report | None:
        try:
            return self._working.report()
        except Exception as error:
            # As at a peer, whatever a tick's numbers do to a solver ends only that tick.
            self.failure = (str(error) if isinstance(error, RunError) else repr(error))[:2_000]
            return None

    def care(self, keys: tuple[bytes, ...]) -> Care | None:
        if not self.split.rule.hides_table:
            return Care(keys)
        if self.answer is None:
            return None
        shares = tuple(map(self._working.share, range(self.split.size)))
        return Care(keys, shares, self.answer.claims, self.answer.scale)

    def right_ones(self, attempt: Attempt) -> set[str]:
        """Who has reported the answer. Ask only if there is one."""
        judge, index = Judge(self._working, attempt.roles, b""), attempt.roles.index
        return {name for name, one in attempt.reports.items() if judge.is_right(index[name], one)}

    def examine(self, attempt: Attempt) -> list[Catch]:
        """Whom the reports convict that have come since the last look."""
        fresh, attempt.unexamined = sorted(attempt.unexamined), set()
        if not fresh or self.answer is None:
            return []
        job = self._as_received(attempt.job)
        assert job.rules is not None
        digest = job_digest(job, job.rules)
        judge = Judge(self._working, attempt.roles, digest)
        found: list[tuple[Testimony, Untruth]] = []
        for name in fresh:
            author, report = attempt.roles.index[name], attempt.reports[name]
            statement = Testimony(author, None, report)
            untruth = judge.untruth(statement) if attempt.keys[name] else judge.false_share(report)
            if untruth:
                found.append((statement, untruth))
            if accused := judge.upheld(author, report):
                found.append(accused)

        catches = []
        for statement, untruth in found:
            if (name := job.members[statement.author]) not in self.caught:
                self.caught.add(name)
                key, tick = attempt.keys[name], self._tick
                is_small = len(pack(statement.message)) <= MOST_PROOF_BYTES
                is_proof = is_small and statement.is_signed_by(key, digest)
                proof = pack(Proof(job, key, *_bare(statement))) if is_proof else b""
                catches.append(Catch(tick.number, tick.version, name, *untruth, proof))
        return catches

    @cached_property
    def _working(self) -> Working:
        return Working(self.split)

    def _as_received(self, job: Job) -> Job:
        """Through the codec, which may turn a whole number into a float."""
        sample = replace(job.sample, table=None)
        return validate(unpack(pack(replace(job, sample=sample, rules=self._tick.rules))), Job)


def _bare(statement: Testimony) -> Testimony:
    """Without the bulky parts of a report that no signature covers."""
    if not isinstance(report := statement.message, Report):
        return statement
    bare = replace(report, receipts=(), standard_errors=None, checkpoint=None, silent=())
    return statement._replace(message=bare)
