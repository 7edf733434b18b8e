"""The coordinator as a process: its coordinator, in the shell, on real sockets."""

import asyncio
import logging
import secrets
import socket
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import msgspec

from ...protocol.errors import InputError
from ...protocol.text_file import write_whole
from ...protocol.wire.endpoint import Endpoint
from ...protocol.wire.file_limit import allow_open_files
from ...protocol.wire.keys import KeyPair
from ...protocol.wire.links import Links
from ...protocol.wire.messages import COORDINATOR, Refusal
from ...protocol.wire.shell import Shell
from ..data.feeds.live import LiveFeed
from ..data.feeds.stdin import keep_rejected, pump_stdin
from ..ledger.resume import check_rules
from ..market.opening import OpenMarket
from ..startup import begin_run, open_ledger, schedule_for, start_coordinator
from .coordinator import Coordinator
from .schedule import Schedule
from .snapshot import STATUS_FILE, Snapshot
from .watch import take_snapshot

log = logging.getLogger(__name__)

_SNAPSHOT_S = 0.25
# After these, ever more rarely.
_STRANGERS_LOGGED = 100


class CoordinatorService:
    def __init__(
        self,
        opened: OpenMarket,
        directory: Path,
        keys: KeyPair,
        member_keys: Mapping[str, str],
        listener: socket.socket,
        *,
        serving: bool = False,
    ) -> None:
        """Call this in a running event loop, holding the folder's lock.

        Unless `serving`, it stops by itself once the data is settled.
        """
        self.on_snapshot: Callable[[Snapshot], None] = lambda snapshot: None
        self.until_done = not serving
        self.problem = ""
        """Why the last change to the market was refused, for as long as that stands."""
        self._loop = asyncio.get_running_loop()
        self._directory = directory
        self._serving = serving
        self._opened = opened
        self._ledger = open_ledger(opened, directory)
        self._expected = begin_run(opened, self._ledger)
        self._links = Links(keys, listener)
        self._links.on_stranger = self._note_stranger
        self.coordinator = self._hire(member_keys, schedule_for(opened))
        self.shell = Shell(self._endpoint(), self._links)
        self.shell.after_step = self._after_step
        self.snapshot = self._look(running=True)

    async def run(self, page: socket.socket | None = None) -> None:
        chores = [asyncio.create_task(self._publish_snapshots())]
        if isinstance(feed := self._opened.feed, LiveFeed):
            chores.append(asyncio.create_task(pump_stdin(feed, self._directory, self.shell.step)))
        for chore in chores:
            chore.add_done_callback(self.check_chore)
        with ExitStack() as cleanup:
            if page is not None:
                from ..page import serve_page

                cleanup.enter_context(serve_page(lambda: self.snapshot, page))
            cleanup.callback(self._ledger.close)
            cleanup.callback(self._links.close)
            cleanup.callback(self._publish, running=False)
            for chore in chores:
                cleanup.callback(chore.cancel)
            await self.shell.run()

    def amend(self, opened: OpenMarket, member_keys: Mapping[str, str]) -> None:
        """Go on with other members, keys or data. On an `InputError`, nothing has changed."""
        check_rules(self._ledger, opened.market.rules, opened.market.path)
        running = self._opened.feed
        if isinstance(running, LiveFeed) != isinstance(opened.feed, LiveFeed):
            raise InputError(f"{opened.market.path}: a change to or from stdin needs a restart")
        self._expected = begin_run(opened, self._ledger)
        if isinstance(running, LiveFeed):
            running.members = opened.feed.members
            opened = replace(opened, feed=running)
        for contact in self.coordinator.machine.presence.directory.contacts:
            name, gone = contact.name, contact.name not in opened.feed.members
            if gone or member_keys.get(name) != contact.key:
                reason = "it is no longer a member" if gone else "its key has been withdrawn"
                for frame in self.shell.endpoint.encode([(name, Refusal(reason, name))]):
                    self._links.send(*frame)
        self._opened = opened
        schedule = schedule_for(opened)
        # Those who are there speak up within a beat, and the market need not wait for a newcomer.
        self.coordinator = self._hire(member_keys, replace(schedule, gather_s=schedule.silence_s))
        self.shell.endpoint = self._endpoint()
        self.shell.step()

    def _hire(self, member_keys: Mapping[str, str], schedule: Schedule) -> Coordinator:
        allow_open_files(len(self._opened.feed.members) + 128)
        coordinator = start_coordinator(
            self._opened,
            self._ledger,
            schedule,
            member_keys,
            era=secrets.randbits(22) + 1,
            now_s=self._loop.time(),
            hosts=self._links.hosts,
            serving=self._serving,
        )
        coordinator.machine.dropped = self._links.dropped
        self._links.admit(coordinator.machine.presence.directory.contacts)
        return coordinator

    def _note_stranger(self, key: str) -> None:
        count = self._links.dropped["stranger"]
        if count < _STRANGERS_LOGGED or count.bit_count() == 1:
            log.warning("Refused a connection with the key %s, which is not under [keys]", key)

    def _endpoint(self) -> Endpoint:
        return Endpoint(COORDINATOR, self._opened.market.rules.digest(), self.coordinator)

    def _after_step(self) -> None:
        if isinstance(feed := self._opened.feed, LiveFeed):
            keep_rejected(feed, self._directory)
        if self.coordinator.finished and self.until_done:
            self.shell.stop()

    def check_chore(self, chore: asyncio.Task[None]) -> None:
        if not chore.cancelled() and (error := chore.exception()):
            self.shell.fail(error)

    async def _publish_snapshots(self) -> None:
        while True:
            self._publish(running=True)
            await asyncio.sleep(_SNAPSHOT_S)

    def _look(self, *, running: bool) -> Snapshot:
        seen = take_snapshot(self.coordinator, self._loop.time(), self._expected, running=running)
        return msgspec.structs.replace(seen, problem=self.problem)

    def _publish(self, *, running: bool) -> None:
        self.snapshot = self._look(running=running)
        self.on_snapshot(self.snapshot)
        # On a full disk the ledger has the say; a stale status file already reads as unhealthy.
        with suppress(OSError):
            write_whole(self._directory / STATUS_FILE, msgspec.json.encode(self.snapshot))
