"""The audit itself: every revision of every tick, through every check."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from ...protocol.errors import GameError, InputError
from ...protocol.games import Game
from ...protocol.sample import Vector
from ...protocol.splits import rule_of
from ...protocol.wire.packing import MalformedError
from ..ledger.reader import Ledger
from ..ledger.records import Reports, Settlement, Tick
from .bookkeeping import ROUNDING, undue_payments, unreadable_entries, wrong_facts, wrong_totals
from .findings import AuditResult, Fault, Finding
from .lies import lies
from .proofs import flaw
from .trusted_code import TickGames
from .truth import Truth, sample_defect

TOLERANCE = 1e-6
"""How far a final exact payoff may be from the central one, as a part of |v(N)|."""


def audit_ledger(
    ledger: Ledger,
    game: Game,
    on_tick: Callable[[], object] = lambda: None,
    *,
    only: Iterable[int] | None = None,
) -> AuditResult:
    """Check a ledger against its own samples. `on_tick` is called after each, to show progress.

    Take `game` from `ledger_game`, so that ticks with other rules can have their own. `only`
    gives the numbers of the ticks to check, if not all.
    """
    audit = _Audit(ledger, game)
    numbers = sorted(ledger.calendar()[0])
    for before, number in pairwise([-1, *numbers]):
        if number > before + 1:
            cause = f"the data of {number - before - 1:,} tick(s) from here on is gone"
            audit.result.findings.append(Finding(before + 1, cause))
    for tick in ledger.ticks() if only is None else filter(None, map(ledger.tick, only)):
        try:
            audit.check(tick)
        except GameError as error:
            raise GameError(f"tick {tick.number}: {error}") from error
        on_tick()
    result = audit.result
    result.worst_error = audit.worst_errors.get(result.exact > 0)
    return result


class _Audit:
    def __init__(self, ledger: Ledger, game: Game) -> None:
        self.result = AuditResult()
        self.worst_errors: dict[bool, float] = {}
        """Among exact ticks under True, and among tracked ones under False."""
        self._ledger, self._games = ledger, TickGames(ledger, game)

    def check(self, current: Tick) -> None:
        number, findings = current.number, self.result.findings
        versions = self._ledger.versions(number) if current.version else [current]
        revisions = self._ledger.revisions(number)
        self._count(current, revisions)
        if len(versions) <= current.version:
            findings.append(Finding(number, "an earlier version of its data is gone"))
        for tick in versions:
            if not (own := [one for one in revisions if one.version == tick.version]):
                continue
            truth, defect = self._truth(tick, len(own) if tick.version < current.version else 0)
            for settlement in own:
                faults = list(_unexplained_change(settlement, versions, revisions))
                if defect:
                    faults.append(Fault(f"its data is damaged: {defect}"))
                else:
                    stands = settlement is revisions[-1] and tick.version == current.version
                    faults += self._faults(tick, settlement, truth, stands)
                found = [Finding(number, *one, revision=settlement.revision) for one in faults]
                # Under `exact`, a lie matters only as the cause of something else that is wrong.
                is_harmless = tick.rules.tracking.method == "exact" and all(f.peer for f in found)
                (self.result.caught if is_harmless else findings).extend(found)
            if truth:
                self._try_proofs(tick, truth)

    def _try_proofs(self, tick: Tick, truth: Truth) -> None:
        result = self.result
        for catch in self._ledger.caught_at(tick):
            if catch.proof and (fault := flaw(catch, tick, truth, self._ledger.renames)):
                cause = f"is named as a liar, but the proof {fault}"
                result.findings.append(Finding(tick.number, cause, catch.member))
                continue
            ground = "signed proof, checked" if catch.proof else "on the coordinator's word"
            cause = f"{catch.detail} ({ground})"
            result.caught.append(Finding(tick.number, cause, peer=catch.member))

    def _truth(self, tick: Tick, superseded: int) -> tuple[Truth | None, str | None]:
        """Or the defect in its data, if any. `superseded` counts an old version's settlements."""
        if tick.sample is None:
            self.result.superseded += superseded
            return None, None
        try:
            game = self._games(tick.rules)
        except InputError as error:
            if not superseded:
                raise
            self.result.unchecked[str(error)] += superseded
            return None, None
        self.result.superseded += superseded
        if defect := sample_defect(tick.rules, game, tick, tick.sample):
            return None, defect
        return Truth(tick.rules, game, tick.sample, tick.number), None

    def _count(self, tick: Tick, revisions: list[Settlement]) -> None:
        result = self.result
        if not revisions or revisions[-1].version != tick.version:
            result.unsettled += 1
            return
        status = revisions[-1].status
        result.final += status == "final"
        result.skipped += status == "skipped"
        result.provisional += status not in ("final", "skipped")
        result.exact += status != "skipped" and tick.rules.tracking.method == "exact"
        result.span = (result.span[0] if result.span else tick.time, tick.time)

    def _faults(
        self, tick: Tick, settlement: Settlement, truth: Truth | None, stands: bool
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
        rules, exact = tick.rules, tick.rules.tracking.method == "exact"
        yield from wrong_totals(settlement, rules.sign * truth.total, truth.scale)
        yield from wrong_facts(settlement, rule_of(rules).facts(truth.game, truth.sample))
        payoffs = truth.paid(settlement)
        if stands and (truth.table is not None or not exact):
            self.result.errors.append(measured := truth.error_of(settlement))
            if settlement.status == "final":
                self.worst_errors[exact] = max(self.worst_errors.get(exact, 0.0), measured.error)
        if settlement.status == "final" and exact:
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
        sign = truth.rules.sign
        for player, paid, due in zip(truth.players, payoffs, right, strict=True):
            if abs(paid - due) > allowed:
                yield Fault(f"is paid {sign * paid + 0:.10g}, not {sign * due + 0:.10g}", player)


def _unexplained_change(
    settlement: Settlement, versions: list[Tick], revisions: list[Settlement]
) -> Iterator[Fault]:
    """Only a later version with a reason may take the place of a final settlement."""
    if settlement.status != "final":
        return
    later = [tick for tick in versions if tick.version > settlement.version]
    settled_again = any(
        one.revision > settlement.revision and one.version <= settlement.version
        for one in revisions
    )
    if settled_again or (later and not any(tick.reason for tick in later)):
        yield Fault("it was final, yet was changed afterwards")
