"""A bound on the bytes that wait in libzmq for a node that reads slowly, or not at all.

libzmq counts only frames. It can say when it has let go of one, but that costs more than sending
it. So only a frame now and then is tracked, and stands for those that went before it.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import zmq

Payload = bytes | zmq.Frame

_RUN_FRAMES, _RUN_BYTES = 32, 256 << 10


@dataclass(frozen=True)
class _Run:
    """Frames sent in a row."""

    last: zmq.MessageTracker
    frames: int
    size: int


@dataclass
class _Flow:
    runs: list[_Run] = field(default_factory=list)
    untracked_frames: int = 0
    untracked_bytes: int = 0


class Outbox:
    def __init__(self, most_bytes: int, most_bytes_in_all: int, most_frames: int | None) -> None:
        """The first and the last limit are for each flow."""
        self._most_bytes, self._most_bytes_in_all = most_bytes, most_bytes_in_all
        self._most_frames = most_frames
        self._flows: defaultdict[object, _Flow] = defaultdict(_Flow)
        self._waiting_bytes = 0

    def has_room(self, key: object, size: int) -> bool:
        flow = self._flows[key]
        if flow.runs:
            self._forget_sent(flow)
            if sum(run.size for run in flow.runs) >= self._most_bytes:
                return False
            if self._most_frames and sum(run.frames for run in flow.runs) >= self._most_frames:
                return False
        # Small frames of a flow that keeps up always pass, lest a few members block all others.
        if self._waiting_bytes < self._most_bytes_in_all or (size < _RUN_BYTES and not flow.runs):
            return True
        for other in self._flows.values():
            self._forget_sent(other)
        return self._waiting_bytes < self._most_bytes_in_all

    def send(self, key: object, data: bytes, transmit: Callable[[Payload], bool]) -> bool:
        flow = self._flows[key]
        frames, size = flow.untracked_frames + 1, flow.untracked_bytes + len(data)
        if size < _RUN_BYTES and (self._most_frames is None or frames < _RUN_FRAMES):
            if sent := transmit(data):
                flow.untracked_frames, flow.untracked_bytes = frames, size
            return sent
        tracked = zmq.Frame(data, track=True, copy=False)
        if sent := transmit(tracked):
            assert tracked.tracker
            flow.runs.append(_Run(tracked.tracker, frames, size))
            flow.untracked_frames = flow.untracked_bytes = 0
            self._waiting_bytes += size
        return sent

    def _forget_sent(self, flow: _Flow) -> None:
        before = sum(run.size for run in flow.runs)
        flow.runs = [run for run in flow.runs if not run.last.done]
        self._waiting_bytes -= before - sum(run.size for run in flow.runs)
