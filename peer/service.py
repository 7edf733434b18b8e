"""A peer as a process: its agent, in the shell, on real sockets."""

import logging
import secrets
import socket
import threading
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import zmq

from ..protocol.splits.games import Games
from ..protocol.splits.user import load_code
from ..protocol.text import printable
from ..protocol.wire.description import Description
from ..protocol.wire.endpoint import Endpoint
from ..protocol.wire.file_limit import ask_for_open_files
from ..protocol.wire.keys import KeyPair
from ..protocol.wire.links import Links
from ..protocol.wire.messages import COORDINATOR, Contact, Message
from ..protocol.wire.receipts import HeldHead
from ..protocol.wire.shell import Shell
from ..protocol.wire.wrapper import Wrapper
from .agent import Agent, RefusedError
from .operators import load_operator

log = logging.getLogger(__name__)

# About ten seconds of dialling: the coordinator may be just about to read a new key.
_MOST_REFUSALS = 3
# Any member may become a neighbour: a connection each way, and up to two files for our socket.
_FILES_PER_MEMBER = 4
_OTHER_FILES = 128
_UNSEALED = "Tick %d is not sealed: the operator sends your readings to every member's peer."


class _WithoutReceipts(Wrapper):
    """A neighbour's head is no fault, though this peer has none to compare it with."""

    def receive(self, sender: str, message: Message, now_s: float) -> None:
        if not isinstance(message, HeldHead):
            self._inner.receive(sender, message, now_s)


class PeerService:
    def __init__(
        self,
        name: str,
        description: Description,
        keys: KeyPair,
        listener: socket.socket | None,
        advertised: str,
        code_folder: Path | None = None,
        receipts: Path | None = None,
    ) -> None:
        """Call this in a running event loop. With no listener, the peer only dials out."""
        rules = description.rules
        game = load_code(rules, code_folder)
        self.agent = Agent(
            name,
            rules,
            game,
            incarnation=secrets.randbits(60),
            address=advertised,
            operator=load_operator(rules, code_folder),
            games=Games(rules, game, code_folder, description.own_rules or ()),
            signer=keys.signer(),
        )
        self.agent.on_failure = self._note_failure
        self.agent.on_unsealed = partial(log.warning, _UNSEALED)
        self._failures = 0
        self._keys = keys
        self._coordinator = Contact(
            COORDINATOR, description.coordinator_key, description.coordinator_address
        )
        self._directory = self.agent.directory
        self._broken_handshakes = 0
        self._refusals = 0
        self._links = Links(keys, listener)
        self._links.dropped = self.agent.dropped
        self._links.admit([self._coordinator])
        self._links.dial(COORDINATOR)
        self._cleanup = ExitStack()
        self.shell = Shell(Endpoint(name, rules.digest(), self._wrap(receipts)), self._links)
        self.shell.before_send = self._follow_directory
        self.shell.after_step = self._after_step

    async def run(self) -> None:
        """Serve until the shell is stopped. A refusal by the coordinator is a `RefusedError`."""
        stopped = threading.Event()
        pulse = threading.Thread(target=self._pulse, args=(stopped,), daemon=True)
        pulse.start()
        try:
            await self.shell.run()
        finally:
            stopped.set()
            pulse.join()
            self._links.close()
            self._cleanup.close()

    def _wrap(self, receipts: Path | None) -> Wrapper:
        if receipts is None:
            return _WithoutReceipts(self.agent)
        # Imported here, so that only a peer which keeps receipts loads SQLite.
        from .receipts.keeper import ReceiptKeeper

        keeper = ReceiptKeeper(self.agent, receipts, self._coordinator.key)
        self._cleanup.callback(keeper.close)
        return keeper

    def _note_failure(self, tick: int, reason: str) -> None:
        self._failures += 1
        if self._failures.bit_count() == 1:  # Ever more rarely.
            log.warning("Cannot work out tick %d: %s", tick, printable(reason))

    def _follow_directory(self) -> None:
        if self.agent.directory is not self._directory:
            self._directory, self._refusals = self.agent.directory, 0
            ask_for_open_files(_FILES_PER_MEMBER * len(self._directory.contacts) + _OTHER_FILES)
            self._links.admit([*self._directory.contacts, self._coordinator])

    def _after_step(self) -> None:
        failure, self._links.handshake_failure = self._links.handshake_failure, None
        if failure == zmq.Event.HANDSHAKE_FAILED_AUTH:
            self._refusals += 1
            reason = (
                f"the coordinator refused {self.agent.name!r}: it does not know this key. Ask the "
                f"operator to enter {self._keys.public} in the market's [keys]"
            )
            if self._refusals == _MOST_REFUSALS:
                raise RefusedError(reason)
            if self._refusals == 1:
                log.warning("For now, %s. Trying for a few seconds more.", printable(reason))
        elif failure and not self._directory.version:
            self._broken_handshakes += 1
            if self._broken_handshakes == _MOST_REFUSALS:
                log.warning(
                    "%s keeps breaking off the handshake. It may not be the coordinator whose key "
                    "is in the market's description. Still trying.",
                    self._coordinator.address,
                )

    def _pulse(self, stopped: threading.Event) -> None:
        """Keep up the heartbeat through a long computation, lest it be taken for a crash."""
        shell = self.shell
        while not stopped.wait(beat_s := self.agent.beat_s):
            with shell.turn:
                since_s = shell.computing_since_s
                if since_s is not None and time.monotonic() - since_s > beat_s:
                    for frame in shell.endpoint.encode(
                        [(COORDINATOR, self.agent.hello(busy=True))]
                    ):
                        self._links.send_if_connected(*frame)
