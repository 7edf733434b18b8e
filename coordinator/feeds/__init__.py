"""From users' files to samples."""

from .feed import Feed
from .opening import OpenMarket, open_market

__all__ = ["Feed", "OpenMarket", "open_market"]
