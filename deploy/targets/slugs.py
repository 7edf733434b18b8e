"""Names for folders, services and units, from members' names, which may be any text."""

import base64
import hashlib
import re

from ...coordinator.data.tables.names import name_key, words

COORDINATOR_SLUG = "coordinator"
# With the deployment's name before it and a hash after, a slug fits the 63 letters of a DNS label.
_MAX_STEM = 24
MAX_DEPLOYMENT_NAME = 20
PLAIN = re.compile(r"[a-z0-9]+(-[a-z0-9]+)*")


def peer_slug(member: str) -> str:
    """It depends on this name alone, so nobody is renamed when another joins or leaves.

    A plain name is kept. Any other gets two hyphens, which no plain name has, and a hash.
    """
    name = name_key(member)
    if len(name) <= _MAX_STEM and PLAIN.fullmatch(name):
        return f"peer-{name}"
    stem = "-".join(re.findall("[a-z0-9]+", words(name)))[:_MAX_STEM].rstrip("-") or "member"
    mark = base64.b32encode(hashlib.sha256(name.encode()).digest()[:5]).decode().lower()
    return f"peer-{stem}--{mark}"
