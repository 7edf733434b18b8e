"""Members' newest names. Old rows keep the names that they were written with."""

from collections.abc import Iterable

from msgspec.structs import replace

from ...protocol.rules import Rules
from ...protocol.sample import Sample


class Renames(dict[str, str]):
    """From each former name to the newest. Any other name stands for itself."""

    def __init__(self, pairs: Iterable[tuple[str, str]] = ()) -> None:
        """Old and new names, in the order in which they were changed."""
        super().__init__()
        formerly: dict[str, list[str]] = {}
        for old, new in pairs:
            names = [*(name for name in formerly.pop(old, ()) if self[name] == old), old]
            formerly.setdefault(new, []).extend(names)
            self.update(dict.fromkeys(names, new))
            self.pop(new, None)

    def __missing__(self, name: str) -> str:
        return name

    def names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self[name] for name in names)) if self else names

    def sample(self, sample: Sample) -> Sample:
        return replace(sample, players=self.names(sample.players)) if self else sample

    def rules(self, rules: Rules) -> Rules:
        if not (self and ":" not in rules.game and "preferences" in rules.options):
            return rules
        pairs = rules.options["preferences"]
        pairs = sorted([self[buyer], self[seller], factor] for buyer, seller, factor in pairs)
        return replace(rules, options=rules.options | {"preferences": pairs})
