"""Which rule computes a market's split. It is chosen once, and the ledger is bound to it."""

from typing import get_args

from ..errors import InputError, suggestion
from ..rules import MAX_MEMBERS, MAX_TABLE_PLAYERS, RuleName, Rules, Solution

RULES: tuple[str, ...] = get_args(RuleName)
SOLUTIONS: tuple[str, ...] = get_args(Solution)

# Every peer holds the value of every pair, and one of them solves a QP with a row for each.
MAX_PAIRS_MEMBERS = 1_000
# Ten pairs of coalitions for each size, so that each has a variance, and as many again to share.
MIN_EVALUATIONS_PER_MEMBER = 20
# A peer holds several arrays of about this many numbers while it samples.
MAX_EVALUATIONS = 2_000_000


def choose_rule(rules: Rules, member_count: int, asked: RuleName | None = None) -> RuleName:
    """The rule for a market of this size, or the one asked for if it suits the market."""
    if member_count > MAX_MEMBERS:
        raise InputError(
            f"a market can have {MAX_MEMBERS:,} members, and this one has {member_count:,}; "
            "list fewer under `members`"
        )
    if rules.tracking.method == "incremental" and rules.solution == "core":
        raise InputError(
            'method = "incremental" tracks only the Shapley value; choose method = "exact"'
        )
    if asked is not None and asked not in get_args(RuleName):
        raise InputError(f"there is no rule {asked!r}; {suggestion(asked, get_args(RuleName))}")

    usual = _usual_rule(rules, member_count)
    rule = asked or usual
    obstacle = _obstacle(rule, rules, member_count)
    if obstacle is None:
        return rule
    if rule == usual:
        raise InputError(obstacle)
    if _obstacle(usual, rules, member_count) is None:
        obstacle += f'; rule = "{usual}" suits this market'
    raise InputError(f'rule = "{rule}" cannot be used: {obstacle}')


def describe_rule(rules: Rules) -> str:
    """What the members are paid, in one sentence."""
    match rules.rule, rules.solution:
        case "table", "shapley":
            aim = "the Shapley value, from the value of every coalition"
        case "table", _:
            aim = "the core point nearest the Shapley value, from the value of every coalition"
        case "fourier", "shapley":
            aim = "the Shapley value, from a Fourier series with an estimate of its error"
        case "fourier", _:
            aim = "each member's gain at the clearing price, a core point proved stable"
        case "pairs", _:
            aim = "the core point nearest the equal split, from the value of every pair"
        case _:
            aim = f"the Shapley value, estimated from {rules.evaluations:,} coalitions a tick"
            if rules.tracking.method == "exact":
                aim += " with a standard error for each member"
    if rules.tracking.method == "exact":
        return f"Payoffs are {aim}."
    if rules.solution == "core":
        return "Payoffs track the core, by each peer's projection on its own coalitions' claims."
    return f"Payoffs track {aim}."


def _usual_rule(rules: Rules, member_count: int) -> RuleName:
    if rules.game == "bilateral" and rules.solution == "core":
        return "pairs"
    if member_count <= MAX_TABLE_PLAYERS or rules.game == "table":
        return "table"
    if rules.game == "energy":
        return "fourier"
    return "sampled" if rules.solution == "shapley" else "table"


def _obstacle(rule: RuleName, rules: Rules, member_count: int) -> str | None:
    """Why this rule cannot settle this market, and what would help."""
    check = {
        "table": _table_obstacle,
        "fourier": _fourier_obstacle,
        "pairs": _pairs_obstacle,
        "sampled": _sampled_obstacle,
    }
    return check[rule](rules, member_count)


def _table_obstacle(rules: Rules, member_count: int) -> str | None:
    if rules.game == "bilateral" and rules.solution == "core":
        return "the core of a bilateral market is found from its pairs"
    if member_count <= MAX_TABLE_PLAYERS:
        return None
    limit = (
        f"needs the value of every coalition, which limits it to {MAX_TABLE_PLAYERS} members, "
        f"and this market has {member_count:,}"
    )
    if rules.game == "table":
        return (
            f"a table market {limit}; write the game as a class (game = "
            '"package.module:Name") and choose solution = "shapley", which is then sampled'
        )
    if _usual_rule(rules, member_count) == "table":
        return (
            f'the core of this game {limit}; choose solution = "shapley", which is then '
            "sampled, or list fewer under `members`"
        )
    return f"it {limit}"


def _fourier_obstacle(rules: Rules, member_count: int) -> str | None:
    if rules.game != "energy":
        return 'it is for game = "energy" only'
    if rules.solution == "core" and rules.tracking.method != "exact":
        return (
            f'method = "{rules.tracking.method}" tracks the core of an energy market from a table '
            f'of coalitions, so for at most {MAX_TABLE_PLAYERS} members; choose method = "exact"'
        )
    return None


def _pairs_obstacle(rules: Rules, member_count: int) -> str | None:
    if rules.game != "bilateral" or rules.solution != "core":
        return 'it is for game = "bilateral" with solution = "core" only'
    if member_count > MAX_PAIRS_MEMBERS:
        return (
            f"the core of a bilateral market is limited to {MAX_PAIRS_MEMBERS:,} members, and "
            f'this one has {member_count:,}; choose game = "energy", or list fewer under `members`'
        )
    return None


def _sampled_obstacle(rules: Rules, member_count: int) -> str | None:
    if rules.solution != "shapley":
        return 'it is for solution = "shapley" only'
    if rules.game == "table":
        return "the peers of a table market hold only their own coalitions, so cannot sample"
    least = MIN_EVALUATIONS_PER_MEMBER * member_count
    if rules.evaluations < least:
        return (
            f"evaluations = {rules.evaluations} is too few to sample the Shapley value of "
            f"{member_count:,} members; set `evaluations` to {least} or more"
        )
    if rules.evaluations > MAX_EVALUATIONS:
        return (
            f"evaluations = {rules.evaluations} is more than the peers can hold; "
            f"set `evaluations` to {MAX_EVALUATIONS} or fewer"
        )
    return None
