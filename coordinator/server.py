"""All that an operator's process runs: the coordinator, its data, its status file and its page."""

import asyncio
import socket
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

import msgspec

from ..protocol.errors import InputError
from ..protocol.text_file import write_whole
from ..protocol.wire.file_limit import allow_open_files
from ..protocol.wire.keys import KeyPair
from .data.feeds.live import LiveFeed
from .data.feeds.stdin import pump_stdin, report_on
from .ledger.resume import check_rules
from .ledger.writer import LedgerWriter
from .market.opening import OpenMarket
from .startup import begin_run, schedule_for, start_coordinator
from .ticks.schedule import Schedule
from .ticks.service import CoordinatorService, Starter
from .ticks.snapshot import STATUS_FILE, Snapshot

_SNAPSHOT_S = 0.25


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
    ) -> None:
        """Call this in a running event loop, with what `begin_run` gave as `expected`.

        Unless `serving`, it stops by itself once the data is settled.
        """
        self.on_snapshot: Callable[[Snapshot], None] = lambda snapshot: None
        self.until_done = not serving
        self.problem = ""
        """Why the last change to the market was refused, for as long as that stands."""
        self._opened, self._ledger, self._expected = opened, ledger, expected
        self._serving = serving
        allow_open_files(len(opened.feed.members) + 128)
        start = self._starter(member_keys, schedule_for(opened))
        self.service = CoordinatorService(start, keys, listener)
        self.shell = self.service.shell
        self.shell.after_step = self._after_step
        self._snapshot = self.service.snapshot(expected, "", running=True)

    async def run(self, page: socket.socket | None = None) -> None:
        chores = [asyncio.create_task(self._publish_snapshots())]
        if isinstance(feed := self._opened.feed, LiveFeed):
            chores.append(asyncio.create_task(pump_stdin(feed, self.shell.step)))
        for chore in chores:
            chore.add_done_callback(self.check_chore)
        with ExitStack() as cleanup:
            if page is not None:
                from .page import serve_page

                cleanup.enter_context(serve_page(lambda: self._snapshot, page))
            cleanup.callback(self._ledger.close)
            cleanup.callback(self.service.links.close)
            cleanup.callback(self._publish, running=False)
            for chore in chores:
                cleanup.callback(chore.cancel)
            await self.shell.run()

    def amend(self, opened: OpenMarket, member_keys: Mapping[str, str]) -> None:
        """Go on with other members, keys, prices or data. An `InputError` changes nothing."""
        check_rules(self._ledger, opened.market.rules, opened.market.path)
        allow_open_files(len(opened.feed.members) + 128)
        running, feed = self._opened.feed, opened.feed
        if isinstance(running, LiveFeed) and isinstance(feed, LiveFeed):
            running.amend(feed)
            opened = replace(opened, feed=running)
        elif isinstance(running, LiveFeed) or isinstance(feed, LiveFeed):
            raise InputError(f"{opened.market.path}: a change to or from stdin needs a restart")
        self._expected, self._opened = begin_run(opened, self._ledger), opened
        schedule = schedule_for(opened)
        # Those who are there speak up within a beat, and the market need not wait for a newcomer.
        schedule = replace(schedule, gather_s=schedule.silence_s)
        self.service.start_again(self._starter(member_keys, schedule))

    def check_chore(self, chore: asyncio.Task[None]) -> None:
        if not chore.cancelled() and (error := chore.exception()):
            self.shell.fail(error)

    def _starter(self, member_keys: Mapping[str, str], schedule: Schedule) -> Starter:
        return partial(
            start_coordinator,
            self._opened,
            self._ledger,
            schedule,
            member_keys,
            serving=self._serving,
        )

    def _after_step(self) -> None:
        if isinstance(feed := self._opened.feed, LiveFeed):
            report_on(feed, self._ledger.path.parent)
        if self.service.coordinator.finished and self.until_done:
            self.shell.stop()

    async def _publish_snapshots(self) -> None:
        while True:
            self._publish(running=True)
            await asyncio.sleep(_SNAPSHOT_S)

    def _publish(self, *, running: bool) -> None:
        self._snapshot = self.service.snapshot(self._expected, self.problem, running=running)
        self.on_snapshot(self._snapshot)
        # On a full disk the ledger has the say; a stale status file already reads as unhealthy.
        with suppress(OSError):
            write_whole(
                self._ledger.path.with_name(STATUS_FILE), msgspec.json.encode(self._snapshot)
            )
