"""The operator's side: data in, ticks out to the peers, and the ledger, bills and audit."""

from .ledger.reader import Ledger
from .ledger.records import Event, Settlement, Tick

__all__ = ["Event", "Ledger", "Settlement", "Tick"]
