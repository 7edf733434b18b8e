"""Synchronous rounds of averaging with the neighbours, on links that lose and reorder."""

from ..protocol.sample import Vector
from ..protocol.topology import Graph, metropolis_weights
from ..protocol.wire.messages import Gossip, Proposal, Send
from ..protocol.wire.packing import MalformedError
from .job import JobView, check_length

# How many rounds apart two neighbours can be and still serve each other.
_WINDOW = 64


class Rounds:
    def __init__(self, view: JobView, first_step: int) -> None:
        self._view = view
        self._first_step = first_step
        self._graph: Graph = ()
        self._weights: dict[int, float] = {}
        self._sent: dict[int, Vector] = {}
        self._heard: dict[int, dict[int, Vector]] = {}
        self._asked: dict[int, int] = {}
        self._given_up_on: set[int] = set()
        self._waiting_since_s: float | None = None
        self.round = 0
        self.silent: set[int] = set()

    def receive(self, member: int, message: Gossip) -> None:
        if not isinstance(message, Proposal):
            raise MalformedError("not a message of this method")
        check_length(message.vector, len(self._view.job.members))
        if self.round <= message.round < self.round + _WINDOW:
            self._heard.setdefault(message.round, {})[member] = message.vector
            self._given_up_on.discard(member)
        if message.again:
            self._asked[member] = message.round

    def propose(self, proposal: Vector) -> list[Send]:
        """Open the current round."""
        view = self._view
        if not self._graph or view.job.network.topology == "random":
            self._graph = view.graph(self._first_step + self.round)
            self._weights = metropolis_weights(self._graph, view.me)
        self._sent[self.round] = proposal
        self._sent.pop(self.round - _WINDOW, None)
        message = Proposal(view.job.job, self.round, proposal)
        return [view.to(neighbour, message) for neighbour in self._weights]

    def mix(self) -> Vector | None:
        """Close the round with y = Σ w_ij x_j, unless a neighbour is still awaited."""
        if self._awaited():
            return None
        heard = self._heard.pop(self.round, {})
        mixed = own = self._sent[self.round]
        for neighbour, weight in self._weights.items():
            if neighbour in heard:
                mixed = mixed + weight * (heard[neighbour] - own)
            else:
                # Its weight stays with us.
                self.silent.add(neighbour)
        self.round += 1
        self._waiting_since_s = None
        return mixed

    def answers(self) -> list[Send]:
        view = self._view
        asked, self._asked = self._asked, {}
        return [
            view.to(member, Proposal(view.job.job, number, self._sent[number]))
            for member, number in asked.items()
            if number in self._sent
        ]

    def retry(self, now_s: float) -> list[Send]:
        view = self._view
        # The clock starts at the first retry, so that our own computing is not held against others.
        if self._waiting_since_s is None:
            self._waiting_since_s = now_s
        elif now_s - self._waiting_since_s >= view.job.round_s:
            self._given_up_on.update(self._awaited())
        request = Proposal(view.job.job, self.round, self._sent[self.round], again=True)
        return [view.to(neighbour, request) for neighbour in self._awaited()]

    def _awaited(self) -> list[int]:
        heard = self._heard.get(self.round, ())
        return [j for j in self._weights if j not in heard and j not in self._given_up_on]
