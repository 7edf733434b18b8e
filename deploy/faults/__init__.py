"""Fault injection: one plan, carried out alike on real processes and in the simulator."""

from .plan import Faults, Lie, LinkQuality, Outage

__all__ = ["Faults", "Lie", "LinkQuality", "Outage"]
