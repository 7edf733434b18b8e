"""Putting a period's documents in a folder, so that it shows no others beside them."""

import fcntl
import hashlib
import os
from contextlib import suppress
from itertools import count
from pathlib import Path

from ....protocol.errors import InputError
from ....protocol.text_file import write_whole
from .documents import DOCUMENT_NAME, LIST_NAME

# The digests of a preview's files. Only these are ever deleted: any other may be the user's work.
_PREVIEW_DIGESTS = ".fairtick-preview"


def prepare_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: --out must be a folder to write in: {error.strerror}"
        ) from None
    if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        raise InputError(f"{folder}: --out must be a folder that this user may write in")


def fill_folder(folder: Path, files: dict[str, bytes], *, preview: bool) -> Path | None:
    """Gives the folder to which other documents were moved, if there were any."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        # Two commands at once would share their drafts. Some network drives have no such lock.
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        return _fill(folder, files, preview)
    finally:
        os.close(handle)


def _fill(folder: Path, files: dict[str, bytes], preview: bool) -> Path | None:
    """An old list goes first and the new one comes last, so a list's files are all there."""
    digests = folder / _PREVIEW_DIGESTS
    previews = set(digests.read_bytes().split() if digests.is_file() else ())
    places = (folder / "earlier" / str(number) for number in count(1))
    earlier = next(place for place in places if not place.exists())
    for path in sorted(folder.iterdir(), key=lambda path: path.name != LIST_NAME):
        if not (DOCUMENT_NAME.fullmatch(path.name) and path.is_file()):
            continue
        content = path.read_bytes()
        if _digest(content) in previews:
            path.unlink()
        elif content != files.get(path.name):
            earlier.mkdir(parents=True, exist_ok=True)
            path.rename(earlier / path.name)
    if preview:
        write_whole(digests, b"\n".join(map(_digest, files.values())))
    elif previews:
        digests.unlink(missing_ok=True)
    for name, content in files.items():
        write_whole(folder / name, content)
    return earlier if earlier.exists() else None


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
