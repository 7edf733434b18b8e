"""Whether a sealed market's graph can be used, and where the market cannot hide a home."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...protocol.errors import InputError
from ...protocol.text import count, listed
from ...protocol.topology import is_thin, live_graph
from ...protocol.wire.sealed import MAX_NEIGHBOURS
from ..data.feeds.feed import Feed
from ..data.feeds.live import LiveFeed
from ..data.subjects import Block
from ..data.subjects.meters import QUANTITY
from .market import Market

FEWEST_IN_A_SUM = 3
"""Of two homes in a sum, each can subtract its own figure and read the other's."""

_ADVICE = 'Choose topology = "regular"'


def check_degrees(market: Market) -> None:
    members, topology = _sealed_members(market), market.network.topology
    if not members:
        return
    if topology == "complete":  # Its edges may be too many to list.
        degrees = [len(members) - 1]
    else:
        degrees = list(map(len, live_graph(market.network, members)))
    if (most := max(degrees)) > MAX_NEIGHBOURS:
        raise InputError(
            f'[network] topology = "{topology}" gives {members[degrees.index(most)]!r} {most:,} '
            f"neighbours, and a sealed job has room for {MAX_NEIGHBOURS}. {_ADVICE}"
        )


def privacy_warnings(market: Market, feed: Feed | LiveFeed) -> Iterator[str]:
    if not (members := _sealed_members(market)):
        return
    for before, change in pairwise(market.stretches):
        if before.rules.is_sealed and not change.rules.is_sealed:
            yield (
                f"From {change.first_day} the market is public, and every peer is sent every "
                "home's readings. Tell the members"
            )
    if (fewest := _fewest_at_once(market, members)) < 2 * FEWEST_IN_A_SUM:
        yield (
            f"A sealed market of {count(fewest, 'member')} is too small to hide a home. "
            "Each peer sees the total demand and the total surplus, and whenever there is trade, "
            "one of them is the sum of at most two homes"
        )
    if len(members) >= FEWEST_IN_A_SUM:
        yield from _on_graph(market, members)
    if isinstance(feed, Feed) and isinstance(feed.readings, Block):
        yield from _on_lone_homes(market, feed.readings, len(feed.members))


def _sealed_members(market: Market) -> tuple[str, ...]:
    """Those whose dates reach into a sealed time."""
    terms_us = ((name, *market.term_us(name)) for name in market.members or ())
    return tuple(
        name
        for name, since_us, until_us in (terms_us if market.sealed_spans_us else ())
        if any(since_us < end and start < until_us for start, end in market.sealed_spans_us)
    )


def _fewest_at_once(market: Market, members: tuple[str, ...]) -> int:
    """At any sealed time when there are members at all."""
    since_us, until_us = np.sort([market.term_us(name) for name in members], axis=0).T
    edges_us = np.concatenate([since_us, until_us, np.ravel(market.sealed_spans_us)])
    edges_us = edges_us[market.is_sealed_at(edges_us)]
    counts = since_us.searchsorted(edges_us, "right") - until_us.searchsorted(edges_us, "right")
    return int(counts[counts > 0].min(initial=len(members)))


def _on_graph(market: Market, members: tuple[str, ...]) -> Iterator[str]:
    graph, place = live_graph(market.network, members), f'topology = "{market.network.topology}"'
    if is_thin(graph):
        yield (
            f"With [network] {place}, one member stands between others and could read their sum. "
            "So the coordinator hands out the totals, and members must take its word for them. "
            + _ADVICE
        )
    elif len(members) > FEWEST_IN_A_SUM and (
        flanked := [name for name, others in zip(members, graph, strict=True) if len(others) == 2]
    ):
        yield (
            f"With [network] {place}, two neighbours together can read the home between them: "
            f"{listed(flanked)}. {_ADVICE}"
        )


def _on_lone_homes(market: Market, block: Block, size: int) -> Iterator[str]:
    sealed = market.is_sealed_at(block.ticks.starts)
    counted = block.in_term()[:, :size] & sealed[:, None]
    quantity_kwh = block.own[QUANTITY][:, :size]
    for noun, total, on_side in (
        ("seller", "surplus", counted & (quantity_kwh < 0)),
        ("buyer", "demand", counted & (quantity_kwh > 0)),
    ):
        homes = on_side.sum(axis=1)
        if lone := Counter(np.nonzero(on_side[homes == 1])[1].tolist()):
            names = listed([block.members[at] for at, _ in lone.most_common()])
            yield (
                f"In {lone.total():,} of {count(int(sealed.sum()), 'sealed tick')} there is a lone "
                f"{noun}, whose {total} is the total that every peer sees: {names}"
            )
        if pairs := int((homes == 2).sum()):
            yield (
                f"In {pairs:,} of {count(int(sealed.sum()), 'sealed tick')} there are two {noun}s, "
                f"and each can subtract its own {total} to read the other's"
            )
