"""The audit itself: every revision of every tick, through every check."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from ...protocol.errors import GameError
from ...protocol.games import Game
from ...protocol.sample import Vector
from ...protocol.splits import rule_of
from ...protocol.wire.packing import MalformedError
from ..ledger.reader import Ledger
from ..ledger.records import Reports, Settlement, Tick
from .bookkeeping import ROUNDING, undue_payments, unreadable_entries, wrong_facts, wrong_totals
from .findings import AuditResult, Fault, Finding
from .lies import lies
from .truth import Truth, sample_defect

TOLERANCE = 1e-6
"""How far a final exact payoff may be from the central one, as a part of |v(N)|."""


def audit_ledger(
    ledger: Ledger, game: Game, on_tick: Callable[[], object] = lambda: None
) -> AuditResult:
    """Check a ledger against its own samples. `on_tick` is called after each, to show progress."""
    audit = _Audit(ledger, game)
    numbers = sorted(ledger.calendar()[0])
    for before, number in pairwise([-1, *numbers]):
        if number > before + 1:
            cause = f"the data of {number - before - 1:,} tick(s) from here on is gone"
            audit.result.findings.append(Finding(before + 1, cause))
    for tick in ledger.ticks():
        try:
            audit.check(tick)
        except GameError as error:
            raise GameError(f"tick {tick.number}: {error}") from error
        on_tick()
    return audit.result


class _Audit:
    def __init__(self, ledger: Ledger, game: Game) -> None:
        self.result = AuditResult()
        self._ledger, self._game, self._rules = ledger, game, ledger.rules
        self._exact = ledger.rules.tracking.method == "exact"

    def check(self, tick: Tick) -> None:
        revisions = self._ledger.revisions(tick.number)
        self._count(tick, revisions)
        truth, defect = None, None
        if revisions and tick.sample is not None:
            defect = sample_defect(self._rules, self._game, tick, tick.sample)
            if defect is None:
                truth = Truth(self._rules, self._game, tick.sample, tick.number)
        for settlement in revisions:
            newest, current = settlement is revisions[-1], settlement.version == tick.version
            faults = []
            if settlement.status == "final" and not (newest and current):
                faults.append(Fault("it was final, yet was changed afterwards"))
            if current and defect:
                faults.append(Fault(f"its data is damaged: {defect}"))
            elif current:
                faults += self._faults(tick, settlement, truth, newest)
            self.result.findings += [
                Finding(tick.number, *fault, revision=settlement.revision) for fault in faults
            ]

    def _count(self, tick: Tick, revisions: list[Settlement]) -> None:
        if not revisions or revisions[-1].version != tick.version:
            self.result.unsettled += 1
        elif revisions[-1].status == "final":
            self.result.final += 1
        elif revisions[-1].status == "skipped":
            self.result.skipped += 1
        else:
            self.result.provisional += 1

    def _faults(
        self, tick: Tick, settlement: Settlement, truth: Truth | None, newest: bool
    ) -> Iterator[Fault]:
        try:
            reports = self._ledger.reports(settlement)
        except (MalformedError, TypeError) as error:
            yield Fault(f"a peer's report cannot be read: {error}")
            reports = {}
        if truth is not None:
            self.result.reports += len(reports)
            yield from lies(tick, truth, reports)
        if unreadable := list(unreadable_entries(tick, settlement)):
            yield from unreadable
            return
        yield from undue_payments(tick, settlement)
        if truth is None or settlement.status == "skipped":
            return
        yield from wrong_totals(settlement, self._rules.sign * truth.total, truth.scale)
        yield from wrong_facts(settlement, rule_of(self._rules).facts(self._game, truth.sample))
        payoffs = truth.paid(settlement)
        if newest and (truth.table is not None or not self._exact):
            self.result.errors.append(measured := truth.error_of(settlement))
            if settlement.status == "final":
                self.result.worst_error = max(self.result.worst_error or 0.0, measured.error)
        if settlement.status == "final" and self._exact:
            yield from self._wrong_answer(settlement, truth, payoffs)
        elif settlement.status == "final":
            yield from self._wrong_average(truth, payoffs, reports)

    def _wrong_answer(
        self, settlement: Settlement, truth: Truth, payoffs: Vector
    ) -> Iterator[Fault]:
        allowed = TOLERANCE * truth.unit
        epsilon = 0.0 if truth.table is None else truth.answer.epsilon
        if abs(settlement.epsilon - epsilon) > allowed:
            yield Fault(f"ε is {settlement.epsilon:.10g}, but the least is {epsilon:.10g}")
        if truth.table is None:
            stored = settlement.standard_errors
            errors = np.array([stored.get(name, 0.0) for name in truth.players]) if stored else None
            yield from map(Fault, truth.problems(payoffs, errors))
            return
        yield from self._differences(truth, payoffs, truth.answer.payoffs, allowed)

    def _wrong_average(self, truth: Truth, payoffs: Vector, reports: Reports) -> Iterator[Fault]:
        """A tracked tick pays the mean of the peers' proposals, shifted to add up to v(N)."""
        proposals = [report.payoffs for report in reports.values()]
        if any(len(proposal) != len(payoffs) for proposal in proposals) or (
            not proposals and truth.total != 0
        ):
            yield Fault("the proposals that it was settled on are gone")
            return
        mean = np.mean(proposals or [np.zeros(len(payoffs))], axis=0)
        allowed = ROUNDING * max(truth.scale, np.abs(mean).max())
        due = mean + (truth.total - mean.sum()) / len(mean)
        yield from self._differences(truth, payoffs, due, allowed)

    def _differences(
        self, truth: Truth, payoffs: Vector, right: Vector, allowed: float
    ) -> Iterator[Fault]:
        sign = self._rules.sign
        for player, paid, due in zip(truth.players, payoffs, right, strict=True):
            if abs(paid - due) > allowed:
                yield Fault(f"is paid {sign * paid + 0:.10g}, not {sign * due + 0:.10g}", player)
