"""Starts and ends each outage at its time, on whatever stage the market is running."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Protocol

from .plan import Blockage, Faults, Outage


class Stage(Protocol):
    def later(self, delay_s: float, action: Callable[[], None], /) -> object: ...
    def kill(self, node: str) -> None: ...
    def revive(self, node: str) -> None: ...
    def freeze(self, node: str) -> None: ...
    def thaw(self, node: str) -> None: ...
    def partition(self, blockages: Sequence[Blockage], /) -> None: ...


class Injector:
    def __init__(self, faults: Faults, stage: Stage) -> None:
        self.due = {fault.at_tick for fault in (*faults.outages, *faults.lies)}
        """The ticks at which something has yet to strike."""
        self.fired: list[Outage] = []
        self.gone: set[str] = set()
        """Nodes that have crashed or paused for good."""
        self._faults = faults
        self._stage = stage
        self._blockages: list[Blockage] = []
        # Outages may overlap, and a node comes back when the last of them ends.
        self._holds: Counter[tuple[str, str]] = Counter()

    def strike(self, tick: int) -> None:
        if tick not in self.due:
            return
        self.due.remove(tick)
        for outage in self._faults.outages:
            if outage.at_tick == tick and outage.after_s:
                self._stage.later(outage.after_s, lambda outage=outage: self._begin(outage))
            elif outage.at_tick == tick:
                self._begin(outage)

    def _begin(self, outage: Outage) -> None:
        self.fired.append(outage)
        if outage.kind == "partition":
            self._blockages += outage.blockages
            self._stage.partition(tuple(self._blockages))
        else:
            self.gone.update(outage.nodes if outage.for_s is None else ())
            for node in outage.nodes:
                self._holds[outage.kind, node] += 1
                (self._stage.kill if outage.kind == "crash" else self._stage.freeze)(node)
        if outage.for_s is not None:
            self._stage.later(outage.for_s, lambda: self._end(outage))

    def _end(self, outage: Outage) -> None:
        if outage.kind == "partition":
            for blockage in outage.blockages:
                self._blockages.remove(blockage)
            self._stage.partition(tuple(self._blockages))
            return
        for node in outage.nodes:
            self._holds[outage.kind, node] -= 1
            if not self._holds[outage.kind, node]:
                (self._stage.revive if outage.kind == "crash" else self._stage.thaw)(node)
