"""Two ways for every peer to learn the sum of all shares.

Both ask for what is missing rather than acknowledge what has come, so a sound network carries no
overhead, and a repeated or late message changes nothing.
"""

import numpy as np

from ..protocol.rules import MAX_TABLE_PLAYERS
from ..protocol.sample import Vector
from ..protocol.topology import spanning_tree
from ..protocol.wire.messages import Gossip, Send, Share, Shares, Sum
from ..protocol.wire.packing import MalformedError
from .job import JobView, check_length


class Flood:
    """Every peer gets every share, so any path round a broken link will do.

    A share is pushed along the shortest paths from its maker, and so reaches each peer once.
    """

    def __init__(self, view: JobView) -> None:
        self._view = view
        self._graph = view.graph(view.job.tick)
        self._shares = {share.player: share for share in view.shares}
        self._fresh = list(view.shares)
        self._asking: dict[int, int] = {}
        self.progress = 0

    def total(self) -> Vector | None:
        if len(self._shares) < len(self._view.worker_of):
            return None
        # In the players' order, so that all peers round alike.
        vectors = [self._shares[player].vector for player in self._view.worker_of]
        return np.sum(vectors, axis=0) * self._view.make_up

    def receive(self, member: int, message: Gossip) -> None:
        if not isinstance(message, Shares):
            raise MalformedError("not a message of this method")
        for share in message.shares:
            check_length(share.vector, self._view.split.share_length)
            if share.player in self._view.worker_of and share.player not in self._shares:
                self._shares[share.player] = share
                self._fresh.append(share)
                self.progress += 1
        if message.again:
            self._asking[member] = message.held

    def advance(self) -> list[Send]:
        view = self._view
        parcels: dict[int, list[Share]] = {}
        for share in self._fresh:
            parents = spanning_tree(self._graph, view.worker_of[share.player])
            for neighbour in self._graph[view.me]:
                if parents[neighbour] == view.me:
                    parcels.setdefault(neighbour, []).append(share)
        for member, held in self._asking.items():
            if lacking := [s for player, s in self._shares.items() if not held >> player & 1]:
                parcels[member] = lacking
        self._fresh, self._asking = [], {}
        return [
            view.to(member, Shares(view.job.job, shares=tuple(shares)))
            for member, shares in parcels.items()
        ]

    def retry(self) -> list[Send]:
        held = sum(1 << player for player in self._shares)
        request = Shares(self._view.job.job, held, again=True)
        return [self._view.to(neighbour, request) for neighbour in self._graph[self._view.me]]


class TreeSum:
    """Partial sums go up a spanning tree and the total comes down: two vectors on each branch.

    Flooding would put n vectors of n numbers on every link, too much for a large market.
    """

    def __init__(self, view: JobView) -> None:
        self._view = view
        graph, parents = view.graph(view.job.tick), view.parents
        self._parent = parents[view.me]
        self._children = [other for other in graph[view.me] if parents[other] == view.me]
        self._heard: dict[int, Vector] = {}
        self._subtotal: Vector | None = None
        self._owed = {self._parent, *self._children} - {view.me}
        self.progress = 0

    def total(self) -> Vector | None:
        return self._heard.get(self._parent)

    def receive(self, member: int, message: Gossip) -> None:
        if not isinstance(message, Sum) or member not in (self._parent, *self._children):
            raise MalformedError("not a message of this tree")
        if message.vector is not None and member not in self._heard:
            check_length(message.vector, self._view.split.share_length)
            self._heard[member] = message.vector
            self.progress += 1
        if message.again:
            self._owed.add(member)

    def advance(self) -> list[Send]:
        view = self._view
        terms = [share.vector for share in view.shares]
        if self._subtotal is None and not self._awaited_children():
            terms += [self._heard[child] for child in self._children]
            self._subtotal = sum(terms, np.zeros(view.split.share_length))
            if self._parent == view.me:
                self._heard[view.me] = self._subtotal
        sends = []
        for member in sorted(self._owed):
            vector = self._subtotal if member == self._parent else self.total()
            if vector is not None:
                self._owed.remove(member)
                sends.append(view.to(member, Sum(view.job.job, vector)))
        return sends

    def retry(self) -> list[Send]:
        request = Sum(self._view.job.job, again=True)
        awaited = self._awaited_children() or [self._parent]
        return [self._view.to(member, request) for member in awaited]

    def _awaited_children(self) -> list[int]:
        return [child for child in self._children if child not in self._heard]


def pool_for(view: JobView) -> Flood | TreeSum:
    return Flood(view) if view.split.size <= MAX_TABLE_PLAYERS else TreeSum(view)
