"""Lies told on the wire, by a peer whose own working is sound. It signs them like any message."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from msgspec.structs import replace

from ...peer.job import JobView
from ...protocol.sample import Vector
from ...protocol.wire.messages import (
    Accusation,
    Claim,
    Claims,
    Message,
    Report,
    Send,
    Share,
    Shares,
    Sum,
)
from .plan import Lie

M = TypeVar("M", bound=Message)
Change = Callable[[int | None, Vector], Vector]
"""From a player, or None for a sum, and the true figures to those that are told."""

# Ticks overlap, so the one before may be several back.
_TICKS_REMEMBERED = 16


def favouring(vector: Vector, player: int, size: int, gain: float) -> Vector:
    if len(vector) < size:
        return vector + gain  # It holds sums, and no payoffs.
    # Taken from the others in equal parts, so that the total gives nothing away.
    vector = vector.copy()
    vector[:size] -= gain / size
    vector[player] += gain
    return vector


class Storyteller:
    def __init__(self) -> None:
        self._told: dict[int | None, dict[int, Vector]] = {}
        """The true figures of recent ticks, for each player and for sums."""
        self._heard: dict[int, tuple[str, Shares | Sum | Claims]] = {}
        """A signed message from each of the last two careful jobs."""

    def overhear(self, sender: str, message: Message) -> None:
        if isinstance(message, Shares | Sum | Claims) and message.signature:
            self._heard[message.job] = sender, message
            self._heard = dict(sorted(self._heard.items())[-2:])

    def remember(self, view: JobView, sends: list[Send]) -> None:
        def keep(player: int | None, vector: Vector) -> Vector:
            told = self._told.get(player, {}) | {view.job.tick: vector}
            self._told[player] = dict(sorted(told.items())[-_TICKS_REMEMBERED:])
            return vector

        for _, message in sends:
            _changed(message, keep)

    def tell(self, lie: Lie, view: JobView, sends: list[Send]) -> list[Send]:
        if lie.about == "accusation" and view.job.care is None:
            return [view.doubt("the pooled shares are not what the data gives")]
        return [(to, self._twisted(lie, view, to, message)) for to, message in sends]

    def _twisted(self, lie: Lie, view: JobView, to: str, message: Message) -> Message:
        gain = lie.by * (view.split.scale or 1.0)
        me = view.member_of.index(view.me) if view.me in view.member_of else 0
        favour = partial(favouring, player=me, size=view.split.size, gain=gain)
        match lie.about, message:
            case "report", Report():
                return replace(message, payoffs=favour(message.payoffs), accusation=None)
            case "accusation", Report():
                return replace(message, accusation=self._accusation(view, favour))
            case _, Report():
                return replace(message, accusation=None)
            case "sum", Sum():
                return _changed(message, lambda _, vector: favour(vector))
            case "passing", Claims():
                raised = (Claim(c.mask, c.value + gain, c.owner) for c in message.claims)
                return replace(message, claims=tuple(raised))
            case "passing", Shares() | Sum():
                return _changed(message, lambda p, v: v if p in view.duties else favour(v))
            case "stories", Shares() | Sum():
                # To its first neighbour it tells the truth, if it has another to lie to.
                first, *others = view.graph(view.job.tick)[view.me]
                if not others or to != view.job.members[first]:
                    own = (*view.duties, None)
                    return _changed(message, lambda p, v: favour(v) if p in own else v)
            case "replay", Shares() | Sum():
                return _changed(message, partial(self._earlier, view.job.tick))
        return message

    def _earlier(self, tick: int, player: int | None, vector: Vector) -> Vector:
        told = self._told.get(player, {}).items()
        others = [old for at, old in told if at != tick and old.shape == vector.shape]
        return others[-1] if others else vector

    def _accusation(self, view: JobView, favour: Callable[[Vector], Vector]) -> Accusation:
        """In turn: by a true message, by one from another job, and by a doctored one."""
        job = view.job
        wants_this_job = job.tick % 3 != 1
        for heard_in, (sender, said) in self._heard.items():
            if (heard_in == job.job) == wants_this_job and sender in job.members:
                said = replace(said, job=job.job)
                if job.tick % 3 == 2:
                    said = _changed(said, lambda _, vector: favour(vector))
                return Accusation(job.members.index(sender), said)
        victim = next((member for member in view.present if member != view.me), view.me)
        forged = Share(0, favour(view.working.share(0)))
        return Accusation(victim, Shares(job.job, shares=(forged,)))


def _changed(message: M, change: Change) -> M:
    if isinstance(message, Shares):
        shares = (Share(one.player, change(one.player, one.vector)) for one in message.shares)
        return replace(message, shares=tuple(shares))
    if isinstance(message, Sum) and message.vector is not None:
        return replace(message, vector=change(None, message.vector))
    return message
