"""`run_market`: arguments and arrays become an open market, which the simulator settles."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from msgspec.structs import replace as replace_struct
from numpy.typing import ArrayLike

from ...coordinator.ledger.reader import FILE_NAME
from ...coordinator.ledger.writer import lock_folder
from ...coordinator.market.market import Market
from ...coordinator.market.opening import OpenMarket, open_arrays
from ...coordinator.startup import open_ledger
from ...peer.operators import Operator, guard_operator, load_operator
from ...protocol.errors import InputError, suggestion
from ...protocol.games import game_class
from ...protocol.rules import Method, Privacy, RuleName, Solution, TopologyName
from ..faults import Faults
from ..simulator import Simulation
from .results import MarketRun, read_run
from .settings import (
    FaultsLike,
    GameLike,
    code_name,
    faults_of,
    game_name,
    game_of,
    market_of,
    plain,
)


def run_market(
    game: GameLike,
    data: Mapping[str, ArrayLike],
    *,
    solution: Solution,
    members: Sequence[str] | None = None,
    times: Iterable[Any] | None = None,
    options: Mapping[str, Any] | None = None,
    preferences: Sequence[tuple[str, str, float]] | None = None,
    local_price: float | str | None = None,
    shares: Mapping[str, float] | None = None,
    rule: RuleName | None = None,
    evaluations: int | None = None,
    method: Method = "exact",
    rounds: int = 1,
    alpha: float | None = None,
    gamma: float | None = None,
    step: str | None = None,
    operator: Operator | type | str | None = None,
    topology: TopologyName | None = None,
    edges: Sequence[tuple[str, str]] | PathLike[str] | None = None,
    graph_seed: int = 0,
    timing: Mapping[str, float] | None = None,
    faults: FaultsLike | None = None,
    seed: int | None = None,
    synthetic: bool = False,
    out: str | PathLike[str] | None = None,
    privacy: Privacy = "public",
) -> MarketRun:
    """Settle a market with its own peers and coordinator, in this process and on virtual time.

    `game` is "energy", "bilateral", "forecast", "table", or a `Game` of your own. `data` holds its
    arrays, a row for each tick; a member with NaN sits that tick out. Most other arguments are
    the market file's keys of the same name. `seed` decides the faults, and `out` is a new folder
    for the ledger. Bad input raises `InputError`, and a game or operator that fails `GameError`.
    """
    named = operator is None or isinstance(operator, str)
    market = market_of(
        {
            "market": {
                "game": game_name(game),
                "solution": solution,
                "data": "-",
                "members": members,
                "local_price": local_price,
                "rule": rule,
                "evaluations": evaluations,
                "synthetic": synthetic,
                "privacy": privacy,
            },
            "members": {name: {"share": share} for name, share in (shares or {}).items()},
            "options": options,
            "tracking": {
                "method": method,
                "rounds": rounds,
                "alpha": alpha,
                "gamma": gamma,
                "step": step,
                "operator": operator if named else code_name(operator),
            },
            "network": {"topology": topology, "edges": edges, "seed": graph_seed},
            "timing": timing,
        }
    )
    market = _with_preferences(market, preferences)
    opened = open_arrays(market, game_of(game, market.rules), data, times)
    if preferences is not None:
        _check_preferences(opened)
    rules = opened.market.rules
    update = load_operator(rules, Path.cwd()) if named else guard_operator(operator, rules)
    plan = faults_of(faults, opened.feed.members)
    if seed is not None and not hasattr(seed, "__index__"):
        raise InputError(f"seed must be a whole number, not {seed!r:.60}")
    seed = plan.seed if seed is None else int(seed)
    return settle(opened, plan, seed, update, None if out is None else Path(out))


def settle(
    opened: OpenMarket,
    faults: Faults | None = None,
    seed: int = 0,
    operator: Operator | None = None,
    out: Path | None = None,
) -> MarketRun:
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(lock_folder(out))
            # A ledger cannot tell that a notebook's class has been edited since it was written.
            if (out / FILE_NAME).exists():
                raise InputError(f"{out} already holds a ledger; choose another folder")
        ledger = stack.enter_context(closing(open_ledger(opened, out, durable=False)))
        Simulation(opened, ledger, faults, seed, operator=operator).run()
        return read_run(ledger, opened)


def _with_preferences(market: Market, preferences: Iterable[Iterable[Any]] | None) -> Market:
    if preferences is None:
        return market
    if "preferences" not in game_class(market.rules.game).market_keys:
        raise InputError("preferences apply to bilateral markets only")
    options = {"preferences": plain(preferences, "preferences")}
    return replace(market, rules=replace_struct(market.rules, options=options))


def _check_preferences(opened: OpenMarket) -> None:
    members = opened.feed.members
    named = {name for entry in opened.market.rules.options["preferences"] for name in entry[:2]}
    for name in sorted(named.difference(members)):
        raise InputError(f"preferences: {name!r} is no member; {suggestion(name, members)}")
