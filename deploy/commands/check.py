"""`fairtick check`: how a market's data is read. It settles nothing and writes nothing."""

import argparse
import math
import os
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from ...coordinator.billing.readings import write_readings
from ...coordinator.data.feeds.feed import Feed
from ...coordinator.data.feeds.live import DEFAULT_DEADLINE_S
from ...coordinator.data.feeds.stdin import read_stdin
from ...coordinator.data.prices.price_list import show_range
from ...coordinator.data.subjects.meters import QUANTITY, Meters
from ...coordinator.market.hiding import privacy_warnings
from ...coordinator.market.market import Change, Market
from ...coordinator.market.opening import OpenMarket, open_market
from ...protocol.errors import InputError
from ...protocol.sample import Sample
from ...protocol.splits.choice import describe_rule
from ...protocol.text import count, listed, printable

_MEMBERS_SHOWN = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("market", type=Path, metavar="MARKET.toml")
    parser.add_argument(
        "--all", action="store_true", help=f"list every member, not the first {_MEMBERS_SHOWN}"
    )
    parser.add_argument(
        "--readings", action="store_true", help="print what was read as CSV, in place of a summary"
    )


def run(options: argparse.Namespace) -> int:
    opened = open_market(options.market, learn_members=None if os.isatty(0) else read_stdin)
    if options.readings:
        return _print_readings(opened)
    facts, feed = list(_market_facts(opened).items()), opened.feed
    table: list[str] = []
    subject = feed.subject
    lists = subject.prices.lists if isinstance(subject, Meters) else []
    prices = [line for one in lists for line in one.description]
    if isinstance(feed, Feed):
        totals = _FeedTotals(feed, has_energy=isinstance(subject, Meters))
        facts += [*feed.description, *totals.facts(ZoneInfo(opened.market.timezone)).items()]
        table = totals.table(None if options.all else _MEMBERS_SHOWN)
        prices += totals.prices.description()
    else:
        deadline_s = opened.market.timing.deadline_s or DEFAULT_DEADLINE_S
        waits = f"a tick waits up to {deadline_s:g} s for its lines"
        facts.append(("Data", f"a live feed on stdin; {waits}"))
        table = list(feed.members[: None if options.all else _MEMBERS_SHOWN])
    if not options.all and len(feed.members) > _MEMBERS_SHOWN:
        table.append(f"… and {len(feed.members) - _MEMBERS_SHOWN:,} more; --all lists them")
    warnings = [f"Warning: {warning}" for warning in feed.warnings] or ["No gaps or warnings."]
    warnings += (f"Privacy: {warning}" for warning in privacy_warnings(opened.market, feed))
    lines = [f"{name:<8} {text}" for name, text in facts]
    lines += [f"{'' if at else 'Prices':<9}{text}" for at, text in enumerate(prices)]
    for line in [*lines, "", *table, "", *warnings]:
        print(printable(line))
    return 0


def _print_readings(opened: OpenMarket) -> int:
    if not isinstance(opened.feed, Feed):
        raise InputError(f"{opened.market.path}: --readings needs data in files, not a live feed")
    write_readings(opened.feed, sys.stdout)
    sys.stdout.flush()
    for warning in opened.feed.warnings:
        print("Warning:", printable(warning), file=sys.stderr)
    return 0


def _market_facts(opened: OpenMarket) -> dict[str, str]:
    market, rules = opened.market, opened.market.rules
    notes = [
        *(["as costs"] if rules.kind == "cost" else []),
        *(["sealed"] if rules.is_sealed else []),
        f"method {rules.tracking.method}",
        f"topology {market.network.topology}",
        *(["synthetic data"] if market.synthetic else []),
    ]
    return {
        "Market": f"{rules.game}, {', '.join(notes)}",
        "Rule": f"{rules.rule}. {describe_rule(rules)}",
        **{f"From {change.first_day}:": "; ".join(texts) for change, texts in _changes(market)},
        "Members": f"{len(opened.feed.members):,}",
    }


