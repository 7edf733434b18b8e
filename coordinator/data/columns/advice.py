"""The keys that say what a column holds. A key that the market file has already is added to."""

from collections.abc import Iterable, Sequence

from ..errors import choose_from, quoted
from .phrases import read_phrase
from .vocabulary import Vocabulary

_MEANINGS = {
    "import": "taken from the grid",
    "export": "fed into the grid",
    "load": "all that is consumed",
    "pv": "all that is generated",
    "net": "taken less fed in",
}


def ignoring(ignored: Iterable[str], names: Iterable[str]) -> str:
    return f"ignore = [{', '.join(map(quoted, dict.fromkeys([*ignored, *names])))}]"


def naming(vocabulary: Vocabulary, role: str, names: Sequence[str]) -> str:
    listed = list(map(quoted, dict.fromkeys([*vocabulary.mapped.get(role, ()), *names])))
    return f"{role} = {listed[0] if len(listed) == 1 else '[' + ', '.join(listed) + ']'}"


def role_choices(vocabulary: Vocabulary, names: Sequence[str]) -> list[str]:
    """A line for each role that these columns might add up to. Naming one as what it is not would
    swap buyers and sellers, so a role that their own words speak against is left out."""
    if not vocabulary.has_meters:
        return [naming(vocabulary, role, names) for role in (*vocabulary.own, *vocabulary.shared)]
    phrase, roles = read_phrase(names[0]), list(_MEANINGS)
    for side in (("import", "load"), ("export", "pv")):
        roles = [*side] if phrase.flows and phrase.flows <= {*side} else roles
    if "reading" in phrase.kinds:
        meanings = {role: f"{_MEANINGS[role]}, as a running reading" for role in roles}
        lines = {f"{role}_reading": text for role, text in meanings.items() if role != "net"}
    else:
        lines = {role: _MEANINGS[role] for role in roles}
    return [f"{naming(vocabulary, role, names)}    # {text}" for role, text in lines.items()]


def direction_choices(vocabulary: Vocabulary, names: Sequence[str]) -> str:
    """For figures that are all of one kind. With no `names`, they have no header of their own."""
    if names:
        return choose_from("data.columns", *role_choices(vocabulary, names))
    return choose_from(
        "data", *(f"channel = {quoted(role)}    # {text}" for role, text in _MEANINGS.items())
    )
