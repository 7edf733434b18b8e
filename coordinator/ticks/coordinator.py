"""The state machine joined to its ledger. Both the shell and the simulator drive a `Coordinator`.

One rule holds it all together: what a step wrote is committed before anything is sent.
"""

import logging
import math
from collections import Counter
from typing import Protocol

from ...protocol.text import printable
from ...protocol.wire.messages import Message, Send
from ...protocol.wire.packing import MalformedError
from ...protocol.wire.signing import Signer
from ..ledger.records import Catch, Event, Reports, Settlement, Tick
from ..ledger.writer import LedgerWriter
from .intake import Intake
from .machine import TickMachine
from .open_tick import Entry, Wait
from .settling import at_tick
from .totals import RunningTotals

log = logging.getLogger(__name__)

# A long run of skipped or hopeless ticks must not keep the peers waiting for an answer.
_TICKS_PER_STEP = 64


class Breakpoints(Protocol):
    """Lets a fault strike exactly between two ticks."""

    def stops_at(self, tick: int) -> bool: ...

    def reached(self, tick: int) -> None:
        """All earlier ticks are settled, and this one waits for as long as `stops_at` says."""
        ...


class Coordinator:
    def __init__(
        self,
        machine: TickMachine,
        ledger: LedgerWriter,
        intake: Intake,
        now_s: float,
        signer: Signer,
        *,
        serving: bool = False,
    ) -> None:
        """A serving coordinator outlasts a peer's failure, and never runs out of patience."""
        self.machine = machine
        self.ledger = ledger
        self.intake = intake
        self.signer = signer
        self.totals = RunningTotals(ledger.settlements())
        caught = {(catch.member, catch.tick) for catch in ledger.catches()}
        self.totals.caught.update(member for member, _ in caught)
        self.finished = False
        self.breakpoints: Breakpoints | None = None
        self.epoch_s = 0.0
        """The wall clock's time at a `now_s` of 0, for waits that outlast a restart."""
        self._serving = serving
        self._progress_s = self._polled_s = now_s
        self._next_tick_s = -math.inf
        self._more_to_do = False
        self._backlog_after: int | None = -1
        """Provisional ticks up to this one have been tried; None if all have."""
        self._overdue_s = math.inf
        """When the first that was passed over will have waited long enough."""
        self._changes_seen = 0

    @property
    def dropped(self) -> Counter[str]:
        return self.machine.dropped

    @property
    def wake_at_s(self) -> float:
        if self._more_to_do:
            return self._polled_s
        times_s = (self._next_tick_s, self.intake.source.wake_at_s, self._overdue_s)
        return min([self.machine.wake_at_s, *(t for t in times_s if t > self._polled_s)])

    def receive(self, sender: str, message: Message, now_s: float) -> None:
        self.machine.receive(sender, message, now_s)

    def reject(self, sender: str, error: MalformedError) -> None:
        if self.dropped[error.cause].bit_count() == 1:  # Ever more rarely, against a flood.
            log.warning("Dropped a message from %s: %s", printable(sender), printable(str(error)))
        self.machine.reject(sender, error)

    def poll(self, now_s: float) -> list[Send]:
        # Time for which we were stopped ourselves is no test of the members' patience.
        self._progress_s += max(0.0, now_s - self._polled_s - self.machine.schedule.silence_s)
        self._polled_s, self._more_to_do = now_s, False
        try:
            self._record(self.machine.settle(now_s), now_s)
            if self.machine.gathered:
                self._open_live_ticks(now_s)
                self._open_backlog(now_s)
                self._record(self.machine.settle(now_s), now_s)
        finally:
            self.ledger.commit()
        self.finished = self._all_done() or self._out_of_patience(now_s)
        return self.machine.sends()

    def _open_live_ticks(self, now_s: float) -> None:
        machine, intake, schedule = self.machine, self.intake, self.machine.schedule
        for _ in range(_TICKS_PER_STEP):
            if machine.open_count(live=True) >= schedule.window:
                return
            if (tick := intake.unsettled()) is None:
                if intake.finished or now_s < self._next_tick_s or not self._pass_breakpoint(now_s):
                    return
                if (tick := intake.fresh(now_s)) is None:
                    return
                # Keep to the beat, but after a long stop do not rush to catch up.
                on_time = now_s - self._next_tick_s < schedule.pace_s
                self._next_tick_s = (self._next_tick_s if on_time else now_s) + schedule.pace_s
            if not machine.is_open(tick.number):
                self._open(tick, now_s)
        self._more_to_do = True

    def _pass_breakpoint(self, now_s: float) -> bool:
        number = self.intake.next_number
        if self.breakpoints is None or not self.breakpoints.stops_at(number):
            return True
        if self._idle():
            self._record(self.machine.settle(now_s), now_s)
            self.breakpoints.reached(number)
        return False

    def _open_backlog(self, now_s: float) -> None:
        """Old ticks have a window of their own, so they never hold up a live one."""
        machine, presence = self.machine, self.machine.presence
        if presence.changes != self._changes_seen or now_s >= self._overdue_s:
            self._changes_seen, self._backlog_after = presence.changes, -1
            self._overdue_s = math.inf
        elif machine.shelved and self._backlog_after is None:
            machine.shelved, self._backlog_after = False, -1
        for _ in range(_TICKS_PER_STEP):
            full = machine.open_count(live=False) >= max(1, machine.schedule.window // 2)
            if full or self._backlog_after is None:
                return
            number, missing = self.ledger.next_provisional(self._backlog_after) or (None, [])
            self._backlog_after = number
            if number is None or machine.is_open(number):
                continue
            wait = Wait(tuple(missing), self._end_of_wait_s(number, now_s))
            if wait.ends_s > now_s:
                # No sooner than a beat from now, or a replay would begin again at every tick.
                again_s = max(wait.ends_s, now_s + machine.schedule.beat_s)
                self._overdue_s = min(self._overdue_s, again_s)
            back = all(name in presence.up or not machine.roll.waits_for(name) for name in missing)
            if back or wait.ends_s <= now_s:
                tick = self.ledger.tick(number)
                assert tick is not None
                self._open(tick, now_s, wait)
        self._more_to_do = True

    def _open(self, tick: Tick, now_s: float, wait: Wait | None = None) -> None:
        caught = [catch.member for catch in self.ledger.caught_at(tick)]
        self.machine.open_tick(tick, now_s, wait, caught)

    def _end_of_wait_s(self, number: int, now_s: float) -> float:
        if math.isinf(after_s := self.machine.schedule.final_after_s):
            return after_s
        return self.ledger.waiting_since_s(number, self.epoch_s + now_s) - self.epoch_s + after_s

    def _record(self, entries: list[Entry], now_s: float) -> None:
        failure = None
        for entry in entries:
            if isinstance(entry, Event):
                self._record_event(entry)
                failure = entry if entry.kind == "failed" else failure
            elif isinstance(entry, Catch):
                self._record_catch(entry)
            else:
                self._record_settlement(*entry, now_s)
                self._progress_s = now_s
        if failure and not self._serving and (tick := self.ledger.tick(failure.tick)):
            raise at_tick(tick, failure.detail)

    def _record_event(self, event: Event) -> None:
        self.ledger.add_event(event)
        if self._serving:
            words = f"{event.node or 'the coordinator'}: {event.kind} at tick {event.tick}"
            detail = event.detail.removeprefix(f"{event.node}: ")
            log.info("%s", printable(f"{words}: {detail}" if detail else words))

    def _record_catch(self, catch: Catch) -> None:
        versions = self.ledger.versions(catch.tick) if catch.version else []
        earlier = {one.member for tick in versions for one in self.ledger.caught_at(tick)}
        self.ledger.add_catch(catch)
        self.totals.caught[catch.member] += catch.member not in earlier
        if (ticks := self.totals.caught[catch.member]).bit_count() == 1:  # Ever more rarely.
            words = f"Caught lying at tick {catch.tick}: {catch.member} {catch.detail}."
            more = f" That makes {ticks:,} ticks; `fairtick audit` lists them." if ticks > 1 else ""
            log.warning("%s It is stood in for.%s", printable(words), more)

    def _record_settlement(self, settlement: Settlement, reports: Reports, now_s: float) -> None:
        number = settlement.tick
        earlier = self.ledger.revisions(number)
        self.ledger.add_settlement(settlement, reports)
        self.totals.add(settlement, earlier[-1] if earlier else None)
        if settlement.status == "provisional":
            self.ledger.waiting_since_s(number, self.epoch_s + now_s)
            after = self._backlog_after
            self._backlog_after = number - 1 if after is None else min(after, number - 1)

    def _idle(self) -> bool:
        return not self.machine.open_count(live=True)

    def _all_done(self) -> bool:
        if not (self.intake.finished and self._idle()):
            return False
        return not self.totals.ticks["provisional"] or self.ledger.next_provisional(-1) is None

    def _out_of_patience(self, now_s: float) -> bool:
        machine, schedule = self.machine, self.machine.schedule
        waiting_for_data = machine.gathered and self._idle() and not self.intake.finished
        if self._serving or waiting_for_data:
            self._progress_s = now_s
        # Peers that are still starting get longer: a small machine takes its time over Python.
        limit_s = schedule.patience_s + (0 if machine.gathered else 6 * schedule.gather_s)
        if schedule.hurried and not self._idle():
            return False
        limit_s += 0 if self._idle() else schedule.deadline_s
        return now_s - max(self._progress_s, machine.busy_s) > limit_s
