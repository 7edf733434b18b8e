"""One peer's work in a sealed job. It has no clock, so a dispute can play it again.

For each sum, a peer adds its children's figures to its own masked terms and sends the result to
its parent. At the root the masks have cancelled, and the total goes back down.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..sample import LARGEST_NUMBER
from ..splits.sealed import SealedSplit, Total
from ..wire.packing import MalformedError
from ..wire.sealed import Heard, Masked, SealedJob
from .figures import Addends, are_alike, from_bytes, to_bytes
from .masks import MaskKeys, mask
from .statements import Author, fingerprint

_OWN_ROW = np.arange(1)


class LiedToError(Exception):
    """What the neighbours said cannot be right. Which of them is at fault, a peer cannot see."""


class Summing:
    def __init__(
        self,
        job: SealedJob,
        split: SealedSplit,
        digest: bytes,
        keys: MaskKeys,
        found: Sequence[bytes] = (),
    ) -> None:
        """The split has the peer's own row. To play a root again, give what it `found`."""
        self.totals: list[Total] = []
        self.heard: dict[tuple[str, int], Heard] = {}
        """By sender and sum, in the order in which they were taken."""
        self.said: dict[tuple[int, bool], Masked] = {}
        """By sum, and whether it is the total."""
        self.payoff: float | None = None
        self.children = [one.name for one in job.neighbours if one.is_child]
        self._job, self._split, self._digest, self._keys = job, split, digest, keys
        self._found = found
        self._signing_keys = {one.name: one.signing_key for one in job.neighbours}
        self._terms = split.terms(_OWN_ROW, [])

    @property
    def awaited(self) -> list[str]:
        """For the sum in hand."""
        if self._terms is None:
            return []
        number = len(self.totals)
        due = [self._job.parent] if (number, False) in self.said else self.children
        return [name for name in due if (name, number) not in self.heard]

    def hear(self, sender: str, said: Masked) -> None:
        """The first that a neighbour signs counts. An honest one never speaks out of turn."""
        if said.number == len(self.totals) and sender in self.awaited:
            is_in_place = said.is_total == (sender == self._job.parent)
            key = self._signing_keys[sender]
            if not (is_in_place and Author(sender, self._digest).has_signed(said, key)):
                raise MalformedError("a sum that is not signed, or goes the wrong way")
            self.heard[sender, said.number] = Heard(sender, said)

    def advance(self) -> None:
        """As far as what has been heard allows."""
        while self._terms and not self.awaited:
            number, terms, parent = len(self.totals), self._terms, self._job.parent
            if (number, False) in self.said:
                self._take_total(self._figures_from(parent, terms), terms)
            elif parent:
                self.said[number, False] = Masked(self._job.job, number, self._subtotal(terms))
            else:
                total, found = self._subtotal(terms), self._found[number : number + 1]
                is_alike = found and are_alike(found[0], total, terms.grain)
                self._take_total(found[0] if is_alike else total, terms)

        if self._terms is None and self.payoff is None:
            self.payoff = own_payoff(self._split, self.totals)

    def _subtotal(self, terms: Addends) -> bytes:
        job, number, size = self._job, len(self.totals), terms.size
        added = terms.added() + self._masks(size)
        added += sum(from_bytes(self._figures_from(child, terms)) for child in self.children)
        if job.seed:
            added += stand_in_mask(job.seed, number, size)
        if job.seed and not job.parent:
            added += from_bytes(job.stand_in[number])
        return to_bytes(added, size)

    def _masks(self, size: int) -> int:
        """Bound to the totals so far. A peer that is fed other totals than its neighbours then
        spoils the sum, where its answer to them could otherwise be read from it."""
        so_far = fingerprint(b"".join(total.data for total in self.totals))
        occasion, added = (self._digest, len(self.totals), so_far), 0
        [name] = self._job.sample.players
        for other in self._job.neighbours:
            stream = mask(self._keys.shared_with(other.mask_key), occasion, size)
            added += stream if name < other.name else -stream
        return added

    def _figures_from(self, sender: str, terms: Addends) -> bytes:
        figures = self.heard[sender, len(self.totals)].said.figures
        if len(figures) != terms.size:
            raise LiedToError("a sum has the wrong length")
        return figures

    def _take_total(self, data: bytes, terms: Addends) -> None:
        number = len(self.totals)
        # With a false total, a liar would choose what the next sum tells it.
        if self._job.fingerprints[number] not in (b"", fingerprint(data)):
            raise LiedToError("the members' total is not the coordinator's")
        self.said[number, True] = Masked(self._job.job, number, data, is_total=True)
        self.totals.append(Total.of(data, terms.grain))
        with _mistrusting():
            self._terms = self._split.terms(_OWN_ROW, self.totals)
            if self._terms and not np.isfinite(self._terms.figures).all():
                raise OverflowError


def stand_in_mask(seed: bytes, number: int, size: int) -> int:
    """A peer adds it, and the coordinator subtracts it from the terms of the absent."""
    return mask(seed, (number,), size)


def given_totals(split: SealedSplit, given: Sequence[bytes]) -> list[Total]:
    totals: list[Total] = []
    while terms := split.terms(_OWN_ROW, totals):
        if len(given) <= len(totals) or len(given[len(totals)]) != terms.size:
            raise MalformedError("totals that do not fit their job")
        totals.append(Total.of(given[len(totals)], terms.grain))
    return totals


def own_payoff(split: SealedSplit, totals: Sequence[Total]) -> float:
    with _mistrusting():
        if not abs(payoff := float(split.payoffs(_OWN_ROW, totals)[0])) <= LARGEST_NUMBER:
            raise OverflowError
    return payoff


@contextmanager
def _mistrusting() -> Iterator[None]:
    """A total that has no fingerprint may be anything."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ArithmeticError, ValueError):
        raise LiedToError("a total cannot be right") from None
