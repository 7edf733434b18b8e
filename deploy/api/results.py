"""A ledger as arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...coordinator.billing.catches import liars_among
from ...coordinator.data.feeds.live import LiveFeed
from ...coordinator.ledger.reader import Ledger
from ...coordinator.ledger.records import Catch, Reading, to_microseconds
from ...coordinator.market.opening import OpenMarket
from ...protocol.rules import MAX_TABLE_PLAYERS, Rules
from ...protocol.sample import Vector
from ...protocol.text import listed, printable


@dataclass(frozen=True, repr=False, eq=False)
class MarketRun:
    """Every array has a row for each tick. In a cost game, values and payoffs are costs."""

    rules: Rules
    members: tuple[str, ...]
    times: NDArray[np.datetime64]
    """In UTC."""
    statuses: NDArray[np.str_]
    """`final`, `provisional`, `skipped`, or `unsettled` if faults ended the run before the tick."""
    values: Vector
    """v(N). Like every figure, NaN in an unsettled tick."""
    payoffs: Vector
    """Ticks × members; 0 for a member that sat the tick out."""
    played: NDArray[np.bool_]
    """Ticks × members."""
    proposals: Vector
    """Ticks × peers × members: what each peer would have paid; NaN where it reported nothing."""
    standard_errors: Vector
    """Ticks × members; NaN unless payoffs are sampled."""
    epsilons: Vector
    shifts: Vector
    spreads: Vector
    facts: dict[str, Vector]
    """The game's own figures, such as `traded_kwh`."""
    catches: tuple[Catch, ...] = ()
    """Who was caught lying, in order of time. Each was stood in for, so no payoff shows it."""

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.statuses, return_counts=True), strict=True)
        ticks = ", ".join(f"{count} {status}" for status, count in counts)
        liars = listed(list(liars_among(self.catches)))
        caught = f"; caught lying: {printable(liars)}" if liars else ""
        return f"<MarketRun of {len(self.members)} members; ticks: {ticks}{caught}>"


def readings_of(opened: OpenMarket) -> list[Reading]:
    assert not isinstance(opened.feed, LiveFeed)  # Arrays and recordings have an end.
    return list(opened.feed)


def read_run(ledger: Ledger, opened: OpenMarket) -> MarketRun:
    """The ledger must have begun with the feed's first reading."""
    rules, members, readings = ledger.rules, opened.feed.members, readings_of(opened)
    ticks, size = len(readings), len(members)
    place = {name: i for i, name in enumerate(members)}
    # A large exact market keeps no proposals, and even their blanks would fill the memory.
    kept = rules.tracking.method != "exact" or size <= MAX_TABLE_PLAYERS
    no_proposals = np.broadcast_to(np.nan, (ticks, size, size))
    run = MarketRun(
        rules=rules,
        members=members,
        times=np.array([to_microseconds(reading.time) for reading in readings], "datetime64[us]"),
        statuses=np.full(ticks, "unsettled", "U11"),
        values=np.full(ticks, np.nan),
        payoffs=np.full((ticks, size), np.nan),
        played=np.zeros((ticks, size), np.bool_),
        proposals=no_proposals.copy() if kept else no_proposals,
        standard_errors=np.full((ticks, size), np.nan),
        epsilons=np.full(ticks, np.nan),
        shifts=np.full(ticks, np.nan),
        spreads=np.full(ticks, np.nan),
        facts={},
        catches=tuple(ledger.catches()),
    )
    for tick, reading in enumerate(readings):
        if reading.sample:
            run.played[tick, [place[name] for name in reading.sample.players]] = True
    for settlement in ledger.settlements():
        tick = settlement.tick
        run.statuses[tick] = settlement.status
        run.values[tick] = settlement.value
        run.payoffs[tick] = [settlement.payoffs[name] for name in members]
        run.epsilons[tick] = settlement.epsilon
        run.shifts[tick] = settlement.shift
        run.spreads[tick] = settlement.spread
        for name, error in settlement.standard_errors.items():
            run.standard_errors[tick, place[name]] = error
        for name, figure in settlement.facts.items():
            if name not in run.facts:
                run.facts[name] = np.full(ticks, np.nan)
            run.facts[name][tick] = figure
        for name, report in ledger.reports(settlement).items() if kept else ():
            proposal = run.proposals[tick, place[name]]
            proposal[:] = 0.0
            proposal[run.played[tick]] = rules.sign * report.payoffs
    return run
