"""The clock and the books."""

from .ledger import Ledger
from .records import Event, Settlement, Tick

__all__ = ["Event", "Ledger", "Settlement", "Tick"]
