"""The report: one HTML file that needs nothing else, with a printable statement for each member."""

from array import array
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ...protocol.errors import InputError
from ...protocol.games import Game, game_class
from ...protocol.games.display import Bill
from ...protocol.splits import rule_of
from . import wording
from .accounts import Accounts, postings
from .bills import bills_of, caveats
from .catches import NO_HARM, catches_in, liars_among, who_was_caught
from .charts import Chart, Trace, draw
from .corrections import corrections_of
from .coverage import gaps_in
from .incidents import incidents_in
from .markup import MOST_MEMBERS, templates
from .period import Period
from .rule_spans import RuleSpans
from .timeline import Timeline
from .tracking import measure_tracking

_MOST_SKIP_REASONS = 5


def render_report(period: Period, load_game: Callable[[], Game], only: Collection[str] = ()) -> str:
    """Its size does not grow with the number of ticks. `only` are the members to show singly."""
    ledger, rules = period.ledger, period.ledger.rules
    members, declared = ledger.members(), game_class(rules.game)
    timeline = Timeline(period)
    whole, steps = Accounts(members), [Accounts(members) for _ in range(timeline.length)]
    skip_reasons: Counter[str] = Counter()
    spans, tracked = RuleSpans(), array("q")
    revised = empty_cores = 0
    for posting in postings(period):
        whole.add(posting)
        steps[timeline.step(posting.tick.number, posting.local_time)].add(posting)
        spans.add(posting.tick.rules, posting.local_time)
        if posting.tick.rules.tracking.method != "exact":
            tracked.append(posting.tick.number)
        if settlement := posting.settlement:
            revised += settlement.revision > 0
            empty_cores += settlement.epsilon > 0
            if settlement.status == "skipped":
                skip_reasons[posting.tick.skip_reason or settlement.note] += 1

    whole.gaps = gaps_in(period)
    bills = bills_of(rules, whole)
    shown = [bill for bill in bills if bill["member"] in only] if only else bills[:MOST_MEMBERS]
    names = {bill["member"] for bill in shown}
    if strangers := [name for name in only if name not in names]:
        raise InputError(f"{ledger.path}: {strangers[0]!r} was not a member on those dates")
    liars = liars_among(catch for _, catch in catches_in(period))
    payoffs = np.array([step.sums["payoff"] for step in steps])
    noun, used = wording.payoff_noun(rules), [rule_of(one) for one in spans.distinct]
    methods = dict.fromkeys(one.tracking.method for one in spans.distinct)
    meanings = dict.fromkeys(
        f"A member's {rule.share_noun} is {rule.share_meaning()}. {rule.move_meaning()}"
        for rule in used
    )
    return (
        templates()
        .get_template("report.html")
        .render(
            rules=rules,
            currency=ledger.currency,
            trading=declared.trades,
            display=declared.display,
            synthetic=ledger.synthetic,
            period=period,
            unit=timeline.unit,
            time_labels=timeline.labels(),
            rules_in_words=list(spans.sentences()),
            meanings=list(meanings),
            sampled=any(rule.samples for rule in used),
            noun=noun,
            bills=bills,
            shown=shown,
            only=only,
            left_out={bill["member"] for bill in bills} - names,
            totals=_totals(bills),
            ticks=whole.ticks,
            facts=whole.mean_facts(),
            caveats=list(caveats(whole, bills)),
            value_chart=draw([Trace(rules.kind, "main", payoffs.sum(axis=1))]),
            game_chart=_game_chart(declared, steps, timeline.unit),
            member_charts={
                member: draw([Trace(noun, "main", figures)])
                for member, figures in zip(members, payoffs.T, strict=True)
                if member in names
            },
            tracked=len(tracked),
            tracking_methods=[method for method in methods if method != "exact"],
            tracking=measure_tracking(period, tracked, timeline, load_game) if tracked else None,
            corrections=corrections_of(period),
            liars=liars,
            caught=who_was_caught({member: len(liar.ticks) for member, liar in liars.items()}),
            no_harm=NO_HARM,
            incidents=incidents_in(period),
            skip_reasons=skip_reasons.most_common(_MOST_SKIP_REASONS),
            revised=revised,
            empty_cores=empty_cores,
        )
    )


def _totals(bills: list[Bill]) -> dict[str, Any]:
    """The sum of each column of figures; None if any of them is unknown."""
    columns = {name: [bill[name] for bill in bills] for name in bills[0]}
    return {
        name: None if None in column else sum(column)
        for name, column in columns.items()
        if not isinstance(column[0], str)
    }


def _game_chart(
    game: type[Game], steps: list[Accounts], unit: str
) -> tuple[str, str, Chart] | None:
    """With its heading and its caption."""
    if chart := game.display.chart:
        factor, suffix = (100, "%") if chart.in_percent else (1, "")
        means = [step.mean_facts() for step in steps]
        traces = [
            Trace(label, style, factor * np.array([facts[name] for facts in means]))
            for label, style, name in chart.traces
        ]
        averaged = "" if unit == "tick" else f", averaged over each {unit}"
        return chart.heading, chart.caption + averaged, draw(traces, suffix)
    if not game.trades:
        return None
    local_kwh, imported_kwh, exported_kwh = (
        np.array([step.sums[name].sum() for step in steps])
        for name in ("bought_local_kwh", "bought_grid_kwh", "sold_grid_kwh")
    )
    traces = [
        Trace("Bought from the grid", "pale", local_kwh + imported_kwh),
        Trace("Traded locally", "main", local_kwh),
        Trace("Sold to the grid", "warm", -exported_kwh),
    ]
    return "Local trade and the grid", f"kWh in each {unit}", draw(traces)
