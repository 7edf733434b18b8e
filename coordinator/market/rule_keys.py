"""The keys of the market file that make its rules: at the start, and from each `[[change]]` on."""

import inspect
import re
from typing import Any, NoReturn, get_args

import msgspec

from ...protocol.games import BUILT_IN_GAMES
from ...protocol.rules import (
    MAX_ROUNDS,
    Kind,
    Method,
    PriceName,
    Privacy,
    Rules,
    Solution,
    Tracking,
)
from ...protocol.splits import rule_class
from ...protocol.splits.choice import MAX_EVALUATIONS, RULES, SOLUTIONS, rule_serving
from ..data.errors import quoted
from ..data.tables.numbers import MAX_MAGNITUDE
from .billing_keys import CHANGE_BILLING_KEYS
from .market import Change
from .pair_files import read_preferences
from .toml_file import Section, typed_number

MAX_CHANGES = 1_000
# Keys that would do nothing in another game are refused there, so that nobody relies on them.
KEY_GAMES = {
    key: [name for name, other in BUILT_IN_GAMES.items() if key in other.market_keys]
    for game in BUILT_IN_GAMES.values()
    for key in game.market_keys
}
_RULE_KEYS = ("solution", "local_price", "rule", "evaluations", "preferences", "privacy")
_TABLES = ("options", "tracking")
_FIGURES = {"import_price": -MAX_MAGNITUDE, "export_price": -MAX_MAGNITUDE, "reward": 0}
_PRICES = ("import_price", "export_price")
# A price so many times the highest before it is taken to be in cents.
_LEAP = 20
_CHANGE_KEYS = ("from", *_RULE_KEYS, *_TABLES, *_FIGURES, "shares")


def change_sections(top: Section) -> list[Section]:
    """In order of date."""
    sections = top.sections("change", (*_CHANGE_KEYS, *CHANGE_BILLING_KEYS))
    if len(sections) > MAX_CHANGES:
        top.refuse("[[change]]", f"stands {len(sections):,} times; the limit is {MAX_CHANGES:,}")
    return sorted(sections, key=lambda one: one.day("from") or one.missing("from"))


def read_changes(top: Section, sections: list[Section], base: Rules) -> tuple[Change, ...]:
    """Each is read as the market file would be with its keys in place of the earlier ones."""
    market = top.section("market")
    keys = market.table | {key: top.table.get(key, {}) for key in _TABLES}
    changes: list[Change] = []
    figures, shares, seen = {}, {}, set()
    for section in sections:
        day = section.day("from") or section.missing("from")
        if section.table.keys() == {"from"}:
            section.refuse("from", "stands alone, so nothing changes")
        for key in section.table.keys() - {"from"}:
            if (day, key) in seen:
                section.refuse(key, f"is changed twice on {day}")
            seen.add((day, key))
        if "solution" in section or "privacy" in section:  # A rule is asked for with these in mind.
            keys.pop("rule", None)
        keys |= section.table
        whole = section.holding_all(keys)
        rules = read_rules(whole, whole)
        if rules.tracking.operator not in (None, base.tracking.operator):
            section.refuse("tracking", "cannot bring in another operator")
        for key in _FIGURES.keys() & section.table.keys():
            if key not in market or is_word(market.table[key]):
                section.refuse(key, f"can only follow a number for {key} under [market]")
            figures = figures | {
                key: section.number(key, 0.0, least=_FIGURES[key], most=MAX_MAGNITUDE)
            }
        _check_same_unit(section, market, changes[-1].figures if changes else {})
        given = section.section("shares")
        if "shares" in section and base.game not in KEY_GAMES["local_price"]:
            section.refuse("shares", "applies to energy markets only")
        shares = shares | {name: given.number(name, 0.0, least=0, most=1) for name in given.table}
        changes.append(Change(day, rules, whole.choice("rule", RULES), figures, shares))
    return tuple(changes)


def _check_same_unit(section: Section, market: Section, earlier: dict[str, float]) -> None:
    keys = [key for key in _PRICES if key in market and not is_word(market.table[key])]
    highest = max((abs(earlier.get(key, market.number(key, 0.0))) for key in keys), default=0)
    for key in _PRICES:
        if highest and abs(price := section.number(key, 0.0)) > _LEAP * highest:
            section.refuse(
                key,
                f"is {price:g}, where no price was above {highest:g}. If that is in cents, write "
                f"{price / 100:g}; if it is meant, give it in a `tariffs` file",
            )


