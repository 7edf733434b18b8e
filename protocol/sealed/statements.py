"""Signing what a peer says in a sealed job. Fields are listed one by one, as in a public job."""

import hashlib
from typing import NamedTuple

from msgspec.structs import replace

from ..rules import Rules
from ..wire.packing import pack
from ..wire.sealed import Masked, SealedJob, SealedReport
from ..wire.signing import Signer, is_signed

_PURPOSE = "sealed statement"


class Author(NamedTuple):
    """One peer, in one job."""

    name: str
    digest: bytes
    """The job's `common_digest`."""

    def signed(self, said: Masked, signer: Signer) -> Masked:
        return replace(said, signature=signer.sign(_PURPOSE, self._body(said)))

    def has_signed(self, said: Masked, key: bytes) -> bool:
        return is_signed(key, _PURPOSE, self._body(said), said.signature)

    def signed_report(self, report: SealedReport, job: SealedJob, signer: Signer) -> SealedReport:
        return replace(report, signature=signer.sign(_PURPOSE, self._report_body(report, job)))

    def has_reported(self, report: SealedReport, job: SealedJob, key: bytes) -> bool:
        return is_signed(key, _PURPOSE, self._report_body(report, job), report.signature)

    def _body(self, said: Masked) -> bytes:
        return pack((self.digest, self.name, "masked", _figures(said)))

    def _report_body(self, report: SealedReport, job: SealedJob) -> bytes:
        """It covers the peer's own part of the job, so that nobody can say that it had another."""
        row = sorted(job.sample.columns.items())
        neighbours = [(n.name, n.mask_key, n.signing_key, n.is_child) for n in job.neighbours]
        part = row, job.mask_key, neighbours, job.parent, job.seed, job.stand_in
        disclosed = None
        if disclosure := report.disclosure:
            heard = [(h.sender, _figures(h.said), h.said.signature) for h in disclosure.heard]
            disclosed = job.totals, disclosure.mask_secret, heard, disclosure.found
        return pack((self.digest, self.name, "report", part, float(report.payoff), disclosed))


def common_digest(job: SealedJob, rules: Rules) -> bytes:
    """The same at every peer. Masks cancel only between peers who were told the same."""
    facts = (
        (rules.digest(), job.job, job.tick, job.version, job.time_us, job.length_us, job.salt),
        [(name, float(figure)) for name, figure in sorted(job.sample.shared.items())],
        job.fingerprints,
        bool(job.seed),
    )
    return fingerprint(pack(facts))


def fingerprint(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _figures(said: Masked) -> tuple[int, bool, bytes]:
    return said.number, said.is_total, said.figures
