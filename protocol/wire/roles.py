"""Who does what in a job. It follows from the job alone, so every node finds the same."""

from functools import cached_property

from ..topology import Graph, live_graph, spanning_tree
from .messages import Job


class Roles:
    """Members are indices of `job.members`; players are indices of `job.sample.players`."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.index = {member: i for i, member in enumerate(job.members)}
        absent = set(job.absent)
        self.present = [i for i in range(len(job.members)) if i not in absent]
        self.member_of = [self.index[player] for player in job.sample.players]

        playing = [member for member in self.member_of if member not in absent]
        can_stand_in = job.sample.is_whole or job.care is not None
        self.worker_of = {
            player: playing[player % len(playing)] if member in absent else member
            for player, member in enumerate(self.member_of)
            if can_stand_in or member not in absent
        }
        """Who does each player's work: its own peer, or a stand-in that has the figures for it."""

    @cached_property
    def duties_of(self) -> dict[int, list[int]]:
        """For every member, the players whose work it does, in order."""
        duties: dict[int, list[int]] = {member: [] for member in self.index.values()}
        for player, worker in self.worker_of.items():
            duties[worker].append(player)
        return duties

    def graph(self, step: int) -> Graph:
        return live_graph(self.job.network, self.job.members, self.job.absent, step)

    @cached_property
    def parents(self) -> dict[int, int]:
        """The tree up which sums go. Its root is its own parent."""
        return spanning_tree(self.graph(self.job.tick), self.present[0])

    def summed(self, sender: int, recipient: int) -> list[int] | None:
        """The players whose shares a sum between these two holds; None off the tree."""
        if self.parents.get(recipient) == sender:
            return list(self.worker_of)
        if self.parents.get(sender) != recipient:
            return None
        below = {sender}
        for member, parent in self.parents.items():  # Parents come before their children.
            if parent in below:
                below.add(member)
        return [player for player, worker in self.worker_of.items() if worker in below]
