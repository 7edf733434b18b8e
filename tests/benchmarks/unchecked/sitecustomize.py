"""With this folder on the PYTHONPATH, a market neither checks nor signs. It is only a yardstick."""

from fairtick.coordinator.ticks.public_tick import PublicTick
from fairtick.peer.agent import Agent
from fairtick.peer.bargain import Bargain
from fairtick.protocol.splits.fourier import FourierSplit
from fairtick.protocol.splits.table import TableSplit

for split in (TableSplit, FourierSplit):
    split.checked_by_peers = False
TableSplit.unit = property(lambda self: self.scale)
Agent._signed = lambda self, view, sends: sends
Bargain._looked_up = lambda self, claim: claim
PublicTick._is_vouched_for = lambda self, attempt: attempt.agreed()
PublicTick._check = lambda self, attempt, now_s: None
