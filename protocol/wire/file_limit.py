"""Every connection is an open file, and the usual limit is lower than a large market needs."""

import contextlib
import resource

from ..errors import InputError


def allow_open_files(needed: int) -> None:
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
        f"this market needs {needed} open files and the limit is {hard}; raise it with "
        f"`ulimit -n {needed}` as root, or LimitNOFILE={needed} in a systemd unit"
    )
