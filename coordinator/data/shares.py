"""Members' fixed shares of the local supply, from the market file."""

import math
from collections.abc import Sequence

import numpy as np

from ...protocol.errors import InputError
from ...protocol.sample import Vector
from ...protocol.text import listed
from ..market.market import Market
from .errors import quoted
from .tables.names import name_key

# Shares such as 1/3 are written out, and may add up to a hair more than 1.
_ROUNDING = 1e-9


def shares_of(market: Market, members: Sequence[str]) -> Vector:
    """The `share` column of a sample; NaN for a member that has none."""
    given = {name_key(name): table.share for name, table in market.member_tables.items()}
    return np.array([given.get(name_key(name)) for name in members], np.float64)


def check_shares(market: Market, members: Sequence[str], *, needed: bool) -> None:
    shares = shares_of(market, members)
    if (total := np.nansum(shares)) > 1 + _ROUNDING:
        raise InputError(
            f"the shares under [members] add up to {total:.10g}, which is more than 1; write a "
            "quarter as 0.25"
        )
    lacking = [name for name, share in zip(members, shares, strict=True) if math.isnan(share)]
    if needed and lacking:
        raise InputError(
            f"there is no share for {listed(lacking)}. Give each member one, such as share = 0.25 "
            f"under [members.{quoted(lacking[0])}], or share = 0 for none"
        )
