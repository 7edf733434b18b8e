"""The asyncio shell around an endpoint: sockets and one timer in, frames out."""

import asyncio
import signal
import threading
from collections.abc import Callable

from .endpoint import Endpoint
from .links import Links

Sender = Callable[[str, bytes], None]


class Shell:
    def __init__(self, endpoint: Endpoint, links: Links) -> None:
        self.endpoint = endpoint
        self.links = links
        self.send: Sender = links.send
        """Where frames go. Fault injection puts itself in between."""
        self.before_send: Callable[[], None] = lambda: None
        self.after_step: Callable[[], None] = lambda: None
        self.computing_since_s: float | None = None
        self.turn = threading.Lock()
        """Held to end a computation, so another thread may use the links while one lasts."""
        self._loop = asyncio.get_running_loop()
        self._done: asyncio.Future[None] = self._loop.create_future()
        self._timer: asyncio.TimerHandle | None = None
        links.on_activity = self.step

    async def run(self) -> None:
        """Go on until `stop`, or until a step raises."""
        self.step()
        try:
            await self._done
        finally:
            if self._timer:
                self._timer.cancel()

    @property
    def stopped(self) -> bool:
        return self._done.done()

    def stop(self) -> None:
        if not self.stopped:
            self._done.set_result(None)

    def fail(self, error: BaseException) -> None:
        if not self.stopped:
            self._done.set_exception(error)

    def stop_on(self, *signals: signal.Signals) -> None:
        for number in signals:
            self._loop.add_signal_handler(number, self.stop)

    def step(self) -> None:
        if self.stopped:
            return
        try:
            self._exchange()
        except Exception as error:
            self.fail(error)
            return
        # Going back to the loop between batches keeps a busy socket from starving the rest.
        due_s = 0.0 if self.links.has_more() else self.endpoint.machine.wake_at_s
        if self._timer is None or due_s < self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = self._loop.call_at(due_s, self._ring)

    def _exchange(self) -> None:
        incoming = self.links.metered(self.links.receive())
        now_s = self.computing_since_s = self._loop.time()
        try:
            outgoing = self.endpoint.step(incoming, now_s)
        finally:
            with self.turn:
                self.computing_since_s = None
        self.before_send()
        for destination, frame in outgoing:
            self.send(destination, frame)
        self.after_step()

    def _ring(self) -> None:
        self._timer = None
        self.step()
