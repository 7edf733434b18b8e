"""HTTP for the status page, on a thread of its own so that no viewer can delay a tick."""

import asyncio
import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from ..ticks.snapshot import Snapshot
from .host_check import HostCheck
from .metrics import render_metrics
from .view import REFRESH_S, content_security_policy, is_stalled, render_page, sealed_view

# Far above what viewers and scrapers use, and far below the coordinator's limit of open files.
MAX_CONNECTIONS = 64
# A connection carries one request, and is cut after this long whatever it is doing.
CONNECTION_S = 10.0
# The page shares the interpreter with the coordinator, so a flood must wait its turn.
ACCEPT_EVERY_S = 0.005

_OTHER_HOST = (
    "Ask for this page as localhost. The operator can allow other names, with the coordinator's "
    "--page-host, or page_hosts under [hosts.coordinator].\n"
)
_DOCUMENTS: dict[str, tuple[str, Callable[[Snapshot], bytes]]] = {
    "/": ("text/html; charset=utf-8", render_page),
    "/status.json": ("application/json", msgspec.json.encode),
    "/metrics": (CONTENT_TYPE_LATEST, render_metrics),
}

# aiohttp logs a traceback for each malformed request, which would let strangers fill the log.
_http_log = logging.getLogger(f"{__name__}.http")
_http_log.setLevel(logging.CRITICAL)
_log = logging.getLogger(__name__)


@contextmanager
def serve_page(
    snapshot: Callable[[], Snapshot],
    listener: socket.socket,
    names: Sequence[str] = (),
    is_sealed: Callable[[], bool] = lambda: False,
) -> Iterator[None]:
    """Serve on a listening socket until the block ends, then close it.

    `snapshot` and `is_sealed` are called from another thread. If the run is over and someone has
    the page open, leaving the block waits a moment for their page to learn of it.
    `names` are the hosts, besides localhost, under which the page may be asked for.
    """
    site = _Site(snapshot, HostCheck(listener.getsockname()[0], names), is_sealed)
    stop = asyncio.Event()
    loop = asyncio.new_event_loop()

    def serve() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(_serve(site, listener, stop))

    thread = threading.Thread(target=serve, name="status page", daemon=True)
    thread.start()
    try:
        yield
        if site.watched() and not snapshot().running:
            time.sleep(1.5 * REFRESH_S)
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()
        listener.close()


class _Site:
    def __init__(
        self, snapshot: Callable[[], Snapshot], hosts: HostCheck, is_sealed: Callable[[], bool]
    ) -> None:
        self._snapshot, self._is_sealed = snapshot, is_sealed
        self._hosts = hosts
        self._rendered: dict[str, tuple[Snapshot, bytes]] = {}
        self._refreshed_at = float("-inf")
        self._headers = {
            "Content-Security-Policy": content_security_policy(),
            "Cache-Control": "no-store",
            "Referrer-Policy": "no-referrer",
            "X-Content-Type-Options": "nosniff",
            "Server": "fairtick",
        }

    def watched(self) -> bool:
        return time.monotonic() - self._refreshed_at < 3 * REFRESH_S

    async def answer(self, request: web.BaseRequest) -> web.Response:
        try:
            response = self._respond(request)
        except Exception:
            _log.exception("The status page failed")
            response = web.Response(status=500, text="See the coordinator's log.\n")
        response.headers.update(self._headers)
        response.force_close()
        return response

    def _respond(self, request: web.BaseRequest) -> web.Response:
        if not self._hosts.allows(request.headers.get("Host", "localhost")):
            return web.Response(status=421, text=_OTHER_HOST)
        if request.method not in ("GET", "HEAD"):
            return web.Response(status=405, text="Read-only.\n", headers={"Allow": "GET, HEAD"})
        snapshot = self._snapshot()
        stalled = is_stalled(snapshot, time.time())
        if request.path == "/healthz":
            return web.Response(
                status=503 if stalled else 200, text="stalled\n" if stalled else "ok\n"
            )
        if request.path not in _DOCUMENTS:
            return web.Response(status=404, text="Try /, /status.json, /metrics or /healthz.\n")
        if "refresh" in request.query:
            self._refreshed_at = time.monotonic()
            if stalled:
                return web.Response(status=503, text="stalled\n")
        content_type, render = _DOCUMENTS[request.path]
        rendered = self._rendered.get(request.path)
        if rendered is None or rendered[0] is not snapshot:
            shown = sealed_view(snapshot) if self._is_sealed() else snapshot
            rendered = self._rendered[request.path] = (snapshot, render(shown))
        return web.Response(body=rendered[1], headers={"Content-Type": content_type})


async def _serve(site: _Site, listener: socket.socket, stop: asyncio.Event) -> None:
    server = web.Server(site.answer, logger=_http_log, access_log=None, lingering_time=0)
    connections: deque[socket.socket] = deque()
    accepting = asyncio.create_task(_accept(server, listener, connections))
    await stop.wait()
    accepting.cancel()
    for connection in connections:
        _cut(connection)
    await server.shutdown(timeout=1)


async def _accept(
    server: web.Server, listener: socket.socket, connections: deque[socket.socket]
) -> None:
    loop = asyncio.get_running_loop()
    listener.setblocking(False)
    while True:
        # Running out of files, or a caller that has hung up, must not end the page.
        with suppress(OSError):
            connection, _ = await loop.sock_accept(listener)
            for closed in [old for old in connections if old.fileno() < 0]:
                connections.remove(closed)
            # The oldest gives way, so idle connections cannot lock a viewer out.
            if len(connections) >= MAX_CONNECTIONS:
                _cut(connections.popleft())
            connections.append(connection)
            loop.call_later(CONNECTION_S, _cut, connection)
            await loop.connect_accepted_socket(server, connection)
        await asyncio.sleep(ACCEPT_EVERY_S)


def _cut(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
