"""From users' files to samples.

A file goes through these steps, each a module:

    bytes → rows     protocol.files.table_file
    rows → layout    header, layout, vocabulary, completeness
    rows → cells     cells, rows, row_times, stamps, stated_zone, local_time (driven by data_file)
    cells → series   series
    series → ticks   member_ticks, with intervals, meters, flows and suspects; or coalition_ticks
    ticks → samples  samples, with prices, price_file, price_units and price_spans

A live feed (the `live_` modules) reads a line at a time, with the same layout, rows and samples.
"""

from .feed import Feed
from .file_feed import FileFeed
from .live_feed import LiveFeed, Rejected
from .opening import OpenMarket, open_market
from .stdin_chunks import read_stdin

__all__ = ["Feed", "FileFeed", "LiveFeed", "OpenMarket", "Rejected", "open_market", "read_stdin"]
