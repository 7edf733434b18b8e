"""What a sealed tick costs as the market grows: synthetic homes, all in one simulator."""

import gc
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from fairtick.coordinator.audit import audit_ledger
from fairtick.coordinator.startup import open_ledger
from fairtick.deploy import synthetic
from fairtick.deploy.simulator import Simulation
from fairtick.protocol import Network
from fairtick.protocol.wire.messages import COORDINATOR
from tests.benchmarks.live_market import sample_of
from tests.markets import make_market

SIZES = (1_000, 10_000)
# Morning, when supply is short, and noon.
HOURS = (8, 12)


def table():
    yield (
        "| Synthetic homes | Solution | Time, all nodes | Of that, the coordinator "
        "| Bytes, all nodes | To and from the coordinator | To and from the busiest peer |\n"
        + "|---" * 7
        + "|"
    )
    for solution in ("shapley", "core"):
        small, large = (figures(homes, solution) for homes in SIZES)
        for homes, (all_s, hub_s, *sizes) in zip(SIZES, (small, large), strict=True):
            cells = f"{all_s:.2f} s", f"{hub_s:.2f} s", *(f"{size / 1e3:,.0f} kB" for size in sizes)
            yield "| " + " | ".join((f"{homes:,}", solution, *cells)) + " |"
        ratios = (f"{b / a:.1f}×" for a, b in zip(small, large, strict=True))
        yield "| " + " | ".join(("Ratio", solution, *ratios)) + " |"


def figures(homes, solution):
    """For a tick, with its part of the start-up. Times are CPU times."""
    _, load, pv = synthetic.homes(homes, minutes=60)
    samples = [sample_of(load[hour] - pv[hour]) for hour in HOURS]
    opened = make_market(
        "energy", solution, homes, samples=samples, network=Network("regular"), sealed=True
    )
    traffic, hub_s = Counter(), 0.0

    def tap(source, destination, frame):
        traffic[source] += len(frame)
        traffic[destination] += len(frame)

    def timed_step(frames, now_s):
        nonlocal hub_s
        hub_s -= time.process_time()
        sent = step(frames, now_s)
        hub_s += time.process_time()
        return sent

    gc.collect()  # Or this market would pay for clearing the last one away.
    with TemporaryDirectory() as folder:
        ledger, started_s = open_ledger(opened, Path(folder)), time.process_time()
        simulation = Simulation(opened, ledger)
        hub = simulation._nodes[COORDINATOR].endpoint
        simulation.tap, step, hub.step = tap, hub.step, timed_step
        simulation.run()
        all_s = time.process_time() - started_s
        assert {(one.status, one.note, one.value > 0) for one in ledger.settlements()} == {
            ("final", "", True)
        }
        assert not audit_ledger(ledger, opened.game).findings
        ledger.close()
    totals = all_s, hub_s, simulation.bytes_sent, traffic.pop(COORDINATOR), max(traffic.values())
    return [total / len(HOURS) for total in totals]
