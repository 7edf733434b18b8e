"""A state machine behind the codec: frames in, frames out.

This is all that a driver sees of a peer or of the coordinator, so the asyncio shell and the
simulator run the very same code.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Protocol

from .codec import decode, encode
from .messages import Message, Send
from .packing import MalformedError

Frame = tuple[str, bytes]
"""The node at the other end, and the bytes."""


class StateMachine(Protocol):
    @property
    def dropped(self) -> Counter[str]:
        """Messages refused, by cause."""
        ...

    @property
    def wake_at_s(self) -> float:
        """When `poll` is next due if nothing arrives."""
        ...

    def receive(self, sender: str, message: Message, now_s: float) -> None:
        """Take note of a message, or raise `MalformedError`. The work waits for `poll`."""
        ...

    def reject(self, sender: str, error: MalformedError) -> None:
        """Hear of a frame that did not decode."""
        ...

    def poll(self, now_s: float) -> list[Send]:
        """Do all that is due, and say what to send."""
        ...


class Endpoint:
    def __init__(self, name: str, market: bytes, machine: StateMachine) -> None:
        self.name = name
        self.machine = machine
        self._market = market

    def step(self, frames: Iterable[Frame], now_s: float) -> list[Frame]:
        machine = self.machine
        for sender, data in frames:
            try:
                messages = decode(self._market, sender, data)
            except MalformedError as error:
                machine.dropped[error.cause] += 1
                machine.reject(sender, error)
                continue
            for message in messages:
                try:
                    machine.receive(sender, message, now_s)
                except MalformedError as error:
                    machine.dropped[error.cause] += 1
        return self.encode(machine.poll(now_s))

    def encode(self, sends: Iterable[Send]) -> list[Frame]:
        """One frame for each destination: a frame costs far more than a message in it."""
        batches: dict[str, list[Message]] = {}
        for destination, message in sends:
            batches.setdefault(destination, []).append(message)
        outgoing: list[Frame] = []
        previous, frames = None, []
        for destination, messages in batches.items():
            # Neighbours often get the very same messages, which need packing only once.
            if messages != previous:
                previous, frames = messages, list(encode(self._market, self.name, messages))
            outgoing += [(destination, frame) for frame in frames]
        return outgoing
