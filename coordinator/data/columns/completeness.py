"""Whether a file's columns are enough for its subject, and none that matters is passed over."""

import re

from ....protocol.errors import suggestion
from ..errors import CellError, excerpt, quoted, settle_with
from ..tables.names import name_key, words
from .layout import Layout
from .vocabulary import METERED, Vocabulary

_BALANCE = re.compile(r"\b(net|netto|saldo|balance|surplus|excess|uberschuss)")
_OUTWARD = re.compile(r"export|feed|einspeis|inject|surplus|excess|uberschuss|generat|produ|sold")


def check_columns(layout: Layout, vocabulary: Vocabulary) -> None:
    if not layout.time:
        raise _lacking(layout, vocabulary, "time")
    roles = {column.role for column in layout.columns}
    for role, headers in vocabulary.mapped.items():
        in_rows = layout.channel is not None or any(column.member for column in layout.columns)
        for header in headers:
            if not (in_rows and role in vocabulary.own) and not _has_header(layout, header):
                hint = suggestion(header, filter(None, layout.header))
                raise CellError(f"there is no column {excerpt(header)} for `{role}`; {hint}")
    if layout.member is None and vocabulary.own and roles <= set(vocabulary.shared):
        meanings = filter(None, map(vocabulary.meaning, layout.unused))
        has_flows = any(meaning.role in METERED for meaning in meanings)
        if vocabulary.has_meters and layout.unused and not (has_flows or layout.notes):
            raise CellError(
                f"no header says what {excerpt(layout.unused[0])} holds; the usual one is "
                f"{vocabulary.example}. If each column is one member's, say what they hold. "
                + settle_with("data", 'channel = "net"    # load less PV')
            )
        raise _lacking(layout, vocabulary, "coalition" if vocabulary.has_coalitions else "member")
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


def _check_flows(layout: Layout, vocabulary: Vocabulary, roles: set[str]) -> None:
    flows = {role.removesuffix("_reading") for role in roles}
    if not flows:
        raise _lacking(layout, vocabulary, "load")
    if "net" in flows or len(flows) > 1 or not layout.unused:
        return
    # With one side alone nothing is ever traded, so an unknown column is likely the other side.
    other = {"load": "pv", "pv": "load", "import": "export", "export": "import"}[flows.pop()]
    raise CellError(
        f"{_lacking(layout, vocabulary, other)}\nIf the file has no such figures, say so. "
        + settle_with("data", f"ignore = [{', '.join(map(quoted, layout.unused[:10]))}]")
    )


def _has_header(layout: Layout, wanted: str) -> bool:
    return any(
        name_key(name) == name_key(wanted) or words(name) == words(wanted) for name in layout.header
    )


def _lacking(layout: Layout, vocabulary: Vocabulary, role: str) -> CellError:
    found = ", ".join(excerpt(name, 30) for name in layout.header[:12] if name)
    spare = layout.notes if role in ("member", "coalition", "time") else layout.unused
    likely = spare[0] if len(spare) == 1 and role != vocabulary.outcome else "the column's header"
    return CellError(
        f"no column holds `{role}`. The header has {found}; the usual one is {vocabulary.example}. "
        + _naming_advice(role, likely)
    )


def _naming_advice(role: str, header: str) -> str:
    """Naming a column as what it is not would swap buyers and sellers."""
    name, is_outward = quoted(header), _OUTWARD.search(words(header))
    if role in METERED and _BALANCE.search(words(header)):
        flip = 'flip_sign = ["net"]    # if a positive figure is energy sold'
        flip = flip if is_outward else f"# {flip}"
        return settle_with("data", flip, "[data.columns]", f"net = {name}")
    if role == "load" and is_outward:
        return settle_with("data.columns", f"export = {name}    # or pv")
    return settle_with("data.columns", f"{role} = {name}")
