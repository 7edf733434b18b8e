"""The sharing rules: how one tick's game is divided among the peers, and how that is checked."""

from importlib import import_module
from pathlib import Path

from ..errors import InputError
from ..games.game import Game
from ..rules import Rules
from ..sample import Sample
from .rule import SharingRule
from .split import Outcome, Split

__all__ = ["Outcome", "SharingRule", "Split", "check_known", "rule_of", "split_tick"]

# A rule's name, which is also its file's, and its class. A market gets the first that suits it.
SHARING_RULES = {
    "table": "TableRule",
    "fourier": "FourierRule",
    "one_tariff": "OneTariffRule",
    "pairs": "PairsRule",
    "sampled": "SampledRule",
    "pro_rata": "ProRataRule",
    "fixed_shares": "FixedSharesRule",
    "nucleolus": "NucleolusRule",
    "user": "UserRule",
}


def rule_class(name: str) -> type[SharingRule]:
    """A peer loads only the rule that it uses."""
    if name not in SHARING_RULES:
        raise InputError(f"this release has no rule {name!r:.80}")
    return getattr(import_module(f".{name}", __name__), SHARING_RULES[name])


def rule_of(rules: Rules) -> SharingRule:
    return rule_class(rules.rule)(rules)


def split_tick(rules: Rules, game: Game, sample: Sample, tick: int) -> Split:
    rule = rule_of(rules)
    split = rule.sealed_split if rules.is_sealed else rule.split
    if split is None:
        raise InputError(f"the rule {rules.rule} cannot be sealed")
    return split(rule, game, sample, tick)


def check_known(rules: Rules, path: Path) -> None:
    """Refuse the rules in a ledger or a description, if this release cannot follow them."""
    if rules.rule not in SHARING_RULES or not rule_of(rules).serves_solution:
        raise InputError(
            f"{path}: this release has no rule {rules.rule!r:.80} for the solution "
            f"{rules.solution!r:.80}; if a later release wrote this file, upgrade fairtick"
        )
