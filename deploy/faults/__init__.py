"""Fault injection: one plan, carried out alike on real processes and in the simulator."""

from .plan import Faults, Lie, LinkQuality, Outage
from .plan_file import read_faults

__all__ = ["Faults", "Lie", "LinkQuality", "Outage", "read_faults"]
