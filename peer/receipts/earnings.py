"""What a peer's log says of its money: a line for each tick, or for many if they come quickly."""

import logging
import math
from collections.abc import Iterable

from ...protocol.receipts.entries import (
    InvoicesHeading,
    LogEntry,
    MemberLine,
    TickHeading,
    figures_of,
)
from ...protocol.text import amount, count, places_for, printable

log = logging.getLogger(__name__)

_QUIET_S = 10.0


class Earnings:
    def __init__(self) -> None:
        self._due_s = -math.inf
        self._clear()

    def add(
        self, opened: Iterable[tuple[LogEntry, list[MemberLine]]], held: dict[int, list[MemberLine]]
    ) -> None:
        """`held` has the lines that these ticks had before, if they were settled before."""
        for entry, lines in opened:
            heading = entry.heading
            if isinstance(heading, InvoicesHeading) and lines:
                total = amount(_figure(lines, "total"))
                log.info("Invoiced for %s: %s in all", printable(heading.period), total)
            if not isinstance(heading, TickHeading):
                continue
            before, held[heading.tick] = held.get(heading.tick), lines
            change = _figure(lines, "payoff") - _figure(before or [], "payoff")
            if before is not None and (lines or before):
                self._again += 1
                self._change += change
                self._reason = heading.reason or self._reason
            elif lines:
                self._ticks += 1
                self._provisional += heading.status == "provisional"
                self._payoff += change
                self._newest = max(self._newest, heading.tick)
            else:
                continue
            self._last = heading

    def report(self, now_s: float = math.inf) -> None:
        if now_s < self._due_s or not (last := self._last):
            return
        sentences = []
        if self._ticks:
            verb = "Bore a cost of" if last.kind == "cost" else "Earned"
            where = f"{count(self._ticks, 'tick')}, up to " if self._ticks > 1 else ""
            state = f" ({self._provisional:,} provisional)" if self._provisional else ""
            sentences.append(
                f"{verb} {_money(self._payoff, last)} in {where}tick {self._newest}{state}."
            )
        if self._again:
            why = f' The newest reason given: "{self._reason}".' if self._reason else ""
            sentences.append(
                f"{count(self._again, 'tick')} settled again, which changes the payoff by "
                f"{_money(self._change, last)}.{why}"
            )
        log.info("%s", printable(" ".join(sentences)))
        self._due_s = now_s + _QUIET_S
        self._clear()

    def _clear(self) -> None:
        self._last: TickHeading | None = None
        self._ticks = self._provisional = self._again = self._newest = 0
        self._payoff = self._change = 0.0
        self._reason = ""


def _figure(lines: list[MemberLine], name: str) -> float:
    return (figures_of(lines) or {}).get(name) or 0.0


def _money(figure: float, heading: TickHeading) -> str:
    return f"{amount(figure, min(places_for(figure), 6))} {heading.currency}".rstrip()
