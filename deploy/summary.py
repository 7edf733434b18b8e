"""What a person sees of a run: a progress bar while it lasts, and a summary at its end."""

import logging
import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice

from ..coordinator.billing.catches import NO_HARM, SEE_AUDIT, caught_in_words, liars_among
from ..coordinator.ledger.reader import Ledger
from ..coordinator.ticks.totals import RunningTotals
from ..protocol.splits.choice import describe_rule
from ..protocol.text import printable
from ..protocol.wire.messages import COORDINATOR
from .faults.plan import Faults, Outage, node_label

log = logging.getLogger(__name__)

_MOST_ROWS = 200

ShowProgress = Callable[[int, int | None], None]


@dataclass
class RunNotes:
    """What the ledger cannot say about a run."""

    expected: int | None
    settled_before: int
    elapsed_s: float
    virtual_s: float | None = None
    faults: Faults = field(default_factory=Faults)
    fired: Sequence[Outage] = ()
    traffic: Counter[str] = field(default_factory=Counter)
    restarts: dict[str, int] = field(default_factory=dict)


@contextmanager
def progress_bar() -> Iterator[ShowProgress]:
    """Gives a function of the ticks settled and expected, which draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda settled, expected: None
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    with progress.Progress(
        "Settling", *columns, console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda settled, expected: bar.update(task, completed=settled, total=expected)


def print_summary(ledger: Ledger, notes: RunNotes) -> int:
    """Give the exit status: 1 if some tick has no settlement at all."""
    totals, settled = RunningTotals(ledger.settlements()), ledger.settled_count()
    for line in (*_outcome(ledger, totals, notes), *_faults(ledger, notes), *_liars(ledger)):
        print(printable(line))
    print(f"\nLedger  {printable(str(ledger.path))}")
    if provisional := totals.ticks["provisional"]:
        missing = ", ".join(f"{name} ({n})" for name, n in totals.missing.most_common(20) if n)
        exact = any(one.tracking.method == "exact" for one in ledger.rulebooks())
        advice = "Run the same command to finish them." if exact else "Only `exact` revises a tick."
        log.warning(
            "%s provisional; missing: %s. %s", _ticks_are(provisional), printable(missing), advice
        )
    if (left := (notes.expected or ledger.tick_count()) - settled) > 0:
        log.error("%s not settled. Run the same command to carry on.", _ticks_are(left))
        return 1
    return 0


def _outcome(ledger: Ledger, totals: RunningTotals, notes: RunNotes) -> Iterator[str]:
    newest = ledger.newest_tick()
    rules = newest.rules if newest and newest.sample else ledger.rules
    data = ", on synthetic data" if ledger.synthetic else ""
    yield f"Market  {rules.game}, {rules.solution} by the {rules.tracking.method} method{data}"
    yield f"        {describe_rule(rules)}"
    if len(ledger.rulebooks()) > 1:
        yield "        Earlier ticks have had other rules; `fairtick report` says which."
    counts = ", ".join(f"{count:,} {status}" for status, count in totals.ticks.items() if count)
    yield f"Ticks   {totals.ticks.total():,} settled" + (f": {counts}" if counts else "")
    fresh = ledger.settled_count() - notes.settled_before
    virtual = "" if notes.virtual_s is None else f" ({notes.virtual_s:.1f} s of virtual time)"
    yield f"        {fresh:,} new in this run, which took {notes.elapsed_s:.1f} s{virtual}"

    largest = max(map(abs, [totals.value, *totals.payoffs.values()]))
    places = min(15, max(2, 3 - math.floor(math.log10(largest)))) if largest else 2
    cost = rules.kind == "cost"
    yield (
        f"Cost    {totals.value:z,.{places}f}"
        if cost
        else f"Value   {totals.value:z,.{places}f} created"
    )
    yield ""
    heading = "Share" if cost else "Payoff"
    shown = islice(totals.payoffs.items(), _MOST_ROWS)
    amounts = {name: f"{payoff:z,.{places}f}" for name, payoff in shown}
    left, right = max(map(len, ["Member", *amounts])), max(map(len, [heading, *amounts.values()]))
    for name, amount in [("Member", heading), *amounts.items()]:
        yield f"  {name:<{left}}  {amount:>{right}}"
    if rest := len(totals.payoffs) - len(amounts):
        yield f"  … and {rest:,} more; `fairtick bills` lists them."


def _faults(ledger: Ledger, notes: RunNotes) -> Iterator[str]:
    lines = [_outage_cost(ledger, outage, notes.fired) for outage in notes.fired]
    lines += [
        f"{outage.kind} at tick {outage.at_tick}: did not fire"
        for outage in notes.faults.outages
        if outage not in notes.fired
    ]
    lines += [
        f"lie by {lie.node} at tick {lie.at_tick}: "
        + (
            f"{lie.label}; see `fairtick audit` for whether it was caught"
            if lie.at_tick < ledger.tick_count()
            else "did not fire"
        )
        for lie in notes.faults.lies
    ]
    lines += [f"{label} died and was restarted {n}×" for label, n in notes.restarts.items() if n]
    if notes.faults.links or notes.traffic["cut"]:
        traffic = notes.traffic
        lines.append(
            f"links: of {traffic['sent']:,} frames, {traffic['lost']:,} lost, "
            f"{traffic['repeated']:,} repeated and {traffic['cut']:,} stopped by a partition"
        )
    if lines:
        revised = ledger.revised_ticks()
        yield from ("", "Faults", *(f"  {line}" for line in lines))
        yield f"  in all, {_ticks(revised)} of this ledger went from provisional to final"


def _liars(ledger: Ledger) -> Iterator[str]:
    if liars := liars_among(ledger.catches()):
        yield from ("", caught_in_words(liars), f"{NO_HARM} {SEE_AUDIT}")


def _outage_cost(ledger: Ledger, outage: Outage, fired: Sequence[Outage]) -> str:
    what = f"{outage.kind} of {', '.join(map(node_label, outage.nodes))}"
    when = f"at tick {outage.at_tick} {outage.duration}"
    if outage.nodes == (COORDINATOR,) and outage.kind != "partition":
        return f"{what} {when}: the market stood still meanwhile"
    related = (other for other in fired if set(other.nodes) & set(outage.nodes))
    until = min((o.at_tick for o in related if o.at_tick > outage.at_tick), default=math.inf)
    touched = {
        tick
        for tick, missing in ledger.provisional_history()
        if outage.at_tick <= tick < until
        and (COORDINATOR in outage.nodes or set(missing) & set(outage.nodes))
    }
    return f"{what} {when}: {_ticks(len(touched))} settled provisionally"


def _ticks(count: int) -> str:
    return f"{count:,} tick{'' if count == 1 else 's'}"


def _ticks_are(count: int) -> str:
    return f"{_ticks(count)} {'is' if count == 1 else 'are'}"
