"""Whether a file's columns are enough for its subject, and none that matters is passed over."""

import re

from ....protocol.errors import suggestion
from ..errors import CellError, choose_from, excerpt, quoted
from ..tables.names import words
from .advice import ignoring, naming, role_choices
from .layout import Layout
from .phrases import OPPOSITE, TWO_WAY, read_phrase
from .vocabulary import METERED, REGISTERS, Vocabulary

_BALANCE = re.compile(r"\b(net\b|netto|saldo|balance|surplus|excess|uberschuss)")
_COLUMNS_OFFERED = 6
_TWINS = {"load": "import", "import": "load", "pv": "export", "export": "pv"}
_LACKING_EXPORT = {"import", "pv"}


def check_columns(layout: Layout, vocabulary: Vocabulary) -> None:
    if not layout.time:
        raise _lacking(layout, vocabulary, "time")
    roles = {column.role for column in layout.columns}
    for role, headers in vocabulary.mapped.items():
        in_rows = layout.channel is not None or any(column.member for column in layout.columns)
        in_rows = in_rows or bool(layout.kinds)
        for header in headers:
            is_there = any(vocabulary.likeness(header, name) for name in layout.header)
            if not (is_there or (in_rows and role in vocabulary.own)):
                hint = suggestion(header, filter(None, layout.header))
                raise CellError(f"there is no column {excerpt(header)} for `{role}`; {hint}")
    if (
        layout.member is None
        and not layout.meter
        and vocabulary.own
        and roles <= set(vocabulary.shared)
    ):
        raise _nothing_owned(layout, vocabulary)
    if layout.channel is not None:
        return
    if vocabulary.has_meters:
        _check_flows(layout, vocabulary, {str(role) for role in roles if role in METERED})
    elif vocabulary.has_coalitions:
        if len(roles) != 1:
            raise CellError(f"one column is needed, `value` or `cost`, as in {vocabulary.example}")
    else:
        needed = vocabulary.shared
        if vocabulary.outcome:
            # A long file may give the observation as one more forecaster.
            needed = (vocabulary.outcome,) if layout.member is None else ()
        for role in (*vocabulary.own, *needed):
            if role not in roles:
                raise _lacking(layout, vocabulary, role)


def _nothing_owned(layout: Layout, vocabulary: Vocabulary) -> CellError:
    meanings = filter(None, map(vocabulary.meaning, layout.unused))
    if not (vocabulary.has_meters and layout.unused) or any(
        one.role in METERED for one in meanings
    ):
        return _lacking(layout, vocabulary, "coalition" if vocabulary.has_coalitions else "member")
    figures = _energies(layout)
    first = excerpt((figures or layout.unused)[0])
    message = f"no header says that {first} is electricity, and of what kind; the usual one is "
    message += f"{vocabulary.example}."
    if figures:
        message += " If the file is one meter's, name its columns. "
        message += _naming_advice(vocabulary, figures)
    if not any(read_phrase(name).flows for name in layout.unused):
        roles = ('channel = "net"    # load less PV', 'channel = "load"')
        message += (
            f"\nIf each column is one member's, say what they hold. {choose_from('data', *roles)}"
        )
    return CellError(message)


def _check_flows(layout: Layout, vocabulary: Vocabulary, roles: set[str]) -> None:
    flows = {role.removesuffix("_reading") for role in roles}
    if not flows:
        raise _lacking(layout, vocabulary, "load")
    doubtful = [name for name in layout.unused if _may_count(name, layout, vocabulary, flows)]
    if doubtful:
        leave = ignoring(layout.ignored, doubtful[:10])
        lacks_export = flows == _LACKING_EXPORT
        other = OPPOSITE.get(min(flows)) if len(flows) == 1 else None
        other = "export" if lacks_export else other
        naming_advice = _naming_advice(vocabulary, doubtful, is_one_way=lacks_export)
        lack = f"no column holds `{other}`, and " if other else ""
        raise CellError(
            f"{lack}the header {excerpt(doubtful[0])} does not say what it holds. "
            f"{naming_advice}\n"
            f"If it does not count, say so. {choose_from('data', leave)}"
        )


def _may_count(name: str, layout: Layout, vocabulary: Vocabulary, flows: set[str]) -> bool:
    """Whether the quantity would be wrong if this unused column is what it might be."""
    phrase, meaning = read_phrase(name), vocabulary.meaning(name)
    roles = {one.role for one in layout.columns}
    if phrase.is_foreign or (meaning and meaning.role in METERED):
        return False  # It is no energy, or a closer header has its role.
    is_other_side = phrase.flows - {one for flow in flows for one in (flow, _TWINS.get(flow))}
    if "reading" in phrase.kinds and not (is_other_side or roles & {*REGISTERS}):
        return False  # Beside energies, a running reading is their sum.
    if "net" in flows:
        sides = [read_phrase(one.header).flows for one in layout.columns if one.role == "net"]
        return phrase.flows == {"net", "export"} and {"net", "import"} in sides
    # With one side alone nothing is ever traded, so an unknown column is likely the other side.
    if len(flows) == 1:
        return True
    if flows == _LACKING_EXPORT and phrase.unit:
        return True
    has_registers = any(read_phrase(one.header).tariff for one in layout.columns)
    return bool(layout.meter and phrase.flows & TWO_WAY and not {"import", "export"} <= flows) or (
        has_registers and bool(phrase.flows or phrase.tariff)
    )


def _energies(layout: Layout) -> list[str]:
    """The unused columns that might hold energy, the likeliest first."""
    names = [name for name in layout.unused if not read_phrase(name).is_foreign]
    return sorted(names, key=lambda name: not read_phrase(name).unit)


def _lacking(layout: Layout, vocabulary: Vocabulary, role: str) -> CellError:
    found = ", ".join(excerpt(name, 30) for name in layout.header[:12] if name)
    spare = layout.notes if role in ("member", "coalition", "time") else layout.unused
    if role in METERED and spare:
        energies = _energies(layout)
        fix = _naming_advice(vocabulary, energies) if energies else "None of them is electricity."
    else:
        names = spare[:_COLUMNS_OFFERED] or ["the column's header"]
        fix = choose_from("data.columns", *(f"{role} = {quoted(name)}" for name in names))
    return CellError(
        f"no column holds `{role}`. The header has {found}; the usual one is {vocabulary.example}. "
        + fix
    )


def _naming_advice(vocabulary: Vocabulary, headers: list[str], *, is_one_way: bool = False) -> str:
    if _BALANCE.search(words(headers[0])) and not is_one_way:
        lines = [naming(vocabulary, "net", headers[:1]) + "    # if it has both signs"]
        lines += [line for line in role_choices(vocabulary, headers[:1]) if line[:3] != "net"]
        flip = 'flip_sign = ["net"]    # if a positive figure of `net` is energy sold'
        return f"{choose_from('data.columns', *lines)}\n{choose_from('data', flip)}"
    lines = [
        line for name in headers[:_COLUMNS_OFFERED] for line in role_choices(vocabulary, [name])
    ]
    several = "Columns that add up go in a list. " * (len(headers) > 1)
    return several + choose_from("data.columns", *lines)
