"""A peer's place in one job: who is there, whose work it does, and who its neighbours are."""

from functools import cached_property
from typing import Protocol

from ..protocol.messages import Gossip, Job, Send, Share
from ..protocol.packing import MalformedError
from ..protocol.sample import Vector
from ..protocol.splits.split import Split
from ..protocol.topology import Graph, live_graph


class Seat:
    """Members are indices of `job.members`; players are indices of `job.sample.players`."""

    def __init__(self, job: Job, name: str, split: Split) -> None:
        self.job = job
        self.split = split
        index = {member: i for i, member in enumerate(job.members)}
        absent = set(job.absent)
        self.me = index[name]
        self.present = [i for i in range(len(job.members)) if i not in absent]
        self.member_of = [index[player] for player in job.sample.players]

        playing = [member for member in self.member_of if member not in absent]
        public = job.sample.table is None
        self.worker_of = {
            player: playing[player % len(playing)] if member in absent else member
            for player, member in enumerate(self.member_of)
            if public or member not in absent
        }
        """Who does each player's work: its own peer, or a stand-in if the sample is public."""
        self.duties = [player for player, worker in self.worker_of.items() if worker == self.me]

    @cached_property
    def shares(self) -> tuple[Share, ...]:
        return tuple(Share(player, self.split.share(player)) for player in self.duties)

    @property
    def make_up(self) -> float:
        """The factor by which the shares that can be had must grow to add up to v(N)."""
        return self.split.size / len(self.worker_of)

    def owner_of(self, mask: int) -> int:
        """The player for whom we vouch for one of our own coalitions."""
        return next(player for player in self.duties if mask >> player & 1)

    def graph(self, step: int) -> Graph:
        return live_graph(self.job.network, self.job.members, self.job.absent, step)

    def to(self, member: int, message: Gossip) -> Send:
        return self.job.members[member], message


class Tracker(Protocol):
    """A method's state within one job."""

    progress: int
    """Rises whenever the job gets further; while it stands still, the agent calls `retry`."""

    def receive(self, member: int, message: Gossip) -> None: ...

    def advance(self) -> list[Send]:
        """Act on all that has been received."""
        ...

    def retry(self, now_s: float) -> list[Send]:
        """Repeat or ask for whatever may have been lost."""
        ...


def check_length(vector: Vector, length: int) -> None:
    if len(vector) != length:
        raise MalformedError(f"a vector of {len(vector)} numbers, not {length}")
