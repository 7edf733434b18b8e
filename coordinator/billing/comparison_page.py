"""A comparison as CSV, as sentences, and as one HTML page for a members' meeting."""

from collections.abc import Iterator
from typing import TextIO

import numpy as np

from ...protocol.games import game_class
from ...protocol.text import amount, count, listed, places_for
from .comparison import Option, SolutionComparison
from .markup import templates
from .period import spoken_date
from .spreadsheet import name_cell, write_csv

_COLUMNS = ("solution", "member", "payoff", "in_worst_group", "group_gain", "group_gain_at_most")


def write_comparison(
    comparison: SolutionComparison, out: TextIO, *, raw_names: bool = False
) -> None:
    def figure(money: float | None) -> str | None:
        return None if money is None else f"{money:z.8f}"

    groups = [set(option.leaving.group) for option in comparison.options]
    rows = (
        (
            name_cell(option.rule.rules.solution, raw=raw_names),
            name_cell(member, raw=raw_names),
            figure(option.payoffs[place]),
            None if option.leaving.gain is None else int(place in group),
            figure(option.leaving.gain),
            figure(option.leaving.at_most),
        )
        for option, group in zip(comparison.options, groups, strict=True)
        for place, member in enumerate(comparison.members)
    )
    write_csv(out, _COLUMNS, rows)


def notes(comparison: SolutionComparison) -> Iterator[str]:
    for option in comparison.options:
        group = [comparison.members[place] for place in option.leaving.group]
        names = f" It is {listed(group)}." if group else ""
        yield f"{option.rule.rules.solution}: {_verdict(comparison, option)}{names}"
    yield from (f"{solution} is left out: {why}." for solution, why in comparison.left_out.items())
    yield from _skips(comparison)


def render_comparison(comparison: SolutionComparison) -> str:
    market, options, times = comparison.market, comparison.options, [*comparison.times.values()]
    places = _places(comparison)
    payoffs = np.array([option.payoffs for option in options]).round(places)
    values = market.rules.sign * payoffs
    return (
        templates()
        .get_template("comparison.html")
        .render(
            comparison=comparison,
            members=comparison.members,
            options=options,
            verdicts=[_verdict(comparison, option) for option in options],
            dates=" to ".join(dict.fromkeys(map(spoken_date, (times[0], times[-1])))),
            cost=market.rules.kind == "cost",
            trading=game_class(market.rules.game).trades,
            places=places,
            payoffs=payoffs.T.tolist(),
            # A member who gets the same under all has no favourite.
            best=((values == values.max(axis=0)) & (values > values.min(axis=0))),
            largest=np.abs(payoffs).max(),
            largest_gain=max(option.leaving.gain or 0 for option in options),
            searched=any(one.leaving.gain != one.leaving.at_most for one in options),
            caveats=[*_skips(comparison), *comparison.warnings],
        )
    )


def _places(comparison: SolutionComparison) -> int:
    """Cents, unless a member's payoff would have fewer than two digits."""
    return places_for(10 * comparison.value / len(comparison.members))


def _skips(comparison: SolutionComparison) -> Iterator[str]:
    for reason, ticks in comparison.skipped.items():
        yield f"Skipped, {count(ticks, 'tick')}: {reason}."


def _verdict(comparison: SolutionComparison, option: Option) -> str:
    gain, at_most, group = option.leaving
    if gain is None or at_most is None:
        return "It is not known whether a group could gain by leaving: there are too many to try."
    if not at_most:
        return "No group could gain by leaving."
    shown, bound = (_money(one, _places(comparison)) for one in (gain, at_most))
    if not group:
        return f"No group was found that would gain by leaving. At most, one could gain {bound}."
    size = count(len(group), "member")
    if shown == bound:
        return f"The worst-treated group has {size}, and could gain {shown} by leaving."
    return (
        f"The worst-treated group that was found has {size}, and could gain {shown} by leaving. "
        f"No group could gain more than {bound}."
    )


def _money(figure: float, places: int) -> str:
    return amount(figure, places) if round(figure, places) else f"under {10**-places:.{places}f}"
