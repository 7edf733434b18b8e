"""What an `exact` tick of homes costs as the market grows, with every peer on this machine."""

import time
from itertools import cycle, islice

import numpy as np

from fairtick.protocol import Network
from tests.benchmarks.live_market import DATA, live_market, net_kwh, sample_of
from tests.benchmarks.rows import duration_text
from tests.deploy.processes import children, resident_mib
from tests.markets import make_market, simulate

TICKS = 100


def table():
    yield (
        f"| Homes ({DATA}) | Solution | Median tick | 99th percentile | Bytes a tick "
        "| Largest peer | Start-up |\n|---|---|---|---|---|---|---|"
    )
    for homes in (5, 10, 20, 50, 100):
        for solution in ("shapley", "core"):
            yield "| " + " | ".join([str(homes), solution, *figures(homes, solution)]) + " |"


def figures(homes, solution):
    net, started_s = net_kwh(homes), time.monotonic()
    with live_market(homes, solution) as market:
        market.settle(net[0])
        start_up_s = time.monotonic() - started_s
        times_s = [market.settle(row).latency_s for row in islice(cycle(net), TICKS)]
        peers = (pid for label, pid in children(market.process).items() if label != "coordinator")
        memory_mib = max(map(resident_mib, peers))

    samples = [sample_of(row) for row in net[::4]]
    network = Network("ring" if homes <= 20 else "regular")
    simulation = simulate(make_market("energy", solution, homes, samples=samples, network=network))
    return [
        *(duration_text(figure) for figure in np.percentile(times_s, [50, 99])),
        f"{simulation.bytes_sent / len(samples) / 1e3:,.0f} kB",
        f"{memory_mib:.0f} MiB",
        f"{start_up_s:.1f} s",
    ]
