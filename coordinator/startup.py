"""Putting a market, its ledger and a coordinator together, afresh or from where a run left off."""

import logging
import secrets
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import dropwhile
from pathlib import Path

from ..protocol.errors import InputError
from ..protocol.games import game_class
from ..protocol.text import printable
from ..protocol.wire.signing import Signer
from .data.feeds.feed import Feed
from .data.feeds.journal import series_in
from .data.feeds.live import LiveFeed, ReadChunk
from .ledger.origin import note_difference
from .ledger.reader import FILE_NAME, Ledger
from .ledger.records import Reading, Tick, to_microseconds
from .ledger.writer import LedgerWriter
from .market.hiding import privacy_warnings
from .market.market import Market
from .market.market_file import read_market
from .market.opening import OpenMarket, Past, open_market
from .revision.reconcile import DiffersError, reconcile
from .revision.renaming import new_renames
from .revision.sources import FileSource
from .ticks.checkpoints import restore_checkpoints
from .ticks.coordinator import Coordinator
from .ticks.intake import Intake, Replay, Source
from .ticks.machine import TickMachine
from .ticks.schedule import Schedule, make_schedule
from .ticks.sealed_attempt import Draw

log = logging.getLogger(__name__)

_TICKS_REMEMBERED, _FIGURES_REMEMBERED = 1_000, 200_000
_EARLIEST_US = -(2**62)


@dataclass(frozen=True)
class Begun:
    expected: int | None
    """The ticks that the ledger will hold, if that is known."""
    news: list[str]
    """What the run changes in the ledger's past, and what it leaves."""


def open_for(
    source: Path | Market, directory: Path | None, learn_members: ReadChunk | None = None
) -> OpenMarket:
    """Open a market as one that carries on from the folder's ledger."""
    market = source if isinstance(source, Market) else read_market(source)
    past = Past()
    if directory is not None:
        with suppress(InputError), Ledger.open(directory) as ledger:
            past = _past(ledger, market)
    opened = open_market(market, past=past, learn_members=learn_members)
    feed = opened.feed
    return replace(opened, feed=feed.whole_ticks()) if isinstance(feed, Feed) else opened


def open_ledger(
    opened: OpenMarket, directory: Path | None, *, durable: bool = True
) -> LedgerWriter:
    return LedgerWriter(directory, opened.market.rules, durable=durable)


def begin_run(
    opened: OpenMarket,
    ledger: LedgerWriter,
    reason: str | None = None,
    data: Feed | None = None,
    *,
    exposing: bool = False,
) -> Begun:
    """Hold the market against its ledger; with a reason, revise what differs. All or nothing.

    `data` is a file that replaces some of a live feed's readings. `exposing` is the operator's
    consent to a revision from which peers could read a sealed home's figures.
    """
    market, feed = opened.market, opened.feed
    _check_same_game(ledger, market)
    with ledger.starting_run(
        market.rules,
        market.timezone,
        synthetic=market.synthetic,
        currency=market.billing.currency,
        reason=reason,
        renames=new_renames(ledger, market, feed.members),
    ):
        data = feed if isinstance(feed, Feed) else data
        try:
            news = reconcile(opened, ledger, data, revising=reason is not None, exposing=exposing)
        except DiffersError as error:
            _note(ledger, str(error))
            raise
        news += _roster_change(opened, ledger)
        if isinstance(feed, LiveFeed):
            ledger.add_entries(feed.take_entries())
    _note(ledger, "")
    for line in (*privacy_warnings(market, feed), *news):
        log.warning("%s", printable(line))
    if isinstance(feed, LiveFeed):
        return Begun(None, news)
    known = int(FileSource(feed).starts.searchsorted(_end_us(ledger)))
    return Begun(ledger.tick_count() + len(feed) - known, news)


def peers_of(opened: OpenMarket, ledger: LedgerWriter) -> tuple[str, ...]:
    """The members, and any who have left but have a part in a tick that is to be settled."""
    return tuple(dict.fromkeys((*opened.feed.members, *ledger.unsettled_members())))


def resume_feed(feed: LiveFeed, ledger: Ledger, now_s: float) -> None:
    """Give a new feed the figures that were in hand when the last run ended."""
    newest = ledger.newest_tick()
    newest_us = newest and to_microseconds(newest.time)
    entries = ledger.journal(_EARLIEST_US if newest_us is None else newest_us)
    feed.restore(series_in(entries, feed.subject, ledger.renames.__getitem__), newest_us, now_s)


