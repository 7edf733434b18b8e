"""A state machine round another, for a matter that the inner one need not know of."""

from collections import Counter

from .endpoint import StateMachine
from .messages import Message, Send
from .packing import MalformedError


class Wrapper:
    """It passes everything on. A subclass takes its own messages first, and adds its own."""

    def __init__(self, inner: StateMachine) -> None:
        self._inner = inner

    @property
    def dropped(self) -> Counter[str]:
        return self._inner.dropped

    @property
    def wake_at_s(self) -> float:
        return self._inner.wake_at_s

    def receive(self, sender: str, message: Message, now_s: float) -> None:
        self._inner.receive(sender, message, now_s)

    def reject(self, sender: str, error: MalformedError) -> None:
        self._inner.reject(sender, error)

    def poll(self, now_s: float) -> list[Send]:
        return self._inner.poll(now_s)