def _changes(market: Market) -> Iterator[tuple[Change, list[str]]]:
    for before, change in pairwise(market.stretches):
        rules = before.rules.differences(change.rules)
        rules = (one for one in rules if one[0] != "rule" or change.asked_rule)
        texts = [f"{key} = {new}" for key, _, new in rules if new is not None]
        for old, new in ((before.figures, change.figures), (before.shares, change.shares)):
            texts += [f"{key} = {one:g}" for key, one in new.items() if old.get(key) != one]
        if texts:
            yield change, texts


class _PriceRanges:
    """The prices that the ticks are settled at, wherever they came from."""

    def __init__(self) -> None:
        self.ranges: dict[str, tuple[float, float]] = {}

    def add(self, sample: Sample) -> None:
        found = {role: [price] for role, price in sample.shared.items()}
        found |= {role: sample.columns[role].tolist() for role in ("bid", "ask")}
        for role, prices in found.items():
            least, most = self.ranges.get(role, (math.inf, -math.inf))
            self.ranges[role] = min(least, *prices), max(most, *prices)

    def description(self) -> list[str]:
        shown = ", ".join(f"{role} {show_range(*ends)}" for role, ends in self.ranges.items())
        return [f"in the ticks, for a kWh: {shown}"] if shown else []


class _FeedTotals:
    """Totals that a treasurer can hold against the meter portal's own."""

    def __init__(self, feed: Feed, *, has_energy: bool) -> None:
        self.members, self.count = feed.members, len(feed)
        self.skipped: Counter[str] = Counter()
        self.played = np.zeros(len(feed.members), int)
        self.estimated: Counter[str] = Counter()
        self.bought_kwh, self.sold_kwh = np.zeros((2, len(feed.members)))
        self.has_energy = has_energy
        self.prices = _PriceRanges()
        self.times = []
        places = {name: at for at, name in enumerate(feed.members)}
        for reading in feed:
            self.times.append(reading.time)
            if (sample := reading.sample) is None:
                self.skipped[reading.skip_reason] += 1
                continue
            everyone = sample.players == feed.members
            players = slice(None) if everyone else [places[name] for name in sample.players]
            self.played[players] += 1
            if sample.estimated is not None:
                counts = zip(sample.players, sample.estimated.astype(int).tolist(), strict=True)
                self.estimated.update({name: own for name, own in counts if own})
            if has_energy:
                self.prices.add(sample)
                self.bought_kwh[players] += np.maximum(sample.columns[QUANTITY], 0)
                self.sold_kwh[players] -= np.minimum(sample.columns[QUANTITY], 0)

    def facts(self, zone: ZoneInfo) -> dict[str, str]:
        first, last = (time.astimezone(zone) for time in (self.times[0], self.times[-1]))
        skipped = "".join(f"; {ticks:,} skipped: {why}" for why, ticks in self.skipped.items())
        facts = {
            "Period": f"{first:%Y-%m-%d %H:%M} to the tick at {last:%Y-%m-%d %H:%M}, {zone.key}",
            "Ticks": f"{self.count:,}{skipped}",
        }
        if self.estimated:
            readings = count(self.estimated.total(), "estimated reading")
            facts["Quality"] = f"{readings}, of {listed(list(self.estimated))}"
        return facts

    def table(self, most: int | None) -> list[str]:
        rows = [["member", "ticks", "sits out", "net demand kWh", "net surplus kWh"]]
        for at, name in enumerate(self.members[:most]):
            absent = self.count - self.skipped.total() - self.played[at]
            energy = (f"{self.bought_kwh[at]:,.3f}", f"{self.sold_kwh[at]:,.3f}")
            rows.append([printable(name), f"{self.played[at]:,}", f"{absent:,}", *energy])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        shown = range(1, 5 if self.has_energy else 3)
        return [
            "  ".join([row[0].ljust(widths[0]), *(row[at].rjust(widths[at]) for at in shown)])
            for row in rows
        ]
