"""A snapshot in Prometheus's text format. docs/monitoring.md lists the metrics."""

import math
from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from ..ticks.snapshot import Snapshot

# Each metric's name, with the snapshot's field behind it and its help.
_MARKET = (
    ("running", "running", "1 until the run has ended"),
    ("snapshot_timestamp_seconds", "taken_at", "When the coordinator took these figures"),
    ("ticks_expected", "ticks_expected", "Ticks in the data file"),
    ("last_final_tick", "last_final_tick", "Number of the newest final tick"),
    ("value", "value", "Value, or cost, split so far"),
)
_PEERS = (
    ("peer_up", GaugeMetricFamily, "up", "1 while the member's peer is in touch"),
    ("peer_silent_seconds", GaugeMetricFamily, "silent_s", "Time since the peer's last message"),
    ("peer_lag_ticks", GaugeMetricFamily, "lag_ticks", "Ticks provisional for want of the peer"),
    ("payoff", GaugeMetricFamily, "payoff", "The member's running total"),
    ("peer_caught_ticks", CounterMetricFamily, "caught", "Ticks at which it was caught lying"),
    ("peer_dropped_messages", CounterMetricFamily, "dropped", "Messages that the peer refused"),
)


def render_metrics(snapshot: Snapshot) -> bytes:
    return generate_latest(_SnapshotCollector(snapshot))


class _SnapshotCollector(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        snapshot = self._snapshot
        rules = {key: getattr(snapshot, key) for key in ("game", "solution", "method", "rule")}
        yield InfoMetricFamily("fairtick_market", "The market's rules", rules)
        for name, field, meaning in _MARKET:
            if (figure := getattr(snapshot, field)) is not None and not math.isnan(figure):
                yield GaugeMetricFamily(f"fairtick_{name}", meaning, figure)
        if snapshot.recent:
            yield GaugeMetricFamily(
                "fairtick_tick_latency_seconds",
                "Time taken to settle the newest tick",
                snapshot.recent[0].latency_s,
            )

        # A gauge, since a provisional tick leaves its count on becoming final.
        ticks = GaugeMetricFamily("fairtick_ticks", "Settled ticks", labels=["status"])
        for status in ("final", "provisional", "skipped"):
            ticks.add_metric([status], snapshot.ticks.get(status, 0))
        yield ticks

        dropped = CounterMetricFamily(
            "fairtick_dropped_messages", "Messages that the coordinator refused", labels=["cause"]
        )
        for cause, number in snapshot.dropped.items():
            dropped.add_metric([cause], number)
        yield dropped

        for name, family, field, meaning in _PEERS:
            metric = family(f"fairtick_{name}", meaning, labels=["member"])
            for peer in snapshot.peers:
                if (figure := getattr(peer, field)) is not None and not math.isnan(figure):
                    metric.add_metric([peer.name], figure)
            yield metric
