"""What a peer says of itself to a health check."""

import time

import msgspec

from .agent import Agent

_MISSED_BEATS = 12


class PeerHealth(msgspec.Struct, frozen=True):
    taken_at: float
    """Seconds since the epoch."""
    member: str
    connected: bool
    running: bool = True

    @staticmethod
    def of(agent: Agent, now_s: float) -> "PeerHealth":
        connected = now_s - agent.heard_at_s < _MISSED_BEATS * agent.beat_s
        return PeerHealth(time.time(), agent.name, connected)
