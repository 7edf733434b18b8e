"""The ledger: one SQLite file that only grows, and holds all that an audit needs."""

from .reader import Ledger

__all__ = ["Ledger"]
