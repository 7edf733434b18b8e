"""What checks and signatures add to a live tick: two markets that settle the same ticks in turn."""

import os
from pathlib import Path
from statistics import median

import pytest

from tests.benchmarks.live_market import DATA, live_market, net_kwh
from tests.benchmarks.rows import Row, duration_text

UNCHECKED = os.environ | {"PYTHONPATH": str(Path(__file__).with_name("unchecked"))}
TICKS = {10: 240, 100: 40}


def measure():
    return [row(homes, solution) for homes in TICKS for solution in ("shapley", "core")]


def row(homes, solution):
    net, checked_s, unchecked_s = net_kwh(homes), [], []
    with live_market(homes, solution) as ours, live_market(homes, solution, UNCHECKED) as bare:
        for number in range(TICKS[homes] + 1):
            turns = [(ours, checked_s), (bare, unchecked_s)][:: 1 if number % 2 else -1]
            settled = [market.settle(net[number % len(net)]) for market, _ in turns]
            assert settled[0].payoffs == pytest.approx(settled[1].payoffs, abs=1e-9)
            for (_, times_s), settlement in zip(turns, settled, strict=True):
                times_s.append(settlement.latency_s)
    ours_s, bare_s = median(checked_s[1:]), median(unchecked_s[1:])
    name = "Shapley" if solution == "shapley" else solution
    return Row(
        f"The median live {name} tick, {homes} {DATA} homes",
        f"no checks or signatures, which add {ours_s / bare_s - 1:.0%}",
        duration_text(ours_s),
        duration_text(bare_s),
        bare_s / ours_s,
    )
