"""Asking a running coordinator to revise, through files in its ledger's folder.

Whoever may write there may revise anyway, so this opens nothing new, and no port.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from ...protocol.errors import GameError, InputError, RunError
from ...protocol.text_file import read_text, write_whole
from ..ledger.writer import is_locked

log = logging.getLogger(__name__)

_POLL_S = 0.2
_MAX_BYTES = 8 << 20
# A coordinator that starts after this long must not act on a request whose asker has been killed.
_STALE_S = 5.0


class Request(msgspec.Struct, frozen=True):
    reason: str
    data: tuple[str, ...] = ()
    """Absolute paths or globs."""
    exposing: bool = False


class _Answer(msgspec.Struct, frozen=True):
    lines: list[str]
    refused: bool = False


def ask(directory: Path, request: Request) -> list[str]:
    """Wait until the new versions are in the ledger, and give the coordinator's account."""
    asked = directory / f"revise-{secrets.token_hex(8)}.request"
    answered = asked.with_suffix(".answer")
    try:
        write_whole(asked, msgspec.json.encode(request))
        while not answered.exists():
            if not is_locked(directory) and not answered.exists():
                raise InputError(
                    f"{directory}: no coordinator is running here; give --revise to "
                    "`fairtick run`, `simulate` or `coordinator` instead"
                )
            time.sleep(_POLL_S)
        answer = msgspec.json.decode(read_text(answered, _MAX_BYTES), type=_Answer)
    except OSError as error:
        raise RunError(f"{directory}: cannot leave a request here: {error.strerror}") from None
    finally:
        for path in (asked, answered):
            with suppress(OSError):
                path.unlink()
    if answer.refused:
        raise InputError("\n".join(answer.lines))
    return answer.lines


async def answer_requests(directory: Path, revise: Callable[[Request], list[str]]) -> None:
    started = time.time()
    while True:
        await asyncio.sleep(_POLL_S)
        for path in sorted(directory.glob("revise-*.request")):
            try:
                is_stale = path.stat().st_mtime < started - _STALE_S
                request = msgspec.json.decode(read_text(path, _MAX_BYTES), type=Request)
                path.unlink()
                if is_stale:
                    raise InputError("the coordinator has started since; ask it again")
                answer = _Answer(revise(request))
            except (InputError, GameError, OSError, msgspec.DecodeError) as error:
                log.error("Not revising: %s", error)
                answer = _Answer([str(error)], refused=True)
            with suppress(OSError):
                path.unlink(missing_ok=True)
                write_whole(path.with_suffix(".answer"), msgspec.json.encode(answer))
