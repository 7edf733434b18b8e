"""Under which names the page may be asked for.

A web site can point its own name at the coordinator, and a visitor's browser then lets it read the
members' payoffs. The request carries that name as its Host, which gives it away.
"""

from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address, ip_address
from urllib.parse import urlsplit


class HostCheck:
    def __init__(self, listening_on: str, names: Iterable[str]) -> None:
        self._names = {name.lower().rstrip(".") for name in names}
        own = _address(listening_on)
        self._on_loopback = own is not None and own.is_loopback

    def allows(self, host_header: str) -> bool:
        # The operator has opened the page to a network, and we cannot guess its names there.
        if not self._on_loopback and not self._names:
            return True
        try:
            host = (urlsplit(f"//{host_header}").hostname or "").rstrip(".")
        except ValueError:
            return False
        if host == "localhost" or host in self._names:
            return True
        # No site can point an address elsewhere, and probes and scrapers go by a pod's address.
        address = _address(host)
        return address is not None and (address.is_loopback or not self._on_loopback)


def _address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(host)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