def read_rules(top: Section, market: Section) -> Rules:
    game = market.text("game") or market.missing("game")
    if ":" not in game:
        game = market.choice("game", BUILT_IN_GAMES, game)
    for key, games in KEY_GAMES.items():
        if key in market and game not in games:
            hint = (
                "; a game's own settings go under [options]" if game not in BUILT_IN_GAMES else ""
            )
            market.refuse(key, f"applies to {' and '.join(games)} markets only{hint}")
    kind = market.choice("kind", get_args(Kind), "value")
    made = BUILT_IN_GAMES.get(game)
    if made and kind == "cost" != made.kind and made.subject != "coalitions":
        market.refuse("kind", f'cannot be "cost": the {game} game gives values')
    solution = market.text("solution")
    if ":" not in (solution or ""):
        solution = market.choice("solution", SOLUTIONS)
    if solution is None:
        market.refuse("solution", f"is missing; it is {' or '.join(map(quoted, SOLUTIONS))}")
    options = _options(top.section("options"), game)
    if preferences := market.file("preferences"):
        options["preferences"] = read_preferences(preferences)
    default = Rules(game, solution)
    if rule_serving(default).has_local_price:
        default = msgspec.structs.replace(default, local_price=read_local_price(market))
    rules = msgspec.structs.replace(
        default,
        kind=kind,
        options=options,
        rule=market.choice("rule", RULES, default.rule),
        evaluations=market.integer(
            "evaluations", default.evaluations, least=1, most=MAX_EVALUATIONS
        ),
        tracking=_tracking(top.section("tracking", Tracking.__struct_fields__), solution),
    )
    is_sealed = market.choice("privacy", get_args(Privacy)) == "sealed"
    return _sealed(rules, market) if is_sealed else rules


def _sealed(rules: Rules, market: Section) -> Rules:
    def refuse(key: str, value: str, cause: str) -> NoReturn:
        market.refuse("privacy", f'= "sealed" cannot go with {key} = "{value}": {cause}')

    made = BUILT_IN_GAMES.get(rules.game)
    if not (made and made.clears_at_one_price):
        refuse("game", rules.game, 'only game = "energy" can be settled from sums over its members')
    sealable = [
        one for name in RULES if (rule := rule_class(name)).sealed_split for one in rule.solutions
    ]
    if rules.solution not in sealable:
        choices = " or ".join(map(quoted, sealable))
        refuse("solution", rules.solution, f"it needs every member's figures; choose {choices}")
    if rules.tracking.method != "exact":
        refuse(
            "[tracking] method",
            rules.tracking.method,
            'its peers show their neighbours a payoff for every member; choose method = "exact"',
        )
    return msgspec.structs.replace(rules, privacy="sealed")


def read_local_price(market: Section) -> float | PriceName:
    if is_word(market.table.get("local_price", "mid")):
        return market.choice("local_price", get_args(PriceName), "mid")
    return market.number("local_price", 0.0, least=-MAX_MAGNITUDE, most=MAX_MAGNITUDE) + 0.0


def is_word(value: object) -> bool:
    """Where a number may stand too, however it is typed."""
    is_text = isinstance(value, str) and typed_number(value) is None
    return is_text and bool(re.search(r"[^\W\d]", str(value)))


def _options(section: Section, game: str) -> dict[str, Any]:
    made = BUILT_IN_GAMES.get(game)
    takes_none = made and inspect.signature(made).parameters.keys() <= set(made.market_keys)
    for key, value in section.table.items():
        if takes_none:
            section.refuse(key, f"has no use: the {game} game takes no options")
        try:
            plain = msgspec.json.decode(msgspec.json.encode(value)) == value
            msgspec.msgpack.encode(value)
        except (msgspec.MsgspecError, OverflowError):
            plain = False
        if not plain:
            section.refuse(key, "may hold only text, finite numbers, true, false, lists and tables")
    return section.table


def _tracking(section: Section, solution: Solution) -> Tracking:
    method = section.choice("method", get_args(Method), "exact")
    rounds = section.integer("rounds", 1, least=1, most=MAX_ROUNDS)
    alpha = section.number("alpha", above=0, most=1)
    gamma = section.number("gamma", 0.0, least=0, most=1)
    step = section.choice("step", ("constant", "diminishing"), "constant")
    operator = section.text("operator")
    if method == "incremental" and solution == "core":
        section.refuse("method", '"incremental" tracks the Shapley value only, not the core')
    if gamma and solution != "core":
        section.refuse("gamma", 'applies to solution = "core" only')
    for key, given in (("gamma", gamma), ("step", step != "constant"), ("operator", operator)):
        if given and method != "online":
            section.refuse(key, 'needs method = "online"')
    if (alpha or 1.0) * (1 + gamma) > 1 + 1e-12:
        limit = f"{int(1e9 / (1 + gamma)) / 1e9:.9g}"
        section.refuse("gamma", f"needs alpha·(1 + gamma) ≤ 1, so set alpha to {limit} or less")
    if operator is not None and ":" not in operator:
        section.refuse("operator", 'must be written "package.module:Name"')
    # What a method does not use is dropped, so that it cannot bind a ledger.
    if method == "exact":
        return Tracking()
    if method == "incremental":
        return Tracking(method, rounds)
    return Tracking(method, rounds, alpha, gamma, step, operator)
