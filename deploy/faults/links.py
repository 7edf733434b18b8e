"""What becomes of each frame that a node sends."""

import random
from collections import Counter
from collections.abc import Sequence

from .plan import Blockage, LinkQuality

_HELD_BACK_S = 0.05


class FaultyLinks:
    def __init__(self, links: Sequence[LinkQuality], chance: random.Random) -> None:
        self.blockages: Sequence[Blockage] = ()
        self.counts: Counter[str] = Counter()
        self._links = links
        self._chance = chance
        self._in_burst: set[tuple[str, str]] = set()

    def delays_s(self, source: str, destination: str) -> list[float]:
        """The delay of each copy that arrives: none, one or two."""
        self.counts["sent"] += 1
        if any(source in b.sources and destination in b.destinations for b in self.blockages):
            self.counts["cut"] += 1
            return []
        quality = self._quality(source, destination)
        if quality is None:
            return [0.0]
        if self._is_lost(quality, (source, destination)):
            self.counts["lost"] += 1
            return []
        repeated = self._chance.random() < quality.duplicate
        self.counts["repeated"] += repeated
        return [self._delay_s(quality) for _ in range(1 + repeated)]

    def _quality(self, source: str, destination: str) -> LinkQuality | None:
        for quality in reversed(self._links):
            if (quality.sources is None or source in quality.sources) and (
                quality.destinations is None or destination in quality.destinations
            ):
                return quality
        return None

    def _is_lost(self, quality: LinkQuality, link: tuple[str, str]) -> bool:
        drop, burst = quality.drop, quality.burst
        if burst > 1 and drop < 1:
            # Gilbert's two-state chain, set so that `drop` of all frames go, `burst` at a time.
            recovery = min(1 / burst, (1 - drop) / drop) if drop else 1.0
            drop = 1 - recovery if link in self._in_burst else recovery * drop / (1 - drop)
        lost = self._chance.random() < drop
        (self._in_burst.add if lost else self._in_burst.discard)(link)
        return lost

    def _delay_s(self, quality: LinkQuality) -> float:
        delay_s = self._chance.uniform(*quality.delay_ms) / 1_000
        if quality.reorder and self._chance.random() < quality.reorder:
            delay_s += _HELD_BACK_S + quality.delay_ms[1] / 1_000
        return delay_s
