"""The agent, wrapped so that it also keeps receipts.

Whatever goes wrong with them, the agent goes on settling. The keeper says what is wrong, closes
the store, and opens it again later; the coordinator still has all that it missed.
"""

import fcntl
import logging
import math
import sqlite3
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from ...protocol.errors import InputError
from ...protocol.text import printable
from ...protocol.wire.messages import COORDINATOR, Gossip, Message, Send
from ...protocol.wire.packing import MalformedError
from ...protocol.wire.receipts import RECEIPTS, HeldHead, LogNotice, ReceiptBatch
from ...protocol.wire.wrapper import Wrapper
from ..agent import Agent
from .comparing import HeadComparer
from .earnings import Earnings
from .fetching import Fetcher
from .store import DAMAGED_FILES, FILE_NAME, ReceiptStore
from .witness import Witness

log = logging.getLogger(__name__)

_RETRY_S = 30.0
_MOST_WAITING = 8
_UNANSWERED_S = 60.0
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class ReceiptKeeper(Wrapper):
    def __init__(self, agent: Agent, folder: Path, coordinator_key: str) -> None:
        super().__init__(agent)
        self._agent, self._folder, self._coordinator_key = agent, folder, coordinator_key
        self._earnings, self._witness = Earnings(), Witness()
        agent.watcher = self._witness.watch
        self._held = ExitStack()
        self._parts: tuple[Fetcher, HeadComparer] | None = None
        self._inbox: list[LogNotice | ReceiptBatch] = []
        self._open_at_s = self._answered_s = -math.inf
        self._problem = ""

    def close(self) -> None:
        self._earnings.report()
        self._shut()

    def receive(self, sender: str, message: Message, now_s: float) -> None:
        if sender == COORDINATOR and isinstance(message, LogNotice | ReceiptBatch):
            self._answered_s = now_s
            if self._parts and len(self._inbox) < _MOST_WAITING:
                self._inbox.append(message)
        elif sender != COORDINATOR and isinstance(message, HeldHead):
            if self._parts:
                self._parts[1].hear(sender, message)
        else:
            self._inner.receive(sender, message, now_s)
            if self._parts and isinstance(message, Gossip):
                self._parts[1].meet(sender)

    def poll(self, now_s: float) -> list[Send]:
        if self._parts is None and now_s >= self._open_at_s:
            try:
                self._open()
            except (sqlite3.Error, MalformedError, InputError, OSError) as error:
                self._give_up(error, now_s)
        sends = self._inner.poll(now_s)
        try:
            sends += self._attend(now_s, sends)
        except Exception as error:  # Not even a fault of our own here may stop the settling.
            self._give_up(error, now_s)
        return sends

    def _open(self) -> None:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = self._held.enter_context((self._folder / "receipts.lock").open("ab"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{self._folder}: another peer keeps its receipts here") from None
        store = ReceiptStore.for_writing(self._folder / FILE_NAME, self._agent.name)
        self._held.callback(store.close)
        fetcher = Fetcher(
            store, self._agent.name, self._coordinator_key, self._earnings, self._witness
        )
        self._parts = fetcher, HeadComparer(store)
        self._agent.features.append(RECEIPTS)
        self._answered_s = -math.inf

    def _attend(self, now_s: float, others: list[Send]) -> list[Send]:
        if self._parts is None:
            return []
        fetcher, comparer = self._parts
        request, inbox, self._inbox = None, self._inbox, []
        for message in inbox:
            if isinstance(message, LogNotice):
                request, comparer.keepers = fetcher.take_notice(message), message.keepers
            else:
                request = fetcher.take_batch(message)
                if self._problem:
                    self._problem = ""
                    log.info("Keeping receipts again")
        self._check_answered(now_s)
        self._earnings.report(now_s)
        sends: list[Send] = [(COORDINATOR, request)] if request else []
        if not fetcher.is_searching:
            sends += comparer.poll(now_s, self._agent.beat_s, {name for name, _ in others})
        return sends

    def _check_answered(self, now_s: float) -> None:
        heard_s = self._agent.heard_at_s
        if self._answered_s == -math.inf or now_s - heard_s > _UNANSWERED_S / 2:
            self._answered_s = now_s
        elif heard_s - self._answered_s > _UNANSWERED_S:
            self._say("The coordinator gives no receipts. It may be of an earlier release.")

    def _shut(self) -> None:
        if self._parts:
            self._agent.features.remove(RECEIPTS)
        self._parts, self._inbox = None, []
        with suppress(sqlite3.Error, OSError):
            self._held.close()

    def _give_up(self, error: Exception, now_s: float) -> None:
        self._shut()
        self._open_at_s = now_s + _RETRY_S
        path = self._folder / FILE_NAME
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if isinstance(error, MalformedError) or code in _DAMAGE:
            with suppress(OSError):
                self._say(
                    f"{path} is damaged ({error}). It is kept as {_put_aside(path).name}, and the "
                    "receipts are fetched again."
                )
                self._open_at_s = now_s + self._agent.beat_s
                return
        cause = getattr(error, "strerror", None) or error
        problem = error if isinstance(error, InputError) else f"{path}: cannot write ({cause})"
        self._say(
            f"{problem}. The peer goes on settling, and catches up on its receipts once that is "
            "put right."
        )

    def _say(self, problem: str) -> None:
        if problem != self._problem:
            self._problem = problem
            log.warning("%s", printable(problem))


def _put_aside(path: Path) -> Path:
    names = (path.with_name(DAMAGED_FILES.replace("*", str(number))) for number in count(1))
    aside = next(name for name in names if not name.exists())
    for ending in ("-wal", "-shm"):
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{aside}{ending}")
    return path.rename(aside)
