"""A market from arrays, for scripts and notebooks. docs/python.md describes it."""

from .results import MarketRun
from .run import run_market

__all__ = ["MarketRun", "run_market"]
