"""One sealed job, as the coordinator sees it: each peer's part, and what each has reported.

Nothing here that is done for one peer takes longer in a larger market.
"""

from collections.abc import Callable, Iterator, Mapping, Set
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from ...protocol.checks.falsehoods import Untruth
from ...protocol.checks.statements import MOST_PROOF_BYTES
from ...protocol.checks.working import CLOSE, FALSE
from ...protocol.rules import Network, Rules
from ...protocol.sealed.disputes import Case, Referee
from ...protocol.sealed.figures import to_bytes
from ...protocol.sealed.masks import SECRET_BYTES
from ...protocol.sealed.statements import fingerprint
from ...protocol.sealed.summing import stand_in_mask
from ...protocol.splits.sealed import SealedSplit
from ...protocol.topology import is_thin, live_graph, spanning_tree
from ...protocol.wire.messages import Failure, Hello, Report
from ...protocol.wire.packing import MalformedError, pack, unpack, validate
from ...protocol.wire.sealed import Masked, Neighbour, SealedJob, SealedReport
from ..ledger.records import Tick, to_microseconds

Draw = Callable[[int], bytes]
"""Gives that many random bytes."""


class SealedAttempt:
    def __init__(
        self,
        number: int,
        tick: Tick,
        split: SealedSplit,
        hellos: Mapping[str, Hello],
        network: Network,
        rules: Rules | None,
        draw: Draw,
    ) -> None:
        """`hellos` are of the players who take part. `rules` go with the job."""
        self.number, self.tick = number, tick
        self.keys = {name: hello.signing_key for name, hello in hellos.items()}
        self.awaited = set(hellos)
        self.right: set[str] = set()
        """Who has reported its true payoff."""
        self.answers: dict[str, SealedReport] = {}
        """The reports that come with a disclosure."""
        self.failure: tuple[str, Failure] | None = None
        """The first that is the peer's own."""
        self.unjudged = self.is_doubted = False

        self._split, self._hellos, self._rules, self._salt = split, hellos, rules, draw(16)
        self._referee = Referee(split)
        self._reports: dict[str, SealedReport] = {}
        self._unexamined: set[str] = set()
        self._said: dict[str, list[Masked]] = {}
        self._place = {name: i for i, name in enumerate(tick.members)}
        self._row = {name: i for i, name in enumerate(split.sample.players)}
        absent = tuple(i for i, name in enumerate(tick.members) if name not in hellos)
        self._graph = live_graph(network, tick.members, absent, tick.number)
        self._is_thin = is_thin(self._graph)
        self._parents = spanning_tree(self._graph, min(map(self._place.__getitem__, hellos)))
        self.is_disputed = self._is_thin
        """The peers are given the totals."""
        stands_in = len(hellos) < split.size and not self._is_thin
        self._seeds = {name: draw(SECRET_BYTES) for name in sorted(hellos)} if stands_in else {}

    @property
    def silent(self) -> Set[str]:
        return self.awaited - self.right

    def neighbours_of(self, name: str) -> tuple[str, ...]:
        others = () if self._is_thin else self._graph[self._place[name]]
        return tuple(self.tick.members[other] for other in others)

    def job_for(self, name: str) -> SealedJob:
        tick, parents, place = self.tick, self._parents, self._place[name]
        neighbours = tuple(
            Neighbour(
                other,
                self._hellos[other].mask_key,
                self.keys[other],
                is_child=parents[self._place[other]] == place,
            )
            for other in self.neighbours_of(name)
        )
        has_parent = bool(neighbours) and parents[place] != place
        return SealedJob(
            self.number,
            tick.number,
            tick.version,
            to_microseconds(tick.time),
            tick.length_us or 0,
            self._salt,
            self._fingerprints,
            self._split.row(self._row[name]),
            self._hellos[name].mask_key,
            neighbours,
            parent=tick.members[parents[place]] if has_parent else "",
            seed=self._seeds.get(name, b""),
            stand_in=self._stand_in if self._seeds and not has_parent else (),
            totals=tuple(one.data for one in self._split.totals) if self.is_disputed else None,
            rules=self._rules,
        )

    def lacks_answer_of(self, name: str) -> bool:
        """A peer cannot ask for a dispute that it has not heard of."""
        return self.is_disputed and name in self.keys and name not in self.answers

    def take(self, member: str, answer: Report | SealedReport | Failure) -> None:
        if isinstance(answer, Failure):
            self.unjudged |= not (self.is_doubted if answer.is_doubt else self.failure)
            self.is_doubted |= answer.is_doubt
            self.failure = self.failure or (None if answer.is_doubt else (member, answer))
            return
        if isinstance(answer, Report) or (answer.disclosure and not self.is_disputed):
            raise MalformedError("a report that does not fit its job")
        reports = self.answers if answer.disclosure else self._reports
        if member in reports:
            return
        reports[member], self.unjudged = answer, True
        self._unexamined.add(member)
        if self._referee.is_right(member, answer, FALSE if answer.disclosure else CLOSE):
            self.right.add(member)
        else:
            self.is_doubted = True
        for heard in answer.disclosure.heard if answer.disclosure else ():
            if heard.sender in self.neighbours_of(member):
                self._said.setdefault(heard.sender, []).append(heard.said)
                self._unexamined.add(heard.sender)

    def convictions(self) -> Iterator[tuple[str, Untruth, bytes]]:
        """From what has come since the last look, each with its proof if that is signed."""
        fresh, self._unexamined = sorted(self._unexamined & self.awaited & {*self.answers}), set()
        # Through the codec, which may turn a whole number into a float.
        rules = validate(unpack(pack(self.tick.rules)), Rules)
        for name in fresh:
            job, said = replace(self.job_for(name), rules=rules), tuple(self._said.get(name, ()))
            case = Case(job, self.keys[name], self.answers[name], self._reports.get(name), said)
            if found := self._referee.conviction(case, name):
                untruth, case = found
                proof = pack(case) if case.is_signed else b""
                yield name, untruth, proof if len(proof) <= MOST_PROOF_BYTES else b""

    @cached_property
    def _fingerprints(self) -> tuple[bytes, ...]:
        totals = self._split.totals
        return tuple(b"" if one.grain.slack else fingerprint(one.data) for one in totals)

    @cached_property
    def _stand_in(self) -> tuple[bytes, ...]:
        """The terms of the absent, under a mask for each peer: only the total shows them."""
        split, sums = self._split, []
        rows = np.array([row for name, row in self._row.items() if name not in self.keys])
        for number, total in enumerate(split.totals):
            size = len(total.data)
            masks = sum(stand_in_mask(seed, number, size) for seed in self._seeds.values())
            sums.append(to_bytes(split.added(rows, split.totals[:number], size) - masks, size))
        return tuple(sums)
