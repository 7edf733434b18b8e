"""One member: its trackers, its state machine and its asyncio shell."""

from .agent import Agent, RefusedError
from .operators import Step, core_update, shapley_update

__all__ = ["Agent", "RefusedError", "Step", "core_update", "shapley_update"]
