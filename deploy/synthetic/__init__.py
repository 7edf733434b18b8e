"""Generated data that looks like real days, and example markets made of it."""

from .days import forecasts, homes
from .markets import EXAMPLES, write_market

__all__ = ["EXAMPLES", "forecasts", "homes", "write_market"]
