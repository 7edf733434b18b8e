"""One supervised child: started, restarted with back-off if it is killed, and stopped."""

import asyncio
import contextlib
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence

from ...protocol.errors import RunError
from ...protocol.text import printable
from . import orders
from .orders import Order

_FIRST_BACKOFF_S, _LAST_BACKOFF_S = 0.05, 5.0
# A process that has lived this long was not killed by a fault of its own making.
_STEADY_S = 5.0
_MAX_QUICK_DEATHS = 10
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Process:
    def __init__(
        self,
        label: str,
        briefing: Callable[[], Sequence[Order]],
        on_order: Callable[[Order], None],
        *,
        shared_fds: Sequence[int] = (),
        reads_stdin: bool = False,
    ) -> None:
        self.label = printable(label)
        self.restarts = 0
        """How often it died unplanned, and was started again."""
        self.child: subprocess.Popen[bytes] | None = None
        self._briefing = briefing
        self._on_order = on_order
        self._shared_fds = shared_fds
        self._reads_stdin = reads_stdin
        self._writer: asyncio.StreamWriter | None = None
        self._allowed = asyncio.Event()
        self._allowed.set()
        self._killed_by_plan = False

    async def supervise(self) -> None:
        """Return when the child ends of its own accord; raise if it fails or keeps dying."""
        loop, quick_deaths = asyncio.get_running_loop(), 0
        while await self._allowed.wait():
            started_s = loop.time()
            status = await self._run_once()
            if status == 0:
                return
            if self._reads_stdin and status < 0:
                raise RunError(
                    f"{self.label} was killed, and with it the part of stdin it had read"
                )
            if status > 0 or quick_deaths == _MAX_QUICK_DEATHS:
                how = f"with status {status}" if status > 0 else f"again, by signal {-status}"
                raise RunError(f"{self.label} has ended {how}")
            if not self._killed_by_plan:
                quick_deaths = quick_deaths + 1 if loop.time() - started_s < _STEADY_S else 1
                self.restarts += 1
                await asyncio.sleep(min(_FIRST_BACKOFF_S * 2**quick_deaths, _LAST_BACKOFF_S))

    def tell(self, order: Order) -> None:
        if self._writer:
            orders.send(self._writer, order)

    def kill(self) -> None:
        """SIGKILL, and no restart until `revive`."""
        self._allowed.clear()
        self._killed_by_plan = True
        self.signal(signal.SIGKILL)

    def revive(self) -> None:
        self._allowed.set()

    def signal(self, number: signal.Signals) -> None:
        if self.child:
            self.child.send_signal(number)

    def dismiss(self) -> None:
        self.signal(signal.SIGCONT)
        if self._writer:
            with contextlib.suppress(OSError):
                self._writer.write_eof()
            self._writer = None

    def destroy(self) -> None:
        if self.child:
            self.child.kill()
            self.child.wait()

    async def _run_once(self) -> int:
        ours, theirs = socket.socketpair()
        self._killed_by_plan = False
        with theirs:
            child = self.child = self._spawn(theirs.fileno())
        reader, writer = await asyncio.open_connection(sock=ours, limit=orders.MAX_LINE_BYTES)
        self._writer = writer
        with contextlib.closing(writer):
            for order in self._briefing():
                self.tell(order)
            async for order in orders.orders(reader):
                self._on_order(order)
        while (status := child.poll()) is None:
            await asyncio.sleep(0.005)
        return status

    def _spawn(self, control_fd: int) -> subprocess.Popen[bytes]:
        # Ctrl-C reaches the whole group. Only the launcher acts on it; a child is born deaf to it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            # -P keeps a user's files in the working folder from shadowing our imports.
            return subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.child", str(control_fd), self.label],
                pass_fds=(control_fd, *self._shared_fds),
                stdin=None if self._reads_stdin else subprocess.DEVNULL,
                stdout=2,
                env=os.environ | _ONE_THREAD,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
