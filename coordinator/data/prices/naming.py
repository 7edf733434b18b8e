"""The column that the market file means by `export_price = "Day-ahead"`."""

import re
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Self

from ..columns.vocabulary import METERED, OWN_PRICES, TARIFFS, Meaning, Vocabulary, unit_name
from ..errors import CellError, excerpt, quoted
from ..tables.money import CURRENCY, NAMED_CENTS
from ..tables.names import name_key, words
from .units import unit_within

_OTHER_ROLES = {"time", "date", "end", "member", "channel", "unit", *METERED, *OWN_PRICES, *TARIFFS}
_ENERGY = re.compile(r"\b[km]?wh?\b")
_MONEY = re.compile(rf"/|\b(per|pro|price|preis|{NAMED_CENTS})\b|(?<![a-z])({CURRENCY})(?![a-z])")
_MOST_LISTED = 30


def is_exact(name: str, header: str) -> bool:
    return words(name) == words(header)


def columns_named(name: str, header: Sequence[str], choices: Sequence[str]) -> list[str]:
    """Any column by its whole name, or else those of `choices` that start with it."""
    return (
        [one for one in header if name_key(one) == name_key(name)]
        or [one for one in header if is_exact(name, one)]
        or [one for one in choices if words(one).startswith(words(name))]
    )


def possible_prices(role: str, header: Sequence[str], vocabulary: Vocabulary) -> list[str]:
    """The start of a name must never turn `export_kwh` into the export price."""

    def is_possible(name: str) -> bool:
        if meaning := vocabulary.meaning(name):
            return meaning.role == role or meaning.role not in _OTHER_ROLES
        if _MONEY.search(name.casefold().replace("_", " ")):
            return True
        meaning = vocabulary.member_meaning(name)
        return not (_ENERGY.search(words(name)) or (meaning and meaning.role in METERED))

    return [name for name in header if words(name) and is_possible(name)]


class NamingVocabulary(Vocabulary):
    """For data whose tariffs the market file may name."""

    names: Mapping[str, str] = {}
    in_tariffs: Mapping[str, str] = {}
    """The columns of the tariffs file that those names fit."""

    def for_header(self, header: list[str]) -> Self:
        chosen = copy(self)
        chosen.mapped = {role: one for role, one in self.mapped.items() if role not in self.names}
        found = {role: chosen._column(role, name, header) for role, name in self.names.items()}
        chosen.mapped |= found
        return chosen

    def meaning(self, header: str) -> Meaning | None:
        found = super().meaning(header)
        if found and found.role in self.names:
            return found._replace(unit=found.unit or unit_name(unit_within(header)))
        return found

    def _column(self, role: str, name: str, header: list[str]) -> tuple[str, ...]:
        choices, other = possible_prices(role, header, self), self.in_tariffs.get(role)
        found = columns_named(name, header, choices)
        if len(found) == 1 and (is_exact(name, found[0]) or not other):
            return (found[0],)
        if other and (is_exact(name, other) or not found):
            return ()
        raise no_one_column(role, name, [*found, other] if other else found, choices)


def no_one_column(role: str, name: str, found: Sequence[str], choices: Sequence[str]) -> CellError:
    if found:
        return CellError(
            f"{role} = {quoted(name)} fits several columns; give more of the name. {listed(found)}"
        )
    return CellError(f"there is no column {excerpt(name)} for `{role}`. {listed(choices)}".rstrip())


def listed(choices: Sequence[str]) -> str:
    shown = "".join(f"\n  {quoted(one[:200])}" for one in choices[:_MOST_LISTED])
    return shown and f"The choices are:{shown}" + "\n  …" * (len(choices) > _MOST_LISTED)
