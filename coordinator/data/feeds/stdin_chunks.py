"""Reading stdin before the market starts, to learn its members."""

import os
import select

_CHUNK_BYTES = 1 << 16


def read_stdin(timeout_s: float | None) -> bytes | None:
    """For `open_market(learn_members=…)`. Unbuffered, so whoever reads on misses nothing."""
    try:
        return os.read(0, _CHUNK_BYTES) if select.select([0], [], [], timeout_s)[0] else None
    except OSError:
        return b""
