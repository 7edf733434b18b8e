"""`fairtick audit`: solve every tick again, and compare."""

import argparse
from collections import Counter
from collections.abc import Iterator

from ...coordinator.audit import AuditResult, audit_ledger, ledger_game
from ...coordinator.audit.findings import Finding
from ...coordinator.audit.verdict import TOLERANCE
from ...coordinator.billing.corrections import CorrectionAccount, corrections_in
from ...coordinator.billing.period import spoken_date, zone_of
from ...coordinator.ledger.reader import Ledger
from ...protocol.text import amount, count, listed, printable
from .ledger_options import add_directory, add_market
from .progress import progress_bar

_FINDINGS_SHOWN = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_directory(parser)
    add_market(parser)
    parser.add_argument("--all", action="store_true", help="list every finding")


def run(options: argparse.Namespace) -> int:
    with Ledger.open(options.directory) as ledger:
        game = ledger_game(ledger, options.market)
        with progress_bar("Auditing", ledger.tick_count()) as advance:
            result = audit_ledger(ledger, game, advance)
        lines = [*_summary(result, ledger), *_errors(result)]
        for account in corrections_in(ledger, {finding.tick for finding in result.findings}):
            lines += _correction(account, ledger)
        lines += _caught(result, options.all)
        lines += _verdict(result, options.all)
    print(*map(printable, lines), sep="\n")
    return 0 if result.passed else 1


def _summary(result: AuditResult, ledger: Ledger) -> Iterator[str]:
    unsettled = f", {result.unsettled:,} not settled" if result.unsettled else ""
    yield (
        f"Ticks: {result.final:,} final, {result.provisional:,} provisional, "
        f"{result.skipped:,} skipped{unsettled}."
        + (f" Peers' reports checked: {result.reports:,}." if result.reports else "")
    )
    if result.span:
        zone = zone_of(ledger)
        first, last = (time.astimezone(zone) for time in result.span)
        yield (
            f"Audited: the ticks from {spoken_date(first)} at {first:%H:%M} to "
            f"{spoken_date(last)} at {last:%H:%M} ({zone})."
        )
    if result.superseded:
        yield f"Also checked: {count(result.superseded, 'settlement')} since replaced."
    for cause, number in result.unchecked.items():
        yield f"Not checked: {count(number, 'settlement')} since replaced ({cause})."


def _errors(result: AuditResult) -> Iterator[str]:
    methods = dict.fromkeys(error.method for error in result.errors if error.method != "exact")
    for method in methods:
        own = AuditResult(errors=[error for error in result.errors if error.method == method])
        yield (
            f"Tracking error of the {method} method: {own.tracking_error:.2%} (distance from the "
            f"central payoffs over their size, its {count(len(own.errors), 'tick')} together)."
        )
        if own.core_error is not None:
            yield f"Distance from the core, measured likewise: {own.core_error:.2%}."
    if result.exact and result.worst_error is not None:
        which = "final payoff of the exact method" if methods else "final payoff"
        yield (
            f"Largest error in a {which}: {result.worst_error:.1e} of the tick's value "
            f"(allowed: {TOLERANCE:.0e})."
        )


def _correction(account: CorrectionAccount, ledger: Ledger) -> Iterator[str]:
    def money(figure: float) -> str:
        return f"{amount(figure, places)} {currency}".strip()

    places, currency = account.places(), ledger.currency
    yield f"{account.title()}: {account.extent()}."
    yield from (f"  Changed: {phrase}." for phrase in account.tally.phrases())
    if account.left_out < account.ticks:
        total, changes = account.total(), account.changes()
        before, after = money(total.payoff_before), money(total.payoff_after)
        yield f"  {ledger.rules.kind.capitalize()} shared: {before} before, {after} after."
        moved = max(sum(max(sign * one, 0) for one in changes.values()) for sign in (1, -1))
        each = [
            f"{name} {'+' * (changes[name] > 0)}{amount(changes[name], places)}"
            for name in sorted(changes, key=lambda name: -round(abs(changes[name]), places))
        ]
        column = "due_to_community" if account.trades else "payoff"
        yield f"  Money moved: {money(moved)}" + (f" ({column}: {listed(each)})." if each else ".")
    if account.left_out:
        ticks = count(account.left_out, "tick")
        yield f"  Money not counted: {ticks} with a finding, or not settled as revised."


def _caught(result: AuditResult, everything: bool) -> Iterator[str]:
    if result.caught:
        yield "Caught lying. None of these lies moved a final figure:"
        yield from _listed(result.caught, everything)
        yield from _liars(result.caught)


def _listed(findings: list[Finding], everything: bool) -> Iterator[str]:
    shown = findings if everything else findings[:_FINDINGS_SHOWN]
    yield from (f"  {finding}" for finding in shown)
    if len(shown) < len(findings):
        yield f"  … and {len(findings) - len(shown):,} more; --all lists them."


def _liars(findings: list[Finding]) -> Iterator[str]:
    lies = dict.fromkeys((finding.peer, finding.tick) for finding in findings if finding.peer)
    for peer, ticks in Counter(peer for peer, _ in lies).items():
        first = next(tick for liar, tick in lies if liar == peer)
        yield f"Peer {peer} is named in {ticks:,} tick(s), first in tick {first}."


def _verdict(result: AuditResult, everything: bool) -> Iterator[str]:
    findings = result.findings
    if not result.settled:
        yield "The audit FAILED: no tick is settled, and an audit of nothing is no pass."
        yield "A plain copy of a running ledger may lack its ticks. Copy it with `fairtick backup`."
    if result.passed:
        yield "The audit passed."
    if not findings:
        return
    # A lie is the cause of the wrong payoffs around it, so it comes first.
    yield from _listed(sorted(findings, key=lambda finding: finding.peer is None), everything)
    yield from _liars(findings)
    yield f"The audit FAILED in {len({finding.tick for finding in findings}):,} tick(s)."
