"""The market file's `[members]`, and the names that it gives elsewhere."""

from datetime import date
from itertools import combinations

from ...protocol.rules import MAX_SEALED_MEMBERS
from ..data.errors import excerpt
from ..data.tables.names import name_key, name_problem
from ..data.tables.numbers import MAX_MAGNITUDE
from .billing_keys import MEMBER_BILLING_KEYS
from .market import Member
from .rule_keys import KEY_GAMES
from .toml_file import Section

_KEYS = ("meters", "max_kw", "min_kw", "share", "from", "until", "formerly")


def member_sections(section: Section) -> dict[str, Section]:
    names = names_in(section, "", tuple(section.table))
    return {name: section.section(name, (*_KEYS, *MEMBER_BILLING_KEYS)) for name in names}


def read_member_tables(tables: dict[str, Section], game: str) -> dict[str, Member]:
    members = {name: _member(table, game) for name, table in tables.items()}
    taken = set(map(name_key, members))
    users: dict[str, list[str]] = {}
    for name, member in members.items():
        for old in member.formerly:
            if name_key(old) in taken:
                tables[name].refuse("formerly", f"has {excerpt(old)}, which is taken")
            taken.add(name_key(old))
        for meter in member.meters:
            users.setdefault(name_key(meter), []).append(name)
    for meter, names in users.items():
        for one, other in combinations(names, 2):
            spans = [(members[name].first_day, members[name].last_day) for name in (one, other)]
            if min(spans)[1] >= max(spans)[0]:
                tables[other].refuse(
                    "meters",
                    f"has {excerpt(meter)}, as {one!r} has. If one takes it over from the other, "
                    "give them `until` and `from`",
                )
    return members


def _member(table: Section, game: str) -> Member:
    share = table.number("share", least=0, most=1)
    if share is not None and game not in KEY_GAMES["local_price"]:
        table.refuse("share", "applies to energy markets only")
    first_day, last_day = table.day("from") or date.min, table.day("until") or date.max
    if last_day < first_day:
        table.refuse("until", f"is before from = {first_day}")
    return Member(
        table.texts("meters", ()),
        table.number("max_kw", above=0, most=MAX_MAGNITUDE),
        table.number("min_kw", least=0, most=MAX_MAGNITUDE),
        share,
        first_day,
        last_day,
        table.texts("formerly", ()),
    )


def names_in(section: Section, key: str, names: tuple[str, ...]) -> tuple[str, ...]:
    if len(names) > MAX_SEALED_MEMBERS:
        section.refuse(key, f"has {len(names):,} names, and the limit is {MAX_SEALED_MEMBERS:,}")
    seen: set[str] = set()
    for name in names:
        if problem := name_problem(name):
            section.refuse(key, f"has a fault: {problem}")
        if name_key(name) in seen:
            section.refuse(key, f"names {excerpt(name)} twice")
        seen.add(name_key(name))
    return names
