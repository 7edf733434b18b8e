"""Who is in the market: those whom the market file lists, or everyone in the data."""

from collections.abc import Iterable
from pathlib import Path

from ....protocol.errors import InputError, suggestion
from ....protocol.rules import MAX_MEMBERS
from ...market.market import Market
from ..settings import quoted, settle_with
from ..tables.names import name_key, name_problem
from ..tables.numbers import CellError
from .rows import check_not_total


class Roster:
    def __init__(self, market: Market, *, suspects_totals: bool = True) -> None:
        self._market = market
        self._listed = {name_key(name): name for name in market.members or ()}
        self._ignored = set(map(name_key, market.data_format.ignore))
        self._suspects_totals = suspects_totals
        self._seen: dict[str, str] = {}

    def admit(self, name: str) -> bool:
        """Note a name in the data, and say whether it is a member's."""
        key = name_key(name)
        if key in self._ignored:
            return False
        if not self._listed and key not in self._seen:
            if problem := name_problem(name):
                raise CellError(problem)
            if self._suspects_totals:
                check_not_total(name)
            if len(self._seen) >= MAX_MEMBERS:
                raise CellError(
                    f"there are more members than the limit of {MAX_MEMBERS:,}; "
                    "choose some with `members` under [market]"
                )
        self._seen.setdefault(key, name)
        return not self._listed or key in self._listed

    def members(self) -> tuple[str, ...]:
        """Once the data has been read."""
        for key, name in self._listed.items():
            if key not in self._seen:
                raise InputError(
                    f"{self._market.path}: [market] members has {name!r}, who is not in "
                    f"{self._market.data}; {self._nearest(name)}"
                )
        if not self._seen:
            raise InputError(f"{self._market.data}: the data names no member")
        return tuple((self._listed or self._seen).values())

    def check_known(self, names: Iterable[str], path: Path) -> None:
        """A misspelt name in a list of prices would leave its member on the default ones."""
        for name in names:
            if name_key(name) not in self._seen and name_key(name) not in self._ignored:
                raise InputError(
                    f"{path}: {name!r} is not in {self._market.data}; {self._nearest(name)} "
                    "If it has left, pass it over. "
                    + settle_with("data", f"ignore = [{quoted(name)}]")
                )

    def warnings(self) -> list[str]:
        spellings: dict[str, list[str]] = {}
        for name in self.members():
            spellings.setdefault("".join(name.casefold().split()), []).append(name)
        return [
            f"{' and '.join(map(repr, names))} count as different members"
            for names in spellings.values()
            if len(names) > 1
        ]

    def _nearest(self, name: str) -> str:
        hint = suggestion(name, list(self._seen.values())[:MAX_MEMBERS])
        return hint if hint.endswith("?") else f"{hint}."
