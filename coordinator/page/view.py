"""The status page's HTML. Its style and script are inline, so it asks for nothing but itself."""

import base64
import hashlib
import math
from datetime import datetime
from functools import cache
from pathlib import Path

from markupsafe import Markup
from msgspec.structs import replace

from ...protocol.text import places_for
from ..billing.catches import NO_HARM, who_was_caught
from ..billing.markup import MOST_MEMBERS, templates
from ..ticks.snapshot import Snapshot
from .graph import lay_out

REFRESH_S = 1.0
# The coordinator takes several snapshots a second, so one this old means that it is stuck.
STALLED_S = 15.0
# Peers that are down or were caught come first, so a cut list loses nothing urgent.
MOST_ROWS = 240

_templates = templates(Path(__file__).parent / "templates")
# The problem itself may quote a home's readings.
_SEALED_PROBLEM = "the operator can see why with `fairtick status`"


def is_stalled(snapshot: Snapshot, now: float) -> bool:
    return snapshot.running and now - snapshot.taken_at > STALLED_S


def sealed_view(snapshot: Snapshot) -> Snapshot:
    """Members may see the page. A running total, watched, gives a home's payoff in each tick,
    and a tick's value gives the surplus of a lone seller."""
    return replace(
        snapshot,
        peers=tuple(replace(peer, payoff=math.nan, address="") for peer in snapshot.peers),
        value=math.nan,
        recent=tuple(replace(tick, value=math.nan) for tick in snapshot.recent),
        problem=snapshot.problem and _SEALED_PROBLEM,
    )


def render_page(snapshot: Snapshot) -> bytes:
    peers = sorted(snapshot.peers, key=lambda peer: (peer.up, -peer.caught))
    is_sealed = math.isnan(snapshot.value)
    values = () if is_sealed else (abs(tick.value) for tick in snapshot.recent)
    page = _templates.get_template("status.html").render(
        snapshot=snapshot,
        taken_at=datetime.fromtimestamp(snapshot.taken_at, snapshot.zone),
        recent=snapshot.local_recent(),
        graph=lay_out(snapshot) if len(peers) <= MOST_MEMBERS else None,
        is_sealed=is_sealed,
        rows=peers[:MOST_ROWS],
        down=[peer.name for peer in peers if not peer.up],
        caught=who_was_caught({peer.name: peer.caught for peer in peers}),
        no_harm=NO_HARM,
        settled=sum(snapshot.ticks.values()),
        tick_places=places_for(max(values, default=0)),
        refresh_s=REFRESH_S,
        style=_inline("status.css"),
        script=_inline("status.js"),
    )
    return page.encode()


def content_security_policy() -> str:
    return (
        f"default-src 'none'; style-src {_digest('status.css')}; "
        f"script-src {_digest('status.js')}; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )


@cache
def _inline(name: str) -> Markup:
    return Markup(_templates.get_template(name).render())


def _digest(name: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(_inline(name).encode()).digest()).decode()}'"
