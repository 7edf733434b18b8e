"""Starts a market's processes on loopback, carries out the faults, and ends them all together."""

import asyncio
import signal
import socket
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ...coordinator.startup import schedule_for
from ...protocol.errors import InputError, RunError
from ...protocol.wire.file_limit import allow_open_files
from ...protocol.wire.keys import KeyPair
from ...protocol.wire.messages import COORDINATOR
from ...protocol.wire.sockets import listen, listening_address
from ..faults.injector import Injector
from ..faults.plan import Blockage
from ..runs import Prepared, timed
from .handoff import hand_off
from .orders import BeCoordinator, BePeer, Failed, Order, Partition, Progress, Reached, Traffic
from .process import Process

# A member that is due back later than this counts as gone.
_LONGEST_WAIT_S = 60.0
_FAREWELL_S = 3.0


class Launcher:
    def __init__(self, prepared: Prepared, page: socket.socket | None = None) -> None:
        market, faults, lock = prepared.opened.market, prepared.faults, prepared.lock
        members = prepared.peers
        allow_open_files(len(members) + 128)
        self.on_progress: Callable[[Progress], None] = lambda progress: None
        self.injector = Injector(faults, self)
        self.traffic: Counter[str] = Counter()
        self._prepared, self._market, self._faults, self._page = prepared, market, faults, page
        patience_s = schedule_for(prepared.opened).patience_s
        patience_s += faults.longest_absence_s(_LONGEST_WAIT_S)
        self._handoff = hand_off(
            replace(prepared, opened=timed(prepared.opened, patience_s=patience_s))
        )
        self._expected = prepared.expected
        self._keys = {name: KeyPair.generate() for name in (COORDINATOR, *members)}
        self._blockages: tuple[Blockage, ...] = ()
        self._failure: Failed | None = None
        self._abandoned = asyncio.Event()
        # The port is ours and not the coordinator's, so it stays the same through a restart.
        self._listener = listen("127.0.0.1:0")
        shared = [held.fileno() for held in (self._listener, self._handoff, lock, page) if held]
        self.processes = {
            COORDINATOR: Process(
                "coordinator",
                self._brief_coordinator,
                self._take,
                shared_fds=shared,
                reads_stdin=market.data is None,
            )
        } | {
            name: Process(f"peer {name}", partial(self._brief_peer, name), self._take)
            for name in members
        }

    async def run(self) -> None:
        """Return when the coordinator has finished. No child outlives this call."""
        tasks = [asyncio.create_task(process.supervise()) for process in self.processes.values()]
        abandoned = asyncio.create_task(self._abandoned.wait())
        try:
            done, _ = await asyncio.wait([*tasks, abandoned], return_when=asyncio.FIRST_COMPLETED)
        finally:
            abandoned.cancel()
            await self._end_all(tasks)
        if failure := self._failure:
            raise (InputError if failure.bad_input else RunError)(failure.reason)
        for task in done:
            task.result()

    async def _end_all(self, tasks: list[asyncio.Task[None]]) -> None:
        try:
            living = []
            for process, task in zip(self.processes.values(), tasks, strict=True):
                process.dismiss()
                if process.child and process.child.poll() is None:
                    living.append(task)
            if living:
                await asyncio.wait(living, timeout=_FAREWELL_S)
        finally:
            for process, task in zip(self.processes.values(), tasks, strict=True):
                if not task.cancel():
                    task.exception()
                process.destroy()
            self._listener.close()
            self._handoff.close()

    def later(self, delay_s: float, action: Callable[[], None]) -> None:
        asyncio.get_running_loop().call_later(delay_s, action)

    def kill(self, node: str) -> None:
        self.processes[node].kill()
        self._check_coordinator()

    def revive(self, node: str) -> None:
        self.processes[node].revive()

    def freeze(self, node: str) -> None:
        self.processes[node].signal(signal.SIGSTOP)
        self._check_coordinator()

    def thaw(self, node: str) -> None:
        self.processes[node].signal(signal.SIGCONT)

    def partition(self, blockages: Sequence[Blockage]) -> None:
        self._blockages = tuple(blockages)
        for process in self.processes.values():
            process.tell(Partition(self._blockages))

    def _check_coordinator(self) -> None:
        if COORDINATOR in self.injector.gone:
            self._abandoned.set()

    def _take(self, order: Order) -> None:
        match order:
            case Reached():
                self.injector.strike(order.tick)
                self.processes[COORDINATOR].tell(order)
            case Progress():
                self.on_progress(order)
            case Traffic():
                self.traffic.update(order.counts)
            case Failed():
                self._failure = self._failure or order
            case _:
                raise AssertionError(f"a child sent {order}")

    def _brief_coordinator(self) -> list[Order]:
        order = BeCoordinator(
            market_fd=self._handoff.fileno(),
            directory=str(self._prepared.ledger.path.parent),
            expected=self._expected,
            secret_key=self._keys[COORDINATOR].secret,
            member_keys={name: self._keys[name].public for name in self._prepared.peers},
            listener_fd=self._listener.fileno(),
            page_fd=self._page.fileno() if self._page else None,
            faults=self._faults,
            faults_due=self.injector.due,
        )
        return [order, Partition(self._blockages)]

    def _brief_peer(self, name: str) -> list[Order]:
        address = listening_address(self._listener)
        description = self._market.description(self._keys[COORDINATOR].public, address)
        folder = str(self._market.path.parent)
        order = BePeer(name, self._keys[name].secret, description, folder, self._faults)
        return [order, Partition(self._blockages)]
