"""The issuer and some keepers on a virtual clock, over a ledger that a test has written."""

import random
from collections import Counter
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

from fairtick.coordinator.ledger.writer import LedgerWriter
from fairtick.coordinator.receipts.issuer import ReceiptIssuer
from fairtick.peer.agent import Agent
from fairtick.peer.receipts.keeper import ReceiptKeeper
from fairtick.protocol.games import load_game
from fairtick.protocol.wire.endpoint import Endpoint
from fairtick.protocol.wire.messages import COORDINATOR
from fairtick.protocol.wire.signing import Signer
from tests.coordinator.billing.ledgers import ENERGY

BEAT_S = 0.1


class IdleCoordinator:
    """It has nothing to settle, unless a test says that a tick is open."""

    wake_at_s = float("inf")

    def __init__(self, ledger, key):
        self.ledger, self.signer, self.dropped = ledger, Signer(key.encode()), Counter()
        self.open_ticks = 0
        self.machine = SimpleNamespace(
            schedule=SimpleNamespace(beat_s=BEAT_S), open_count=lambda live: self.open_ticks
        )

    def receive(self, sender, message, now_s):
        pass

    def poll(self, now_s):
        return []


class Post:
    """Each member's receipts are in a folder of its name."""

    def __init__(self, folder, stack, loss=0.0):
        self.folder, self._stack, self._loss = folder, stack, loss
        self.now_s, self.peers, self.agents, self.coordinators = 0.0, {}, {}, {}
        self.tap = lambda source, destination, frame: frame
        self._frames, self._chance = [], random.Random(1)

    def serve(self, directory, *members, key="key"):
        ledger = self._stack.enter_context(closing(LedgerWriter(directory, ENERGY, durable=False)))
        coordinator = IdleCoordinator(ledger, key)
        endpoint = Endpoint(COORDINATOR, b"market", ReceiptIssuer(coordinator))
        for name in members:
            agent = self.agents[name] = Agent(name, ENERGY, load_game(ENERGY), incarnation=1)
            keeper = ReceiptKeeper(agent, self.folder / name, key)
            self._stack.callback(keeper.close)
            self.peers[name], self.coordinators[name] = Endpoint(name, b"market", keeper), endpoint
        return coordinator

    def run(self, seconds=1.0):
        for _ in range(round(seconds / 0.02)):
            self.now_s += 0.02
            frames, self._frames = self._frames, []
            for endpoint in dict.fromkeys([*self.coordinators.values(), *self.peers.values()]):
                incoming = [(source, frame) for source, to, frame in frames if to is endpoint]
                for name, frame in endpoint.step(incoming, self.now_s):
                    to = self.peers.get(name) if name else self.coordinators[endpoint.name]
                    frame = self.tap(endpoint.name, name, frame)
                    if frame and self._chance.random() >= self._loss:
                        self._frames.append((endpoint.name, to, frame))


@contextmanager
def post(folder, **options):
    with ExitStack() as stack:
        yield Post(folder, stack, **options)


def fetch(folder, directory, *members, seconds=1.0, key="key"):
    """Bring these members' receipts up to date with a ledger."""
    with post(folder) as network:
        network.serve(directory, *members, key=key)
        network.run(seconds)
