"""Every connection is an open file, and the usual limit is lower than a large market needs."""

import contextlib
import errno
import os
import resource
from collections.abc import Iterator

import zmq

from ..errors import InputError, RunError

# Enough for an event loop and ZeroMQ's threads, or for a socket and its connection.
_SPARE_FILES = 16
_OUT_OF_FILES = (errno.EMFILE, errno.ENFILE)


def allow_open_files(needed: int) -> None:
    """Raise the limit, or refuse the market."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    with contextlib.suppress(ValueError, OSError):
        unlimited = hard == resource.RLIM_INFINITY
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (needed, hard if unlimited else max(hard, needed))
        )
        return
    raise InputError(
        f"this market needs {needed} open files and the limit is {hard}; {_advice(needed)}"
    )


def ask_for_open_files(wanted: int) -> None:
    """Raise the limit as far towards this as the system lets us. Fewer may well do."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


@contextlib.contextmanager
def room_for_sockets() -> Iterator[None]:
    """Open sockets in this block, or fail with a `RunError`.

    We look ahead, because ZeroMQ with no file to spare aborts, or tries to connect for ever.
    """
    try:
        try:
            _open_spare_files()
        except OSError:
            ask_for_open_files(2 * _limit() + _SPARE_FILES)
            _open_spare_files()
        yield
    except (OSError, zmq.ZMQError) as error:
        if error.errno not in _OUT_OF_FILES:
            raise
        if error.errno == errno.ENFILE:
            raise RunError("this machine has too many open files, over all its programs") from None
        advice = _advice(max(4 * _limit(), 1_024))
        raise RunError(f"out of open files at the limit of {_limit()}; {advice}") from None


def _open_spare_files() -> None:
    with contextlib.ExitStack() as opened:
        for _ in range(_SPARE_FILES):
            opened.callback(os.close, os.open(os.devnull, os.O_RDONLY))


def _limit() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def _advice(files: int) -> str:
    return f"raise it with `ulimit -n {files}` as root, or LimitNOFILE={files} in a systemd unit"
