"""The operator's side: data in, ticks out to the peers, and the ledger, bills and audit."""

from .ledger.reader import Ledger
from .ledger.records import Catch, Event, Settlement, Tick

__all__ = ["Catch", "Event", "Ledger", "Settlement", "Tick"]
