"""Putting a market, its ledger and a coordinator together, afresh or from where a run left off."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import dropwhile
from pathlib import Path

from ..protocol.errors import InputError
from ..protocol.games import game_class
from .data.feeds.live import LiveFeed, ReadChunk
from .ledger.reader import Ledger
from .ledger.records import Reading, Tick
from .ledger.resume import check_rules, reconcile
from .ledger.writer import LedgerWriter
from .market.market import Market
from .market.market_file import read_market
from .market.opening import OpenMarket, open_market
from .ticks.checkpoints import restore_checkpoints
from .ticks.coordinator import Coordinator
from .ticks.intake import Intake, Replay, Source
from .ticks.machine import TickMachine
from .ticks.schedule import Schedule, make_schedule

_TICKS_REMEMBERED, _FIGURES_REMEMBERED = 1_000, 200_000


def open_for(
    source: Path | Market, directory: Path | None, learn_members: ReadChunk | None = None
) -> OpenMarket:
    """Open a market under the rule of the folder's ledger, whatever its size has become."""
    market = source if isinstance(source, Market) else read_market(source)
    rule, settled = None, []
    if directory is not None:
        with suppress(InputError), Ledger.open(directory) as ledger:
            stored = ledger.rules
            if (stored.game, stored.solution) == (market.rules.game, market.rules.solution):
                rule, settled = stored.rule, _newest_ticks(ledger)
    return open_market(market, rule=rule, learn_members=learn_members, settled=settled)


def open_ledger(
    opened: OpenMarket, directory: Path | None, *, durable: bool = True
) -> LedgerWriter:
    ledger = LedgerWriter(directory, opened.market.rules, durable=durable)
    try:
        check_rules(ledger, opened.market.rules, opened.market.path)
    except InputError:
        ledger.close()
        raise
    return ledger


def begin_run(opened: OpenMarket, ledger: LedgerWriter) -> int | None:
    """Check the data against the ledger. Give the ticks that it will hold, if that is known."""
    market, feed = opened.market, opened.feed
    expected = None
    with ledger.starting_run(
        market.rules, market.timezone, synthetic=market.synthetic, currency=market.billing.currency
    ):
        if not isinstance(feed, LiveFeed):
            known = reconcile(ledger, feed, feed.members, market.source)
            expected = ledger.tick_count() + len(feed) - known
    return expected


def schedule_for(opened: OpenMarket) -> Schedule:
    market = opened.market
    return make_schedule(
        market.timing,
        len(opened.feed.members),
        live=isinstance(opened.feed, LiveFeed),
        sequential=market.rules.tracking.method != "exact",
    )


def start_coordinator(
    opened: OpenMarket,
    ledger: LedgerWriter,
    schedule: Schedule,
    keys: Mapping[str, str],
    *,
    era: int,
    now_s: float,
    hosts: Mapping[str, str] | None = None,
    serving: bool = False,
) -> Coordinator:
    market, feed = opened.market, opened.feed
    keys = {name: keys.get(name, "") for name in feed.members}
    machine = TickMachine(
        market.rules, opened.game, market.network, schedule, keys, era=era, now_s=now_s, hosts=hosts
    )
    if market.rules.tracking.method != "exact":
        restore_checkpoints(ledger, machine.checkpoints)
    source: Source = feed if isinstance(feed, LiveFeed) else Replay(_news(iter(feed), ledger))
    return Coordinator(
        machine, ledger, Intake(ledger, source, feed.members), now_s, serving=serving
    )


def _newest_ticks(ledger: Ledger) -> list[Tick]:
    """Enough to know each meter by. A table of coalitions is large, and shows no meter."""
    newest = ledger.newest_tick()
    if newest is None or not game_class(ledger.rules.game).trades:
        return []
    count = min(_TICKS_REMEMBERED, _FIGURES_REMEMBERED // len(newest.members))
    numbers = range(max(0, newest.number + 1 - count), newest.number + 1)
    return list(filter(None, map(ledger.tick, numbers)))


def _news(readings: Iterator[Reading], ledger: Ledger) -> Iterator[Reading]:
    newest = ledger.newest_tick()
    return dropwhile(lambda reading: newest is not None and reading.time <= newest.time, readings)
