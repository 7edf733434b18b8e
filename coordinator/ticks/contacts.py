"""Whom each peer is told of: everybody in a public market, and its neighbours in a sealed one."""

import hashlib
from collections.abc import Iterable
from functools import cached_property

from ...protocol.rules import Network
from ...protocol.topology import live_graph
from ...protocol.wire.messages import Directory
from ...protocol.wire.packing import pack
from .attempt import Attempt
from .presence import Presence
from .sealed_attempt import SealedAttempt


class Contacts:
    def __init__(self, presence: Presence, network: Network) -> None:
        self.is_sealed = False
        """Whether the newest tick is."""
        self.newest: SealedAttempt | None = None
        """Its neighbours stay, as the next job will probably have the same."""
        self._presence, self._network = presence, network

    def directory(self, name: str, jobs: Iterable[Attempt | SealedAttempt]) -> Directory:
        """For a peer with these open jobs."""
        jobs = list(jobs)
        sealed = [job for job in jobs if isinstance(job, SealedAttempt)]
        if len(sealed) < len(jobs) or not self.is_sealed:
            return self._presence.directory
        if self.newest and name in self.newest.keys:
            names = set(self.newest.neighbours_of(name))
        else:
            names = set(self._expected[name])
        names.update(other for job in sealed for other in job.neighbours_of(name))
        contacts = self._presence.contacts(sorted(names))
        digest = hashlib.sha256(pack(contacts)).digest()
        return Directory(int.from_bytes(digest[:7]) + 1, contacts)

    @cached_property
    def _expected(self) -> dict[str, list[str]]:
        """Before a peer's first job. One that is dialled by a stranger turns it away for a time."""
        members = tuple(self._presence.members)
        graph = zip(members, live_graph(self._network, members), strict=True)
        return {name: [members[other] for other in others] for name, others in graph}