def schedule_for(opened: OpenMarket) -> Schedule:
    return make_schedule(
        opened.market.timing,
        len(opened.feed.members),
        live=isinstance(opened.feed, LiveFeed),
        sequential=opened.terms.tracks,
    )


def start_coordinator(
    opened: OpenMarket,
    ledger: LedgerWriter,
    schedule: Schedule,
    keys: Mapping[str, str],
    *,
    signer: Signer,
    era: int,
    now_s: float,
    hosts: Mapping[str, str] | None = None,
    serving: bool = False,
    draw: Draw = secrets.token_bytes,
) -> Coordinator:
    """`keys` may name peers of former members too. They help, but are not waited for."""
    market, feed, terms = opened.market, opened.feed, opened.terms
    keys = {name: keys.get(name, "") for name in (*feed.members, *keys)}
    machine = TickMachine(
        market.rules,
        terms.games,
        market.network,
        schedule,
        keys,
        era=era,
        now_s=now_s,
        hosts=hosts,
        draw=draw,
    )
    machine.roll.leaving_us = dict.fromkeys(keys, _EARLIEST_US)
    machine.roll.leaving_us |= {name: market.term_us(name)[1] for name in feed.members}
    if newest := ledger.newest_tick():
        machine.note_time(newest)
    if terms.tracks:
        restore_checkpoints(ledger, machine.checkpoints)
    source: Source = feed if isinstance(feed, LiveFeed) else Replay(_fresh(iter(feed), ledger))
    intake = Intake(ledger, source, terms.tick)
    return Coordinator(machine, ledger, intake, now_s, signer, serving=serving)


def _note(ledger: Ledger, refusal: str) -> None:
    if ledger.path.name == FILE_NAME:  # One in memory has no folder.
        note_difference(ledger.path.parent, refusal)


def _past(ledger: Ledger, market: Market) -> Past:
    stored = ledger.rules
    if stored.game != market.rules.game:
        return Past()
    rule = stored.rule if stored.solution == market.rules.solution else None
    begun = () if market.data else ledger.journal(_end_us(ledger))
    return Past(rule, ledger.members(), _newest_ticks(ledger), begun, ledger.renames)


def _newest_ticks(ledger: Ledger) -> list[Tick]:
    """Enough to know each meter by. A table of coalitions is large, and shows no meter."""
    newest = ledger.newest_tick()
    if newest is None or not game_class(ledger.rules.game).trades:
        return []
    count = min(_TICKS_REMEMBERED, _FIGURES_REMEMBERED // max(1, len(newest.members)))
    return list(filter(None, map(ledger.tick, ledger.calendar()[0][-count:])))


def _check_same_game(ledger: Ledger, market: Market) -> None:
    for key, stored, given in ledger.rules.differences(market.rules):
        if key in ("game", "kind"):
            raise InputError(
                f"{market.path}: the rules differ from those of {ledger.path}: {key} was "
                f"{stored!r} and is now {given!r}. A ledger keeps one game, so choose another --out"
            )


def _roster_change(opened: OpenMarket, ledger: Ledger) -> list[str]:
    """Who joins or leaves with this run, where no date in the market file says so."""
    market, feed, newest = opened.market, opened.feed, ledger.newest_tick()
    if newest is None:
        return []
    had, has = set(newest.members), set(feed.members)
    joining = [n for n in feed.members if n not in had and market.member(n).first_day == date.min]
    leaving = [n for n in newest.members if n not in has and market.member(n).last_day == date.max]
    changes = [
        f"{verb}: {', '.join(names)}."
        for verb, names in (("Joining", joining), ("Leaving", leaving))
        if names
    ]
    if not changes:
        return []
    text = f"{' '.join(changes)} This holds from tick {ledger.tick_count()} on."
    if leaving:
        text += (
            " If a member has left, give its last day as `until` under [members]. If its data is "
            "only late, revise when that comes."
        )
    return [text]


def _end_us(ledger: Ledger) -> int:
    """Where the ledger's past ends."""
    newest = ledger.newest_tick()
    return _EARLIEST_US if newest is None else newest.end_us


def _fresh(readings: Iterator[Reading], ledger: Ledger) -> Iterator[Reading]:
    end_us = _end_us(ledger)
    return dropwhile(lambda reading: to_microseconds(reading.time) < end_us, readings)
