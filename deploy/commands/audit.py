"""`fairtick audit`: solve every tick again, and compare."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from ...coordinator.audit import AuditResult, audit_ledger, ledger_game
from ...coordinator.audit.verdict import TOLERANCE
from ...coordinator.ledger.reader import Ledger
from ...protocol.rules import Rules
from ...protocol.text import printable
from .ledger_options import add_directory

_FINDINGS_SHOWN = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_directory(parser)
    parser.add_argument(
        "--market",
        type=Path,
        metavar="MARKET.toml",
        help="for a game of your own: the market file beside which its class lies",
    )
    parser.add_argument("--all", action="store_true", help="list every finding")


def run(options: argparse.Namespace) -> int:
    with Ledger.open(options.directory) as ledger:
        game = ledger_game(ledger, options.market)
        console, hidden = Console(stderr=True), not sys.stderr.isatty()
        with Progress(console=console, transient=True, disable=hidden) as progress:
            task = progress.add_task("Auditing", total=ledger.tick_count())
            result = audit_ledger(ledger, game, lambda: progress.advance(task))
        lines = [*_summary(result, ledger.rules), *_verdict(result, options.all)]
    print(*map(printable, lines), sep="\n")
    return 0 if result.passed else 1


def _summary(result: AuditResult, rules: Rules) -> Iterator[str]:
    unsettled = f", {result.unsettled:,} not settled" if result.unsettled else ""
    yield (
        f"Ticks: {result.final:,} final, {result.provisional:,} provisional, "
        f"{result.skipped:,} skipped{unsettled}. Peers' reports checked: {result.reports:,}."
    )
    method = rules.tracking.method
    if method != "exact" and result.errors:
        yield (
            f"Tracking error of the {method} method: {result.tracking_error:.2%} "
            "(distance from the central payoffs over their size, all ticks together)."
        )
        if result.core_error is not None:
            yield f"Distance from the core, measured likewise: {result.core_error:.2%}."
    elif result.worst_error is not None:
        yield (
            f"Largest error in a final payoff: {result.worst_error:.1e} of the tick's value "
            f"(allowed: {TOLERANCE:.0e})."
        )


def _verdict(result: AuditResult, everything: bool) -> Iterator[str]:
    findings = result.findings
    if not findings:
        yield "The audit passed."
        return
    # A lie is the cause of the wrong payoffs around it, so it comes first.
    ranked = sorted(findings, key=lambda finding: finding.peer is None)
    shown = ranked if everything else ranked[:_FINDINGS_SHOWN]
    yield from (f"  {finding}" for finding in shown)
    if len(shown) < len(findings):
        yield f"  … and {len(findings) - len(shown):,} more; --all lists them."
    lies = dict.fromkeys((finding.peer, finding.tick) for finding in findings if finding.peer)
    for peer, count in Counter(peer for peer, _ in lies).items():
        first = next(tick for liar, tick in lies if liar == peer)
        yield f"Peer {peer} is named in {count:,} tick(s), first in tick {first}."
    yield f"The audit FAILED in {len({finding.tick for finding in findings}):,} tick(s)."
