"""Carries stdin to a live feed, and keeps aside the lines that the feed turns down."""

import asyncio
import json
import logging
import os
import select
from collections.abc import Callable
from pathlib import Path

from ....protocol.errors import RunError
from ....protocol.text import printable, printable_lines
from .live import LiveFeed

log = logging.getLogger(__name__)

REJECTED_FILE = "rejected.jsonl"
_FULL_WAIT_S = 0.01
_CHUNK_BYTES = 1 << 16


def read_stdin(timeout_s: float | None) -> bytes | None:
    """Unbuffered, so that whoever reads on after the members are learnt misses nothing."""
    try:
        return os.read(0, _CHUNK_BYTES) if select.select([0], [], [], timeout_s)[0] else None
    except OSError:
        return b""


async def pump_stdin(feed: LiveFeed, wake: Callable[[], None]) -> None:
    """`wake` must store the feed's entries, and lead to `report_on`."""
    loop = asyncio.get_running_loop()
    while True:
        # Nothing is read ahead, since a kill would lose it.
        await _readable(loop)
        if (chunk := read_stdin(0)) == b"":
            break
        feed.push(chunk or b"", loop.time())
        wake()
        while feed.full:
            await asyncio.sleep(_FULL_WAIT_S)
    feed.close(loop.time())
    wake()


def report_on(feed: LiveFeed, directory: Path) -> None:
    """Log its new warnings, and keep the lines that it has turned down."""
    for warning in feed.take_warnings():
        log.warning("%s", printable(warning))
    if not (rejected := feed.take_rejected()):
        return
    path = directory / REJECTED_FILE
    try:
        with path.open("a", encoding="utf-8") as file:
            for line in rejected:
                record = {"line": line.line_number, "cause": line.cause, "text": line.text}
                print(json.dumps(record), file=file)
                cause = printable_lines(line.cause).replace("\n", "\n  ")
                log.warning("Line %d is kept in %s: %s", line.line_number, path, cause)
    except OSError as error:
        raise RunError(f"{path}: cannot keep a refused line: {error.strerror}") from None


async def _readable(loop: asyncio.AbstractEventLoop) -> None:
    ready = asyncio.Event()
    try:
        loop.add_reader(0, ready.set)
    except OSError:  # A plain file cannot be watched, and is always ready.
        await asyncio.sleep(0)
        return
    try:
        await ready.wait()
    finally:
        loop.remove_reader(0)
