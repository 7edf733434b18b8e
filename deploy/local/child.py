"""The program of each process that the launcher starts: `child FD LABEL`."""

import asyncio
import ctypes
import logging
import random
import signal
import socket
import sys
from collections.abc import AsyncIterator, Callable, Coroutine
from pathlib import Path

from ...peer.service import PeerService
from ...protocol.errors import InputError, RunError
from ...protocol.wire.keys import KeyPair
from ...protocol.wire.messages import COORDINATOR
from ...protocol.wire.shell import Shell
from ...protocol.wire.sockets import listen, listening_address
from ..faults.lies import corrupt
from ..faults.links import FaultyLinks
from ..faults.plan import Faults
from . import orders
from .orders import BeCoordinator, BePeer, Failed, Order, Partition, Progress, Reached, Traffic

_PR_SET_PDEATHSIG = 1
_TRAFFIC_REPORT_S = 0.5


class _Child:
    def __init__(self, inbox: AsyncIterator[Order], writer: asyncio.StreamWriter) -> None:
        self._inbox = inbox
        self._writer = writer
        self._release: Callable[[int], None] = lambda tick: None

    def tell(self, order: Order) -> None:
        orders.send(self._writer, order)

    async def be_peer(self, order: BePeer) -> None:
        listener = listen("127.0.0.1:0")
        keys = KeyPair.from_secret(order.secret_key)
        address, folder = listening_address(listener), Path(order.code_folder)
        service = PeerService(order.name, order.description, keys, listener, address, folder)
        corrupt(service.agent, order.faults.lies)
        await self._serve(order.name, service.shell, order.faults, service.run())

    async def be_coordinator(self, order: BeCoordinator) -> None:
        # Imported here, so that a peer never pays for the coordinator's libraries.
        from ...coordinator.server import MarketServer
        from ...coordinator.startup import open_ledger
        from ..faults.breakpoints import FaultBreakpoints
        from .handoff import take_over

        opened, read_ahead = take_over(order.market_fd)
        ledger, keys = (
            open_ledger(opened, Path(order.directory)),
            KeyPair.from_secret(order.secret_key),
        )
        listener = socket.socket(fileno=order.listener_fd)
        server = MarketServer(
            opened, ledger, order.expected, keys, order.member_keys, listener, read_ahead=read_ahead
        )
        breakpoints = FaultBreakpoints(
            order.faults, order.faults_due, ledger, lambda tick: self.tell(Reached(tick))
        )
        server.service.coordinator.breakpoints, self._release = breakpoints, breakpoints.release
        server.on_snapshot = lambda seen: self.tell(
            Progress(sum(seen.ticks.values()), seen.ticks_expected)
        )
        page = None if order.page_fd is None else socket.socket(fileno=order.page_fd)
        await self._serve(COORDINATOR, server.shell, order.faults, server.run(page))

    async def _serve(
        self, name: str, shell: Shell, faults: Faults, work: Coroutine[None, None, None]
    ) -> None:
        faulty_links = FaultyLinks(faults.links, random.Random(f"{faults.seed}:{name}"))
        chores = [asyncio.create_task(self._obey(shell, faulty_links))]
        if faults.links or faults.outages:
            _expose(name, shell, faulty_links)
            chores.append(asyncio.create_task(self._report_traffic(faulty_links)))
        try:
            await work
        finally:
            self.tell(Traffic(faulty_links.counts))
            for chore in chores:
                chore.cancel()

    async def _obey(self, shell: Shell, faulty_links: FaultyLinks) -> None:
        async for order in self._inbox:
            if isinstance(order, Partition):
                faulty_links.blockages = order.blockages
            elif isinstance(order, Reached):
                self._release(order.tick)
                shell.step()
        shell.stop()

    async def _report_traffic(self, faulty_links: FaultyLinks) -> None:
        while True:
            await asyncio.sleep(_TRAFFIC_REPORT_S)
            self.tell(Traffic(faulty_links.counts))
            faulty_links.counts.clear()


def _expose(name: str, shell: Shell, faulty_links: FaultyLinks) -> None:
    """Put the faults between a node and its sockets."""
    loop = asyncio.get_running_loop()

    def send_late(destination: str, frame: bytes) -> None:
        if not shell.stopped:
            shell.links.send(destination, frame)
            shell.step()  # The send may have swallowed the signal of a frame coming in.

    def send(destination: str, frame: bytes) -> None:
        for delay_s in faulty_links.delays_s(name, destination):
            if delay_s:
                loop.call_later(delay_s, send_late, destination, frame)
            else:
                shell.links.send(destination, frame)

    shell.send = send


async def _main(control: socket.socket) -> int:
    reader, writer = await asyncio.open_connection(sock=control, limit=orders.MAX_LINE_BYTES)
    inbox = orders.orders(reader)
    child = _Child(inbox, writer)
    try:
        match await anext(inbox, None):
            case BePeer() as order:
                await child.be_peer(order)
            case BeCoordinator() as order:
                await child.be_coordinator(order)
            case _:
                return 1  # The launcher has gone already.
    except (InputError, RunError) as error:
        child.tell(Failed(str(error), isinstance(error, InputError)))
        return 1
    finally:
        writer.close()
    return 0


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    if sys.platform == "linux":
        # The closed socket tells most children; this one reaches the stopped and the busy too.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    raise SystemExit(asyncio.run(_main(socket.socket(fileno=int(sys.argv[1])))))
