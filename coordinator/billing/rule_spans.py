"""Which rules held from when, in bounded size."""

from collections import deque
from collections.abc import Iterator
from datetime import datetime, time

from ...protocol.rules import Rules
from ...protocol.splits.choice import describe_rule
from ...protocol.text import count
from ..ledger.changes import rule_alterations
from .period import spoken_date

MOST_SPANS = 12


class RuleSpans:
    def __init__(self) -> None:
        self.distinct: list[Rules] = []
        self._total = 0
        self._newest: deque[tuple[datetime, Rules | None, Rules]] = deque(maxlen=MOST_SPANS)
        """Each start, with the rules before and from then."""

    def add(self, rules: Rules, local_time: datetime) -> None:
        """Give it each tick, in order of time."""
        before = self._newest[-1][2] if self._newest else None
        if rules != before:
            self._total += 1
            self._newest.append((local_time, before, rules))
            if rules not in self.distinct:
                self.distinct.append(rules)

    def sentences(self) -> Iterator[str]:
        """One for each span."""
        if self._total == 1:
            yield describe_rule(self.distinct[0])
            return
        if untold := self._total - len(self._newest):
            yield f"A shorter period shows the {count(untold, 'earlier set')} of rules."
        for start, before, rules in self._newest:
            clock = "" if start.time() == time() else f" at {start:%H:%M}"
            words = describe_rule(rules)
            if before and describe_rule(before) == words:
                words = f"The same, with {', '.join(map(str, rule_alterations(before, rules)))}."
            yield f"From {spoken_date(start)}{clock}: {words}"
