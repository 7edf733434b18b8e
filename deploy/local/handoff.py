"""The market as the launcher read and checked it, for each coordinator that it starts.

It lies in a file with no name, which only the launcher and its child can reach.
"""

import mmap
import pickle
import tempfile
from typing import IO

from ...coordinator.data.feeds.live import LiveFeed
from ...coordinator.market.opening import OpenMarket
from ...protocol.splits.user import load_code
from ..runs import Prepared


def hand_off(prepared: Prepared) -> IO[bytes]:
    market, feed = prepared.opened.market, prepared.opened.feed
    file = tempfile.TemporaryFile(dir=prepared.ledger.path.parent)  # noqa: SIM115
    data = (feed.subject, prepared.read_ahead) if isinstance(feed, LiveFeed) else feed
    pickle.dump((market, data), file, 5)
    file.flush()
    return file


def take_over(descriptor: int) -> tuple[OpenMarket, bytes]:
    """With what the launcher has read of stdin."""
    read_ahead = b""
    with mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ) as content:
        market, feed = pickle.loads(content)
    game = load_code(market.rules, market.path.parent)
    if market.data is None:
        subject, read_ahead = feed
        subject.market = market  # It names the members now, if they had to be learnt.
        feed = LiveFeed(subject)
    return OpenMarket(market, game, feed), read_ahead
