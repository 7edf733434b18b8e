"""Small files that another process reads while they are rewritten."""

from pathlib import Path


def write_whole(path: Path, content: bytes) -> None:
    """A reader finds the old content or the new, and never a part."""
    draft = path.with_name(f".{path.name}")
    draft.write_bytes(content)
    draft.replace(path)
