"""A market file, with its game and its data: everything is checked before a process starts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from msgspec.structs import replace as replace_struct
from numpy.typing import ArrayLike

from ...protocol.errors import InputError
from ...protocol.games import Game
from ...protocol.rules import RuleName, Rules
from ...protocol.splits.games import Games
from ...protocol.splits.user import load_code
from ...protocol.text import listed
from ...protocol.topology import check_network
from ..data.arrays import Arrays
from ..data.errors import choose_from
from ..data.feeds.feed import Feed, read_feed
from ..data.feeds.journal import series_in
from ..data.feeds.live import LiveFeed, ReadChunk
from ..data.subjects import Columns, subject_of
from ..data.tables.names import name_key
from ..ledger.records import JournalEntry, Tick
from ..ledger.renames import Renames
from .hiding import check_degrees
from .market import Market
from .market_file import read_market
from .terms import Terms, base_rule

# News needs N/2 hops to cross a ring, so larger markets get a graph of low diameter. So do
# sealed ones, since on a ring two neighbours together could read the home between them.
LARGEST_DEFAULT_RING = 20


@dataclass(frozen=True)
class OpenMarket:
    market: Market
    """With its members, kind, rule and topology filled in."""
    game: Game
    feed: Feed | LiveFeed

    @cached_property
    def terms(self) -> Terms:
        market = self.market
        games = Games(market.rules, self.game, market.path.parent, market.own_rules)
        return Terms(market, self.feed.members, games)


@dataclass(frozen=True)
class Past:
    """What opening a market needs to know of its ledger."""

    rule: RuleName | None = None
    """It stays the base rule, unless the market file asks for one."""
    members: tuple[str, ...] = ()
    ticks: Sequence[Tick] = ()
    """The newest."""
    begun: Sequence[JournalEntry] = ()
    """A live feed's figures for later ticks."""
    renames: Renames = field(default_factory=Renames)


def open_market(
    source: Path | str | Market,
    *,
    past: Past | None = None,
    learn_members: ReadChunk | None = None,
) -> OpenMarket:
    """A live market whose file names no members learns them from its first ticks, which
    `learn_members` reads from stdin. The feed keeps what was read.
    """
    past = past or Past()
    market = source if isinstance(source, Market) else read_market(source)
    with _blaming(market.path):
        game = load_code(market.rules, market.path.parent)
    if market.data is None:
        market = replace(market, members=market.members or tuple(market.keys) or None)
    market = replace(market, known=past.members)
    subject = subject_of(market, game)
    subject.remember(past.ticks)
    feed = read_feed(subject) if market.data else _live_feed(subject, past, learn_members)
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
        return _filled_in(market, game, feed, past.rule)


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
    market = replace(market, rules=replace_struct(market.rules, kind=feed.kind))
    rules = replace_struct(market.rules, rule=base_rule(market, feed.most_players, rule))
    if not market.topology_given and (len(members) > LARGEST_DEFAULT_RING or market.is_ever_sealed):
        network = replace_struct(network, topology="regular")
    check_network(network, members)
    opened = OpenMarket(replace(market, rules=rules, members=members, network=network), game, feed)
    check_degrees(opened.market)
    opened.terms.check(feed.most_players)
    return opened


def _live_feed(subject: Columns, past: Past, read: ReadChunk | None) -> LiveFeed:
    market, feed = subject.market, LiveFeed(subject)
    if not feed.members:
        if read is None:
            raise InputError(
                f"{market.path}: peers start before the data comes, so a live market must name "
                "its members. " + choose_from("market", 'members = ["h001", "h002"]')
            )
        feed.learn_members(read, series_in(past.begun, subject, past.renames.__getitem__))
    return feed


def _spelt_as(members: tuple[str, ...], market: Market) -> Market:
    """Peers compare names exactly, and two files may store the same é in different ways."""
    spellings = {name_key(name): name for name in members}

    def spelt(name: str) -> str:
        return spellings.get(name_key(name), name)

    edges = tuple((spelt(one), spelt(other)) for one, other in market.network.edges)

    def respelt(rules: Rules) -> Rules:
        if "preferences" not in rules.options or ":" in rules.game:
            return rules
        pairs = rules.options["preferences"]
        pairs = sorted([spelt(buyer), spelt(seller), factor] for buyer, seller, factor in pairs)
        return replace_struct(rules, options={"preferences": pairs})

    return replace(
        market,
        rules=respelt(market.rules),
        changes=tuple(replace(one, rules=respelt(one.rules)) for one in market.changes),
        network=replace_struct(market.network, edges=edges),
    )


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
