"""A whole market in one process: the production endpoints, on a virtual clock and network.

Nothing here reads a clock or draws an unseeded number, so a seed gives the same run every time.
"""

import heapq
import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import count

from ..coordinator.ledger.writer import LedgerWriter
from ..coordinator.market.opening import OpenMarket
from ..coordinator.startup import begin_run, peers_of, schedule_for, start_coordinator
from ..coordinator.ticks.coordinator import Coordinator
from ..peer.agent import Agent
from ..peer.operators import Operator, load_operator
from ..protocol.sealed.masks import SECRET_BYTES, MaskKeys
from ..protocol.wire.endpoint import Endpoint, Frame
from ..protocol.wire.messages import COORDINATOR
from ..protocol.wire.signing import Signer
from .faults.breakpoints import FaultBreakpoints
from .faults.injector import Injector
from .faults.lies import corrupt
from .faults.links import FaultyLinks
from .faults.plan import Blockage, Faults

_LATENCY_S = 0.001
# A node that is due back later than this counts as gone.
_LONGEST_WAIT_S = 3_600.0
# As a socket's queue would, for a node that is paused.
_INBOX_FRAMES = 20_000


@dataclass
class _SimulatedNode:
    endpoint: Endpoint | None = None
    frozen: bool = False
    inbox: list[Frame] = field(default_factory=list)
    due_s: float = math.inf


@lru_cache(maxsize=1_024)
def simulated_signer(node: str) -> Signer:
    """Anyone can make this key, so what it signs proves nothing outside a simulation."""
    return Signer(f"simulated {node}".encode())


class Simulation:
    coordinator: Coordinator

    def __init__(
        self,
        opened: OpenMarket,
        ledger: LedgerWriter,
        faults: Faults | None = None,
        seed: int = 0,
        *,
        operator: Operator | None = None,
        begun: bool = False,
    ) -> None:
        """`begun` says that the caller has seen to `begin_run`."""
        if not begun:
            begin_run(opened, ledger)
        self.now_s = 0.0
        self.bytes_sent = 0
        self.tap: Callable[[str, str, bytes], None] | None = None
        """Sees every frame that is sent, with its source and destination."""
        self._peers = peers_of(opened, ledger)
        self._opened = opened
        self._ledger = ledger
        self._faults = faults = faults or Faults()
        self._operator = operator or load_operator(opened.market.rules, opened.market.path.parent)
        self._chance = random.Random(seed)
        self._draw = random.Random(f"secrets {seed}").randbytes
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._nodes = {name: _SimulatedNode() for name in (COORDINATOR, *self._peers)}
        self.faulty_links = FaultyLinks(faults.links, self._chance)
        self.injector = Injector(faults, self)
        for name in self._nodes:
            self.revive(name)

    def run(self, watch: Callable[[], None] = lambda: None, until_s: float = math.inf) -> None:
        """Go on until the coordinator has finished. `watch` is called now and then."""
        for events in count():
            if (
                self.coordinator.finished
                or COORDINATOR in self.injector.gone
                or self.now_s > until_s
            ):
                return
            self.now_s, _, action = heapq.heappop(self._queue)
            action()
            if events % 1_000 == 0:
                watch()

    def later(self, delay_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._queue, (self.now_s + delay_s, next(self._order), action))

    def kill(self, node: str) -> None:
        self._nodes[node] = _SimulatedNode()

    def revive(self, node: str) -> None:
        machine = self._make_coordinator() if node == COORDINATOR else self._make_agent(node)
        self._nodes[node] = _SimulatedNode(
            Endpoint(node, self._opened.market.rules.digest(), machine)
        )
        self._wake(node, self.now_s)

    def freeze(self, node: str) -> None:
        self._nodes[node].frozen = True

    def thaw(self, node: str) -> None:
        self._nodes[node].frozen = False
        self._wake(node, self.now_s)

    def partition(self, blockages: Sequence[Blockage]) -> None:
        self.faulty_links.blockages = blockages

    def _make_coordinator(self) -> Coordinator:
        schedule = schedule_for(self._opened)
        patience_s = schedule.patience_s + self._faults.longest_absence_s(_LONGEST_WAIT_S)
        self.coordinator = start_coordinator(
            self._opened,
            self._ledger,
            replace(schedule, patience_s=patience_s),
            keys=dict.fromkeys(self._peers, ""),
            signer=simulated_signer(COORDINATOR),
            era=self._chance.getrandbits(22) + 1,
            now_s=self.now_s,
            draw=self._draw,
        )

        def strike(tick: int) -> None:
            self.injector.strike(tick)
            breakpoints.release(tick)
            self._wake(COORDINATOR, self.now_s)

        breakpoints = self.coordinator.breakpoints = FaultBreakpoints(
            self._faults,
            self.injector.due,
            self._ledger,
            lambda tick: self.later(0, partial(strike, tick)),
        )
        return self.coordinator

    def _make_agent(self, name: str) -> Agent:
        rules, game = self._opened.market.rules, self._opened.game
        incarnation = self._chance.getrandbits(60)
        agent = Agent(
            name,
            rules,
            game,
            incarnation=incarnation,
            operator=self._operator,
            games=self._opened.terms.games,
            signer=simulated_signer(name),
            mask_keys=MaskKeys(self._draw(SECRET_BYTES)),
        )
        corrupt(agent, self._faults.lies)
        return agent

    def _wake(self, name: str, at_s: float) -> None:
        node = self._nodes[name]
        at_s = max(at_s, self.now_s)
        if at_s < node.due_s:
            node.due_s = at_s
            heapq.heappush(self._queue, (at_s, next(self._order), partial(self._step, name)))

    def _step(self, name: str) -> None:
        node = self._nodes[name]
        if node.due_s != self.now_s:
            return
        node.due_s = math.inf
        if node.endpoint is None or node.frozen:
            return
        incoming, node.inbox = node.inbox, []
        for destination, frame in node.endpoint.step(incoming, self.now_s):
            self.bytes_sent += len(frame)
            if self.tap:
                self.tap(name, destination, frame)
            for delay_s in self.faulty_links.delays_s(name, destination):
                self.later(_LATENCY_S + delay_s, partial(self._deliver, name, destination, frame))
        self._wake(name, node.endpoint.machine.wake_at_s)

    def _deliver(self, source: str, destination: str, frame: bytes) -> None:
        node = self._nodes.get(destination)
        if node and node.endpoint and len(node.inbox) < _INBOX_FRAMES:
            node.inbox.append((source, frame))
            self._wake(destination, self.now_s)
