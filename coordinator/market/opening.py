"""A market file, with its game and its data: everything is checked before a process starts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from msgspec.structs import replace as replace_struct
from numpy.typing import ArrayLike

from ...protocol.errors import InputError
from ...protocol.games import Game
from ...protocol.games.guarded import Guard
from ...protocol.rules import RuleName, Rules
from ...protocol.splits.choice import choose_rule, needs_shares
from ...protocol.splits.user import load_code
from ...protocol.text import listed
from ...protocol.topology import check_network
from ..data.arrays import Arrays
from ..data.errors import choose_from
from ..data.feeds.feed import Feed, read_feed
from ..data.feeds.live import LiveFeed, ReadChunk
from ..data.shares import check_shares
from ..data.subjects import Columns, subject_of
from ..data.tables.names import name_key
from ..ledger.records import Tick
from .market import Market
from .market_file import read_market

# News needs N/2 hops to cross a ring, so larger markets get a graph of low diameter.
LARGEST_DEFAULT_RING = 20


@dataclass(frozen=True)
class OpenMarket:
    market: Market
    """With its members, kind, rule and topology filled in."""
    game: Game
    feed: Feed | LiveFeed


def open_market(
    source: Path | str | Market,
    *,
    rule: RuleName | None = None,
    learn_members: ReadChunk | None = None,
    settled: Sequence[Tick] = (),
) -> OpenMarket:
    """`rule` stands unless the market file asks for one. `settled` are a ledger's newest ticks.

    A live market whose file names no members learns them from its first ticks, which
    `learn_members` reads from stdin. The feed keeps what was read.
    """
    market = source if isinstance(source, Market) else read_market(source)
    with _blaming(market.path):
        game = load_code(market.rules, market.path.parent)
    if market.data is None:
        market = replace(market, members=market.members or tuple(market.keys) or None)
    subject = subject_of(market, game)
    subject.remember(settled)
    feed = read_feed(subject) if market.data else _live_feed(subject, learn_members)
    if market.unconfirmed and isinstance(feed, Feed):
        doubt = (
            f"{market.path}: {listed(market.unconfirmed)} may still be as `init` guessed. "
            "Set your own before you bill, then delete the line `unconfirmed`"
        )
        feed = replace(feed, warnings=(doubt, *feed.warnings))
    market = _spelt_as(feed.members, market)
    if market.preferences:
        game = load_code(market.rules, market.path.parent)
    with _blaming(market.path):
        return _filled_in(market, game, feed, rule)


def open_arrays(
    market: Market, game: Game, data: Mapping[str, ArrayLike], times: Iterable[Any] | None
) -> OpenMarket:
    subject = subject_of(market, game)
    block = subject.from_arrays(Arrays(data, market.members, times))
    return _filled_in(market, game, Feed(block.members, block, subject.kind_of(data)), None)


def _filled_in(
    market: Market, game: Game, feed: Feed | LiveFeed, rule: RuleName | None
) -> OpenMarket:
    members, network = feed.members, market.network
    rules = replace_struct(market.rules, kind=feed.kind)
    chosen = choose_rule(rules, len(members), market.asked_rule)
    if game.own_rule and (obstacle := Guard(game.own_rule).call("obstacle", len(members))):
        raise InputError(str(obstacle))
    check_shares(market, members, needed=needs_shares(rules, game))
    if rule and not market.asked_rule:
        chosen = _kept(rule, rules, len(members))
    if not market.topology_given and len(members) > LARGEST_DEFAULT_RING:
        network = replace_struct(network, topology="regular")
    check_network(network, members)
    rules = replace_struct(rules, rule=chosen)
    return OpenMarket(replace(market, rules=rules, members=members, network=network), game, feed)


def _kept(rule: RuleName, rules: Rules, member_count: int) -> RuleName:
    try:
        return choose_rule(rules, member_count, rule)
    except InputError:
        raise InputError(
            f"this market began under the {rule} rule, which is fixed for the life of its ledger "
            f"and does not suit these settings with {member_count:,} members. Start a new ledger "
            "with another --out, or go back to the members and settings that it had"
        ) from None


def _live_feed(subject: Columns, read: ReadChunk | None) -> LiveFeed:
    market, feed = subject.market, LiveFeed(subject)
    if not feed.members:
        if read is None:
            raise InputError(
                f"{market.path}: peers start before the data comes, so a live market must name "
                "its members. " + choose_from("market", 'members = ["h001", "h002"]')
            )
        feed.learn_members(read)
    return feed


def _spelt_as(members: tuple[str, ...], market: Market) -> Market:
    """Peers compare names exactly, and two files may store the same é in different ways."""
    spellings = {name_key(name): name for name in members}

    def spelt(name: str) -> str:
        return spellings.get(name_key(name), name)

    edges = tuple((spelt(one), spelt(other)) for one, other in market.network.edges)
    rules = market.rules
    if market.preferences:
        pairs = rules.options["preferences"]
        pairs = sorted([spelt(buyer), spelt(seller), factor] for buyer, seller, factor in pairs)
        rules = replace_struct(rules, options={"preferences": pairs})
    return replace(market, rules=rules, network=replace_struct(market.network, edges=edges))


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
