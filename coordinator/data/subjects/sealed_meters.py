"""The meters of a market that is sealed at some time, when no member may have its own prices.

A file or a price list that gives one is refused. A live feed turns down the line.
"""

from collections.abc import Collection, Iterator

import numpy as np

from ....protocol.errors import InputError
from ....protocol.games import Game
from ....protocol.sample import Vector
from ...market.market import Market
from ..arrays import Arrays
from ..columns.vocabulary import OWN_PRICES
from ..errors import CellError, DataError
from ..prices.price_list import PriceList
from ..times.clock import show_time
from ..times.intervals import Spans
from .columns import Block, Figures
from .meters import Meters

_ONE_TARIFF = 'privacy = "sealed" needs one tariff for all'


class SealedMeters(Meters):
    def __init__(self, market: Market, game: Game) -> None:
        super().__init__(market, game)
        for one in self.prices.lists:
            self._check_list(one)

    def check_header(self, roles: Collection[str]) -> None:
        super().check_header(roles)
        for role in OWN_PRICES:
            if role in roles and self.market.stretches[-1].rules.is_sealed:
                raise InputError(
                    f"stdin: the header has a column for each member's {role}, but {_ONE_TARIFF}. "
                    "Leave it out, or name it in `ignore` under [data] and start the feed again"
                )

    def faults(self, spans: list[Spans]) -> Iterator[DataError]:
        yield from super().faults(spans)
        for span in spans:
            if (role := span.series.meaning.role) in OWN_PRICES:
                rows = self.market.is_sealed_at(span.starts) & ~np.isnan(span.values)
                if rows.any():
                    yield span.series.fault(
                        rows,
                        f"{span.series.meaning.member!r} has its own {role}, but {_ONE_TARIFF}",
                        "Leave those cells empty, or name the column in `ignore` under [data]",
                    )

    def figures(
        self, block: Block, start_us: int, own: dict[str, Vector], shared: dict[str, float]
    ) -> Figures:
        """A live feed may have taken a price before its market was sealed."""
        for role in OWN_PRICES:
            if role in own and self.market.is_sealed_at(start_us) and not np.isnan(own[role]).all():
                raise CellError(f"a member has its own {role}, but {_ONE_TARIFF}")
        return super().figures(block, start_us, own, shared)

    def from_arrays(self, arrays: Arrays) -> Block:
        for role in OWN_PRICES:
            if role in arrays:
                raise InputError(
                    f'data["{role}"] gives members their own prices, but {_ONE_TARIFF}'
                )
        return super().from_arrays(arrays)

    def _check_list(self, prices: PriceList) -> None:
        sealed = np.full(prices.starts.size, prices.daily_zone is not None)
        ends = np.append(prices.starts[1:], 2**62)
        for start_us, end_us in self.market.sealed_spans_us:
            sealed |= (prices.starts < end_us) & (start_us < ends)
        for (name, role), at in prices.keys.items():
            # A hole in a member's prices is infinite here, and would skip the tick.
            if name is not None and not np.isnan(prices.values[sealed, at]).all():
                since_us = self.market.sealed_spans_us[0][0]
                advice = "Take members' prices out of it"
                if since_us > -(2**62):
                    advice = (
                        f"Give members' prices a `from`, and an `until` by {show_time(since_us)}"
                    )
                raise InputError(
                    f"{prices.path}: {name!r} has its own {role}, but {_ONE_TARIFF}. {advice}"
                )
