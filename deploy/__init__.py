"""Ways to run a market."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .api import MarketRun, run_market

__all__ = ["MarketRun", "run_market"]


def __getattr__(name: str) -> object:
    # Every peer process imports this package, and has no use for the coordinator behind the API.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import api

    return getattr(api, name)
