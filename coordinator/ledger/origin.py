"""The market file that a run was started from. An audit finds a user's own game beside it."""

import json
from pathlib import Path

from ...protocol.games.loading import lasting_path
from ...protocol.text_file import read_text, write_whole

_FILE_NAME = "origin.json"
_MAX_BYTES = 1 << 20


def note_origin(directory: Path, market_path: Path) -> None:
    origin = json.dumps({"market": str(lasting_path(market_path))})
    write_whole(directory / _FILE_NAME, origin.encode())


def read_origin(directory: Path) -> Path | None:
    try:
        path = Path(json.loads(read_text(directory / _FILE_NAME, _MAX_BYTES))["market"])
        # A run records an absolute path; any other could point into a folder from somewhere else.
        # The first release recorded one with its symlinks resolved.
        return lasting_path(path) if path.is_absolute() else None
    except (ValueError, LookupError, TypeError, RuntimeError, OSError):
        return None
