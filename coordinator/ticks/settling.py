"""From the peers' reports to a line of the ledger."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...protocol.errors import GameError
from ...protocol.games import Game, game_class
from ...protocol.rules import MAX_TABLE_PLAYERS
from ...protocol.splits import rule_of
from ...protocol.wire.messages import Report
from ..ledger.records import Settlement, Tick, iso_time

# A gap below this share of the payoffs is rounding, and spreading it would only dirty the zeros.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Appraisal:
    """What the coordinator knows of a tick by itself: v(N), and the game's own figures."""

    value: float
    facts: dict[str, float]
    worthless: bool
    """Every coalition is worth 0. Only the tracking methods ask."""


def appraise(game: Game, tick: Tick) -> Appraisal:
    rules, sample = tick.rules, tick.sample
    assert sample is not None
    try:
        rule = rule_of(rules)
        value = rule.total(game, sample)
        worthless = value == 0 and rules.tracking.method != "exact"
        # In a trading game no coalition is worth less than 0 or more than all.
        if worthless and not game_class(rules.game).trades:
            worthless = len(sample.players) <= MAX_TABLE_PLAYERS and not game.table(sample).any()
        return Appraisal(value, rule.facts(game, sample), worthless)
    except GameError as error:
        raise at_tick(tick, str(error)) from None


def at_tick(tick: Tick, reason: str) -> GameError:
    return GameError(f"tick {tick.number} ({iso_time(tick.time)}): {reason}")


def skipped(tick: Tick) -> Settlement:
    payoffs = dict.fromkeys(tick.members, 0.0)
    return Settlement(
        tick.number, tick.time, "skipped", 0.0, payoffs, note=tick.skip_reason, version=tick.version
    )


def settle(
    tick: Tick,
    appraisal: Appraisal,
    reports: Sequence[Report],
    *,
    missing: tuple[str, ...] = (),
    note: str = "",
    latency_s: float = 0.0,
) -> Settlement:
    """The reports' average, shifted equally to add up to v(N); with no report, equal parts."""
    assert tick.sample is not None
    players = tick.sample.players
    answers = tick.rules.sign * np.array([r.payoffs for r in reports] or [np.zeros(len(players))])
    # Averaged as offsets from one answer, so that identical answers come out unchanged.
    average = answers[0] + (answers - answers[0]).mean(axis=0)
    gap = appraisal.value - float(average.sum())
    shift = gap / len(players) if abs(gap) > _ROUNDING * np.abs(average).sum() else 0.0
    payoffs = dict(zip(players, (average + shift).tolist(), strict=True))
    errors = reports[0].standard_errors if reports else None
    return Settlement(
        tick=tick.number,
        time=tick.time,
        status="provisional" if missing else "final",
        value=appraisal.value,
        payoffs={member: payoffs.get(member, 0.0) for member in tick.members},
        standard_errors={} if errors is None else dict(zip(players, errors.tolist(), strict=True)),
        error_estimate=reports[0].error_estimate if reports else None,
        epsilon=min((report.epsilon for report in reports), default=0.0),
        shift=shift,
        spread=float(np.abs(answers - average).max()),
        missing=missing,
        note=note,
        facts=appraisal.facts,
        latency_s=latency_s,
        version=tick.version,
    )
