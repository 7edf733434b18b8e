"""What a sharing rule says about a whole market. Its `Split` does the work of each tick.

A new rule needs `solutions` and `split`. By default it suits any market, is settled by the exact
method only, is audited by doing the peers' work again, and is called by its name.
"""

from typing import TYPE_CHECKING, ClassVar

from ..games import Game, game_class
from ..rules import Method, Rules
from ..sample import Sample, Vector

if TYPE_CHECKING:
    from .sealed import SealedSplit
    from .split import Split


class SharingRule:
    solutions: ClassVar[tuple[str, ...]]
    """The values of the market file's `solution` that it serves."""
    split: ClassVar[type["Split"]]
    sealed_split: ClassVar[type["SealedSplit"] | None] = None
    """For a sealed market, if all that the rule needs of other members is sums."""
    methods: ClassVar[tuple[Method, ...]] = ("exact",)
    """The others track the sum of the shares, or the core if the rule `weighs_claims`."""
    needs_table: ClassVar[bool] = False
    """It values every coalition, so a tick of more than `MAX_TABLE_PLAYERS` is refused."""
    sees_whole_table: ClassVar[bool] = False
    """In a table market, a peer is sent every coalition's value and not only its own."""
    columns: ClassVar[tuple[str, ...]] = ()
    """What it needs in a sample beside the game's own columns; likewise `shared_columns`."""
    shared_columns: ClassVar[tuple[str, ...]] = ()
    has_local_price: ClassVar[bool] = False
    """It allots energy by itself, and sells it at the rules' `local_price`."""
    audited_by_table: ClassVar[bool] = False
    """It pays what the audit's own solver finds from the table."""
    samples: ClassVar[bool] = False
    """Its payoffs are estimates, each with a standard error."""
    may_be_slow: ClassVar[bool] = False
    """It runs a user's code, which the coordinator should not run more often than it must."""
    share_noun: ClassVar[str] = "share"
    """What a payoff is, or starts from if there is a `move_meaning`."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.game_class = game_class(rules.game)

    # Which markets it suits.

    @property
    def serves_solution(self) -> bool:
        return self.rules.solution in self.solutions

    def misfit(self) -> str | None:
        """Why it is not meant for this game and solution, whatever the market's size."""
        named = " or ".join(f'"{solution}"' for solution in self.solutions)
        return None if self.serves_solution else f"it is for solution = {named} only"

    def obstacle(self, member_count: int) -> str | None:
        """Why it cannot settle a market that it is meant for, and what would help."""
        return None

    @property
    def hides_table(self) -> bool:
        """Whether each peer is sent only the coalitions that it belongs to."""
        return self.game_class.subject == "coalitions" and not self.sees_whole_table

    # What it shares out.

    @property
    def weighs_claims(self) -> bool:
        """Whether coalitions' claims move the payoffs, so that peers may exchange them."""
        return False

    def total(self, game: Game, sample: Sample) -> float:
        """What the payoffs add up to, as the ledger shows it. A rule may leave value unused."""
        return game.total(sample)

    def local_trade(self, game: Game, sample: Sample) -> tuple[Vector, Vector]:
        """The trade that is billed, as in `Game.local_trade`. Its worths add up to `total`."""
        return game.local_trade(sample)

    def facts(self, game: Game, sample: Sample) -> dict[str, float]:
        """Figures that the ledger keeps beside the payoffs."""
        return game.facts(sample)

    def summed_kwh(self, sample: Sample) -> dict[str, Vector]:
        """Each member's part of any energy whose total sealed peers see, beside D and G."""
        return {}

    # Its wording.

    def aim(self) -> str:
        """It follows "Payoffs are" or "Payoffs track"."""
        return f"the shares that the {self.rules.rule} rule gives"

    def on_ballot(self) -> tuple[str, str]:
        """A title and a few plain sentences, for members who choose among the solutions."""
        return self.rules.solution, f"Payoffs are {self.aim()}."

    def share_meaning(self) -> str:
        """It follows "A member's share is"."""
        return f"what the {self.rules.rule} rule gives it"

    def move_meaning(self) -> str:
        """Sentences on how shares become payoffs; none if they are paid as they stand."""
        return ""

    def move_result(self, member: str, payoff: str) -> str:
        """The sentence after those, if no claims are weighed."""
        return f"That makes {payoff}."


class ShapleyOrCore(SharingRule):
    """The paper's two solutions, which every method was made for."""

    solutions = ("shapley", "core")
    methods = ("exact", "online", "incremental")
    share_noun = "Shapley share"

    @property
    def is_core(self) -> bool:
        return self.rules.solution == "core"

    @property
    def weighs_claims(self) -> bool:
        return self.is_core

    def on_ballot(self) -> tuple[str, str]:
        if self.is_core:
            return "Core", (
                "No group does worse than it would by itself, wherever that is possible. It "
                "favours members who are hard to replace."
            )
        return "Shapley value", (
            f"Each member's part is what it adds to the {self.rules.kind}, on average over every "
            "order in which the members could have joined."
        )

    def share_meaning(self) -> str:
        return (
            f"what it adds to the {self.rules.kind}, on average over every order in which the "
            "members could have joined"
        )

    def move_meaning(self) -> str:
        if not self.is_core:
            return ""
        is_cost = self.rules.kind == "cost"
        aim = "pays more than it would" if is_cost else "gets less than it could make"
        return f"Shares are then moved, as little as possible, until no group {aim} by itself."
