"""All that an operator's process runs: the coordinator, its data, its status file and its page."""

import asyncio
import socket
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import msgspec

from ..protocol.errors import InputError
from ..protocol.text import listed
from ..protocol.text_file import write_whole
from ..protocol.wire.file_limit import allow_open_files
from ..protocol.wire.keys import KeyPair
from .data.feeds.feed import Feed
from .data.feeds.live import LiveFeed
from .data.feeds.stdin import pump_stdin, report_on
from .ledger.records import to_microseconds
from .ledger.writer import LedgerWriter
from .market.market import Market
from .market.market_file import read_market
from .market.opening import OpenMarket
from .receipts.issuer import ReceiptIssuer
from .revision.requests import Request, answer_requests
from .startup import begin_run, open_for, resume_feed, schedule_for, start_coordinator
from .ticks.coordinator import Coordinator
from .ticks.schedule import Schedule
from .ticks.service import CoordinatorService, Starter
from .ticks.snapshot import STATUS_FILE, Snapshot

# A snapshot's cost grows with the market, and so does the pause. At 15 s it would look stalled.
_LEAST_SNAPSHOT_S, _SNAPSHOT_S_PER_MEMBER, _MOST_SNAPSHOT_S = 0.25, 0.00025, 8.0


class MarketServer:
    def __init__(
        self,
        opened: OpenMarket,
        ledger: LedgerWriter,
        expected: int | None,
        keys: KeyPair,
        member_keys: Mapping[str, str],
        listener: socket.socket,
        *,
        serving: bool = False,
        read_ahead: bytes = b"",
    ) -> None:
        """Call this in a running event loop, after `begin_run`, which gives `expected`.

        Unless `serving`, it stops by itself once the data is settled.
        """
        self.on_snapshot: Callable[[Snapshot], None] = lambda snapshot: None
        self.until_done = not serving
        self.problem = ""
        """Why the last change to the market was refused, for as long as that stands."""
        self._opened, self._ledger, self._expected = opened, ledger, expected
        self._serving = serving
        self._member_keys = member_keys
        self.read_again: Callable[[], tuple[OpenMarket, Mapping[str, str]]] = self._same_peers
        """Gives the market and its members' keys as they are now, for a revision."""
        allow_open_files(len(opened.feed.members) + 128)
        if isinstance(feed := opened.feed, LiveFeed):
            now_s = asyncio.get_running_loop().time()
            resume_feed(feed, ledger, now_s)
            feed.push(read_ahead, now_s)
            feed.take_entries()  # `begin_run` has stored these.
        start = self._starter(member_keys, schedule_for(opened))
        self.service = CoordinatorService(start, keys, listener, self._issue_receipts)
        self.shell = self.service.shell
        self.shell.after_step = self._after_step
        self._is_sealed = ledger.is_ever_sealed
        self._snapshot = self.service.snapshot(expected, "", opened.market.timezone, running=True)

    async def run(self, page: socket.socket | None = None, page_hosts: Sequence[str] = ()) -> None:
        chores = [asyncio.create_task(self._publish_snapshots())]
        chores.append(asyncio.create_task(answer_requests(self._ledger.path.parent, self._revise)))
        if isinstance(feed := self._opened.feed, LiveFeed):
            chores.append(asyncio.create_task(pump_stdin(feed, partial(self._take_in, feed))))
        for chore in chores:
            chore.add_done_callback(self.check_chore)
        with ExitStack() as cleanup:
            if page is not None:
                from .page import serve_page

                cleanup.enter_context(
                    serve_page(lambda: self._snapshot, page, page_hosts, lambda: self._is_sealed)
                )
            cleanup.callback(self._ledger.close)
            cleanup.callback(self.service.links.close)
            cleanup.callback(self._publish, running=False)
            for chore in chores:
                cleanup.callback(chore.cancel)
            await self.shell.run()

    def amend(
        self,
        opened: OpenMarket,
        member_keys: Mapping[str, str],
        reason: str | None = None,
        data: Feed | None = None,
        *,
        exposing: bool = False,
    ) -> list[str]:
        """Go on with other members, keys, prices or data. An `InputError` changes nothing."""
        self._check_same_description(opened.market)
        allow_open_files(len(opened.feed.members) + 128)
        running, feed = self._opened.feed, opened.feed
        if isinstance(running, LiveFeed) != isinstance(feed, LiveFeed):
            raise InputError(f"{opened.market.path}: a change to or from stdin needs a restart")
        if isinstance(running, LiveFeed) and isinstance(feed, LiveFeed):
            running.check_amendment(feed)
        begun = begin_run(opened, self._ledger, reason, data, exposing=exposing)
        if isinstance(running, LiveFeed) and isinstance(feed, LiveFeed):
            running.amend(feed)
            newest = self._ledger.newest_tick()
            running.settled_us = newest and to_microseconds(newest.time)
            opened = replace(opened, feed=running)
        self._expected, self._opened, self._member_keys = begun.expected, opened, member_keys
        schedule = schedule_for(opened)
        # Those who are there speak up within a beat, and the market need not wait for a newcomer.
        schedule = replace(schedule, gather_s=schedule.silence_s)
        self.problem = ""
        self.service.start_again(self._starter(member_keys, schedule))
        return begun.news

    def check_chore(self, chore: asyncio.Task[None]) -> None:
        if not chore.cancelled() and (error := chore.exception()):
            self.shell.fail(error)

    def _revise(self, request: Request) -> list[str]:
        opened, member_keys = self.read_again()
        amend = partial(self.amend, opened, member_keys, request.reason, exposing=request.exposing)
        if not request.data:
            return amend()
        market = opened.market
        if market.data:
            raise InputError(f"{market.path}: this market reads files, so name these under `data`")
        first, *rest = map(Path, request.data)
        market = replace(market, data=first, more_data=tuple(rest))
        data = open_for(market, self._ledger.path.parent).feed
        assert isinstance(data, Feed)
        return [*data.warnings, *amend(data)]

    def _same_peers(self) -> tuple[OpenMarket, Mapping[str, str]]:
        """For a run that started its own peers, and may have learnt its members from stdin."""
        running = self._opened.market
        market = read_market(running.path)
        members = market.members or (None if market.data else running.members)
        market = replace(market, members=members, timing=running.timing)
        opened = open_for(market, self._ledger.path.parent)
        if strangers := [name for name in opened.feed.members if name not in self._member_keys]:
            raise InputError(
                f"{market.path}: this run has no peer for {listed(strangers)}; stop it, and run it "
                "again with --revise"
            )
        return opened, self._member_keys

    def _check_same_description(self, market: Market) -> None:
        for key, old, new in self._opened.market.rules.differences(market.rules):
            raise InputError(
                f"{market.path}: the rules differ from those that the peers were given: {key} was "
                f"{old!r} and is now {new!r}. Give the new rule in a [[change]], or restart with a "
                "new description"
            )

    def _take_in(self, feed: LiveFeed) -> None:
        self._ledger.add_entries(feed.take_entries())
        self._ledger.commit()
        self.shell.step()

    def _starter(self, member_keys: Mapping[str, str], schedule: Schedule) -> Starter:
        return partial(
            start_coordinator,
            self._opened,
            self._ledger,
            schedule,
            member_keys,
            serving=self._serving,
        )

    def _issue_receipts(self, coordinator: Coordinator) -> ReceiptIssuer:
        self._issuer = ReceiptIssuer(coordinator)
        return self._issuer

    def _after_step(self) -> None:
        if isinstance(feed := self._opened.feed, LiveFeed):
            report_on(feed, self._ledger.path.parent)
        self._issuer.ending = self.service.coordinator.finished and self.until_done
        if self._issuer.ending and self._issuer.all_served:
            self.shell.stop()

    async def _publish_snapshots(self) -> None:
        while True:
            self._publish(running=True)
            pause_s = _SNAPSHOT_S_PER_MEMBER * len(self._snapshot.peers)
            await asyncio.sleep(min(max(pause_s, _LEAST_SNAPSHOT_S), _MOST_SNAPSHOT_S))

    def _publish(self, *, running: bool) -> None:
        zone = self._opened.market.timezone
        self._is_sealed = self._ledger.is_ever_sealed  # Before the page can see a sealed tick.
        self._snapshot = self.service.snapshot(self._expected, self.problem, zone, running=running)
        self.on_snapshot(self._snapshot)
        # On a full disk the ledger has the say; a stale status file already reads as unhealthy.
        with suppress(OSError):
            write_whole(
                self._ledger.path.with_name(STATUS_FILE), msgspec.json.encode(self._snapshot)
            )
