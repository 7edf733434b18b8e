"""Members' fixed shares of the local supply, from the market file."""

import math
from collections.abc import Sequence
from datetime import date

import numpy as np

from ...protocol.errors import InputError
from ...protocol.sample import Vector
from ...protocol.text import listed
from ..market.market import Market
from .errors import quoted
from .tables.names import name_key

# Shares such as 1/3 are written out, and may add up to a hair more than 1.
_ROUNDING = 1e-9


def shares_of(market: Market, members: Sequence[str], day: date) -> Vector:
    """The `share` column of a sample; NaN for a member that has none."""
    changed = {name_key(name): share for name, share in market.change_on(day).shares.items()}
    given = [changed.get(name_key(name), market.member(name).share) for name in members]
    return np.array(given, np.float64)


def check_shares(market: Market, members: Sequence[str], day: date, *, needed: bool) -> None:
    shares = shares_of(market, members, day)
    if (total := np.nansum(shares)) > 1 + _ROUNDING:
        when = "" if day == date.min else f" on {day}"
        raise InputError(
            f"the shares under [members] add up to {total:.10g}{when}, which is more than 1; "
            "write a quarter as 0.25"
        )
    lacking = [name for name, share in zip(members, shares, strict=True) if math.isnan(share)]
    if needed and lacking:
        raise InputError(
            f"there is no share for {listed(lacking)}. Give each member one, such as share = 0.25 "
            f"under [members.{quoted(lacking[0])}], or share = 0 for none"
        )
