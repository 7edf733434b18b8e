"""Which rule computes a split. It follows from the solution and the number of players."""

from msgspec.structs import replace

from ..errors import InputError, suggestion
from ..games import Game, game_class
from ..rules import MAX_EVALUATIONS, MAX_MEMBERS, MAX_SEALED_MEMBERS, RuleName, Rules
from . import SHARING_RULES, SharingRule, rule_class, rule_of

__all__ = [
    "MAX_EVALUATIONS",
    "RULES",
    "SOLUTIONS",
    "check_size",
    "choose_rule",
    "describe_rule",
    "needs_shares",
    "rule_serving",
    "size_obstacle",
    "suits",
]

RULES = tuple(SHARING_RULES)
SOLUTIONS = tuple(dict.fromkeys(one for name in RULES for one in rule_class(name).solutions))


def choose_rule(rules: Rules, member_count: int, asked: RuleName | None = None) -> RuleName:
    """The rule for a market of this size, or the one asked for if it suits the market."""
    check_size(rules, member_count)
    if rules.tracking.method == "incremental" and rules.solution == "core":
        raise InputError(
            'method = "incremental" tracks only the Shapley value; choose method = "exact"'
        )
    if asked is not None and asked not in RULES:
        raise InputError(f"there is no rule {asked!r}; {suggestion(asked, RULES)}")

    every = {name: rule_of(replace(rules, rule=name)) for name in RULES}
    serving = [name for name in RULES if every[name].serves_solution]
    if not serving:
        hint = suggestion(rules.solution, SOLUTIONS)
        raise InputError(f"there is no solution {rules.solution!r}; {hint}")
    meant = [name for name in serving if not _misfit(every[name])] or serving
    refusals = {name: _refusal(every[name], member_count) for name in RULES}
    # If none will do, the last is the one made for the largest markets, and has the best advice.
    usual = next((name for name in meant if not refusals[name]), meant[-1])
    name = asked or usual
    if not refusals[name]:
        return name
    if name == usual:
        raise InputError(refusals[name])
    advice = "" if refusals[usual] else f'; rule = "{usual}" suits this market'
    raise InputError(f'rule = "{name}" cannot be used: {refusals[name]}{advice}')


def check_size(rules: Rules, member_count: int) -> None:
    if obstacle := size_obstacle(rules, member_count):
        raise InputError(f"there are {member_count:,} members, but {obstacle}")


def size_obstacle(rules: Rules, member_count: int) -> str | None:
    """The limit that so many members exceed under any rule, and what would help."""
    most = MAX_SEALED_MEMBERS if rules.is_sealed else MAX_MEMBERS
    if member_count <= most:
        return None
    advice = "list fewer under `members` in [market]"
    if not rules.is_sealed and game_class(rules.game).clears_at_one_price:
        advice = f'use privacy = "sealed", which takes {MAX_SEALED_MEMBERS:,}, or {advice}'
    return f"a {rules.privacy or 'public'} market can have {most:,} members; {advice}"


def suits(rules: Rules, player_count: int) -> bool:
    """Whether `rules.rule` can settle a tick of this size."""
    return _refusal(rule_of(rules), player_count) is None


def rule_serving(rules: Rules) -> SharingRule:
    """A rule for this solution, to ask what the solution needs before a rule has been chosen."""
    every = (rule_of(replace(rules, rule=name)) for name in RULES)
    return next((rule for rule in every if rule.serves_solution), rule_of(rules))


def needs_shares(rules: Rules, game: Game) -> bool:
    """Whether samples must hold each member's `share`."""
    return "share" in (game.own_rule or rule_serving(rules)).columns


def describe_rule(rules: Rules) -> str:
    """What the members are paid, in one sentence."""
    rule = rule_of(rules)
    if rules.tracking.method == "exact":
        return f"Payoffs are {rule.aim()}."
    if rule.weighs_claims:
        return "Payoffs track the core, by each peer's projection on its own coalitions' claims."
    return f"Payoffs track {rule.aim()}."


def _refusal(rule: SharingRule, member_count: int) -> str | None:
    method, solution = rule.rules.tracking.method, rule.rules.solution
    if misfit := _misfit(rule):
        return misfit
    if method not in rule.methods:
        return f'method = "{method}" cannot track solution = "{solution}"; choose method = "exact"'
    return rule.obstacle(member_count)


def _misfit(rule: SharingRule) -> str | None:
    if rule.rules.is_sealed and not rule.game_class.clears_at_one_price:
        return 'privacy = "sealed" is for game = "energy" only'
    if rule.rules.is_sealed and rule.sealed_split is None:
        return "it needs more of the other members than sums, so it cannot be sealed"
    return rule.misfit()
