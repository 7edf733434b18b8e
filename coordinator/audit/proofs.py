"""The proofs by which the coordinator named liars, each tried again."""

import numpy as np
from msgspec.structs import replace

from ...protocol.checks.falsehoods import Judge
from ...protocol.checks.statements import Proof, job_digest
from ...protocol.sample import Sample
from ...protocol.sealed.disputes import Case, Referee
from ...protocol.sealed.figures import are_alike
from ...protocol.splits.sealed import SealedSplit
from ...protocol.wire.packing import MalformedError, unpack, validate
from ...protocol.wire.roles import Roles
from ..ledger.records import Catch, Tick
from ..ledger.renames import Renames
from .truth import Truth


def flaw(catch: Catch, tick: Tick, truth: Truth, renames: Renames) -> str | None:
    """Why the stored proof does not show that this member lied about this tick."""
    if isinstance(truth.working.split, SealedSplit):
        return _sealed_flaw(catch, tick, truth.working.split, renames)
    try:
        proof = validate(unpack(catch.proof), Proof)
    except (MalformedError, TypeError):
        return "cannot be read"
    job = proof.job
    if not (
        job.rules
        and (job.tick, renames.names(job.members)) == (tick.number, tick.members)
        and renames.rules(job.rules) == tick.rules
        and _is_same(renames.sample(job.sample), truth.sample)
    ):
        return "is about other data than the ledger holds"
    if tick.members[proof.author : proof.author + 1] != (catch.member,):
        return "is about somebody else"
    digest = job_digest(job, job.rules)
    if not proof.statement.is_signed_by(proof.key, digest):
        return "is not signed by the key that it gives"
    whole = replace(job, sample=replace(job.sample, table=truth.sample.table))
    try:
        untruth = Judge(truth.working, Roles(whole), digest).untruth(proof.statement)
    except (IndexError, ZeroDivisionError):
        return "is about a job that cannot have been run"
    return None if untruth else "shows nothing false"


def _sealed_flaw(catch: Catch, tick: Tick, split: SealedSplit, renames: Renames) -> str | None:
    try:
        case = validate(unpack(catch.proof), Case)
    except (MalformedError, TypeError):
        return "cannot be read"
    job, row = case.job, renames.sample(case.job.sample)
    if row.players != (catch.member,) or catch.member not in split.sample.players:
        return "is about somebody else"
    given = zip(job.totals or (), split.totals, strict=False)
    if not (
        job.rules
        and (job.tick, renames.rules(job.rules)) == (tick.number, tick.rules)
        and _is_same(row, split.row(split.sample.players.index(catch.member)))
        and len(job.totals or ()) == len(job.fingerprints) == len(split.totals)
        and all(are_alike(data, true.data, true.grain) for data, true in given)
    ):
        return "is about other data than the ledger holds"
    if not (case.answer.disclosure and case.is_signed):
        return "is not signed by the key that it gives"
    try:
        return None if Referee(split).conviction(case, catch.member) else "shows nothing false"
    except (LookupError, ValueError):
        return "is about a job that cannot have been run"


def _is_same(one: Sample, other: Sample) -> bool:
    return (
        (one.players, one.shared) == (other.players, other.shared)
        and one.columns.keys() == other.columns.keys()
        and all(np.array_equal(one.columns[name], other.columns[name]) for name in one.columns)
    )
