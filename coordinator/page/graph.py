"""The peer graph, laid out on a circle in member order. The circle's radius is 100.

We cannot know the reader's fonts, so we do not measure a name. We give it a width, and the
browser stretches or squeezes it to that.
"""

import math
import unicodedata
from typing import NamedTuple

from ...protocol.text import printable
from ..ticks.snapshot import PeerState, Snapshot

# Names lie flat while there is room, then point outwards, and at last only the absent have one.
_MOST_FLAT_LABELS = 12
_MOST_LABELS = 120
_LONGEST_LABEL = 11
# Of the font's size. Most monospaced fonts are this wide, and so need no stretching.
_LETTER_WIDTH = 0.6
# More lines than this would be a grey disc, and slow to send every second.
_MOST_LINKS = 2_000


class Marker(NamedTuple):
    peer: PeerState
    x: float
    y: float
    label: str
    label_width: float
    label_transform: str
    label_anchor: str


class Graph(NamedTuple):
    nodes: list[Marker]
    node_radius: float
    font_size: float
    half_width: float
    half_height: float
    links: str
    """An SVG path. The graph in use closes around peers that are down, so they have no links."""
    link_width: float
    links_drawn: bool


def lay_out(snapshot: Snapshot) -> Graph:
    size = len(snapshot.peers)
    spacing = 2 * math.pi * 100 / max(size, 1)
    radius = min(max(0.32 * spacing, 0.8), 9)
    font_size = min(max(0.85 * spacing, 4.4), 12 if size <= _MOST_FLAT_LABELS else 11)
    nodes = [_node(peer, i, size, radius, font_size) for i, peer in enumerate(snapshot.peers)]
    label_room = max((node.label_width for node in nodes), default=0)
    half_width = 100 + radius + font_size + label_room

    drawn = len(snapshot.links) <= _MOST_LINKS
    path: list[str] = []
    for i, j in snapshot.links if drawn else ():
        a, b = nodes[i], nodes[j]
        # A chord between near neighbours bows inwards, or it would hide behind the rim.
        bow = 0.5 if abs(i - j) in (1, size - 1) or size <= _MOST_FLAT_LABELS else 0.3
        path.append(f"M{a.x} {a.y}Q{bow * (a.x + b.x):.1f} {bow * (a.y + b.y):.1f} {b.x} {b.y}")
    return Graph(
        nodes=nodes,
        node_radius=round(radius, 1),
        font_size=round(font_size, 1),
        half_width=round(half_width),
        half_height=round(half_width if size > _MOST_FLAT_LABELS else 100 + radius + 2 * font_size),
        links="".join(path),
        link_width=round(min(1.4, 7 / math.sqrt(len(snapshot.links) + 1)), 2),
        links_drawn=drawn,
    )


def _node(peer: PeerState, index: int, size: int, radius: float, font_size: float) -> Marker:
    degrees = 360 * index / size - 90
    x, y = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    reach = 100 + radius + 0.5 * font_size
    if size <= _MOST_FLAT_LABELS:
        transform = f"translate({reach * x:.1f} {(reach + 0.4 * font_size) * y:.1f})"
        anchor = "middle" if abs(x) < 0.1 else "start" if x > 0 else "end"
    else:
        left = degrees >= 90
        transform = f"rotate({degrees:.1f}) translate({reach:.1f})" + " rotate(180)" * left
        anchor = "end" if left else "start"
    label = _shortened(printable(peer.name)) if size <= _MOST_LABELS or not peer.up else ""
    width = round(_LETTER_WIDTH * font_size * max(1, sum(map(_cells, label))), 1)
    return Marker(peer, round(100 * x, 1), round(100 * y, 1), label, width, transform, anchor)


def _cells(letter: str) -> int:
    if unicodedata.category(letter) == "Mn":  # An accent, on the letter before.
        return 0
    return 2 if unicodedata.east_asian_width(letter) in ("W", "F") else 1


def _shortened(name: str) -> str:
    """Keep both ends, since names such as meter numbers often differ only in their last digits."""
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[-half:]}"
