"""Carries stdin to a live feed, and keeps aside the lines that the feed turns down."""

import asyncio
import json
import logging
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path

from ....protocol.errors import RunError
from ....protocol.text import printable
from .live import LiveFeed
from .stdin_chunks import read_stdin

log = logging.getLogger(__name__)

REJECTED_FILE = "rejected.jsonl"
_FULL_WAIT_S = 0.01


async def pump_stdin(feed: LiveFeed, directory: Path, wake: Callable[[], None]) -> None:
    loop = asyncio.get_running_loop()
    chunks: asyncio.Queue[bytes] = asyncio.Queue(maxsize=1)
    # A thread, since stdin may be a plain file, which the event loop cannot watch.
    threading.Thread(target=_read, args=(chunks, loop), daemon=True).start()
    while chunk := await chunks.get():
        feed.push(chunk, loop.time())
        keep_rejected(feed, directory)
        wake()
        while feed.full:
            await asyncio.sleep(_FULL_WAIT_S)
    feed.close(loop.time())
    wake()


def keep_rejected(feed: LiveFeed, directory: Path) -> None:
    if not (rejected := feed.take_rejected()):
        return
    path = directory / REJECTED_FILE
    try:
        with path.open("a", encoding="utf-8") as file:
            for line in rejected:
                record = {"line": line.line_number, "cause": line.cause, "text": line.text}
                print(json.dumps(record), file=file)
                log.warning(
                    "Line %d is kept in %s: %s", line.line_number, path, printable(line.cause)
                )
    except OSError as error:
        raise RunError(f"{path}: cannot keep a refused line: {error.strerror}") from None


def _read(chunks: asyncio.Queue[bytes], loop: asyncio.AbstractEventLoop) -> None:
    chunk = b"start"
    with suppress(RuntimeError, CancelledError):  # The run has ended.
        while chunk:
            chunk = read_stdin(None) or b""
            asyncio.run_coroutine_threadsafe(chunks.put(chunk), loop).result()
