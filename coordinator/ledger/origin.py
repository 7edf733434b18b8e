"""The market file that a run was started from, and whether it differed from the ledger.

An audit finds a user's own game beside that file.
"""

import json
from contextlib import suppress
from pathlib import Path

from ...protocol.games.loading import lasting_path
from ...protocol.text_file import read_text, write_whole

_FILE_NAME = "origin.json"
DIFFERS_FILE = "differs.txt"
_MAX_BYTES = 1 << 20


def note_origin(directory: Path, market_path: Path) -> None:
    origin = json.dumps({"market": str(lasting_path(market_path))})
    write_whole(directory / _FILE_NAME, origin.encode())


def note_difference(directory: Path, refusal: str) -> None:
    """It stands until a run starts with none."""
    with suppress(OSError):
        if refusal:
            write_whole(directory / DIFFERS_FILE, f"{refusal}\n".encode(errors="replace"))
        else:
            (directory / DIFFERS_FILE).unlink(missing_ok=True)


def read_origin(directory: Path) -> Path | None:
    try:
        path = Path(json.loads(read_text(directory / _FILE_NAME, _MAX_BYTES))["market"])
        # A run records an absolute path; any other could point into a folder from somewhere else.
        # The first release recorded one with its symlinks resolved.
        return lasting_path(path) if path.is_absolute() else None
    except (ValueError, LookupError, TypeError, RuntimeError, OSError):
        return None
