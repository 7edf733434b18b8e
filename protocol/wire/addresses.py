"""Addresses as users write them: `host:port`, `[::1]:port`, or a port alone."""

import re

from ..errors import InputError

_ADDRESS = re.compile(
    r"(?:tcp://)?(?:(?:\[(?P<six>[0-9a-f:.]+(?:%[\w.-]+)?)\]|(?P<name>[\w.-]{0,253}|\*)):)?"
    r"(?P<port>\d{1,5})",
    re.ASCII | re.IGNORECASE,
)


def split_address(address: str, default_host: str = "") -> tuple[str, int]:
    found = _ADDRESS.fullmatch(address.strip())
    if not found or int(found["port"]) > 65_535:
        raise InputError(f"{address!r} is no address; write HOST:PORT, or [IPv6]:PORT")
    return found["six"] or found["name"] or default_host, int(found["port"])


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def complete_address(advertised: str, seen_at: str) -> str:
    """Where to dial a peer: `:port` means the host that it connects from. Empty if nowhere."""
    try:
        host, port = split_address(advertised, seen_at.removeprefix("::ffff:"))
    except InputError:
        return ""
    return join_address(host, port) if host not in ("", "*") and port else ""
