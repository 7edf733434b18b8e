"""The faults file."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from pathlib import Path
from typing import Any, Literal, get_args

from ...coordinator.market.toml_file import Section, read_toml
from ...protocol.errors import suggestion
from ...protocol.wire.messages import COORDINATOR
from .plan import Blockage, Faults, Lie, LinkQuality, Outage, Subterfuge

_QUALITY = ("drop", "burst", "duplicate", "delay_ms", "reorder")
_OUTAGE = ("node", "at_tick", "for_s", "after_s")
_KEYS = {
    "seed": (),
    "links": _QUALITY,
    "link": (*_QUALITY, "between", "from", "to"),
    "crash": _OUTAGE,
    "pause": _OUTAGE,
    "partition": (*_OUTAGE, "groups", "from", "to"),
    "lie": ("node", "at_tick", "for_ticks", "about", "by"),
}
_LONGEST_S = 86_400
_LONGEST_DELAY_MS = 60_000
_MAX_ENTRIES = 10_000


def read_faults(path: Path | str, members: Sequence[str]) -> Faults:
    return faults_from(read_toml(path), members, f"{Path(path)}: ")


def faults_from(table: Mapping[str, Any], members: Sequence[str], label: str) -> Faults:
    top = Section(Path(), table, _KEYS, label=label)
    entries = {kind: top.sections(kind) for kind in ("link", "crash", "pause", "partition", "lie")}
    for kind, sections in entries.items():
        if len(sections) > _MAX_ENTRIES:
            top.refuse(f"[[{kind}]]", f"stands more than {_MAX_ENTRIES:,} times")
    nodes = _Nodes(members)
    everywhere = _quality(top.section("links"), LinkQuality())
    links = [everywhere] if "links" in top else []
    for section in entries["link"]:
        if "between" in section:
            sources = destinations = frozenset(nodes.named(section, "between"))
            if len(sources) < 2 or "from" in section or "to" in section:
                section.refuse("between", "needs two nodes or more, and no `from` or `to`")
        else:
            sources, destinations = nodes.ends(section)
        links.append(_quality(section, everywhere, sources, destinations))
    outages = [
        _outage(kind, section, nodes)
        for kind in ("crash", "pause", "partition")
        for section in entries[kind]
    ]
    return Faults(
        links=tuple(links),
        outages=tuple(sorted(outages, key=lambda outage: outage.at_tick)),
        lies=tuple(_lie(section, nodes) for section in entries["lie"]),
        seed=top.integer("seed", 0),
    )


class _Nodes:
    def __init__(self, members: Sequence[str]) -> None:
        self._members = members
        self.all = frozenset([*members, COORDINATOR])

    def named(self, section: Section, key: str) -> tuple[str, ...]:
        names = section.texts(key) or section.missing(key)
        return tuple(self._node(section, key, name) for name in names)

    def ends(self, section: Section) -> tuple[frozenset[str], frozenset[str]]:
        """`from` and `to`; one that is left out means everybody."""
        if "from" not in section and "to" not in section:
            section.refuse("names", "no node")
        sources, destinations = (
            frozenset(self.named(section, key)) if key in section else self.all
            for key in ("from", "to")
        )
        return sources, destinations

    def _node(self, section: Section, key: str, name: str) -> str:
        if name in self._members:
            return name
        if name.casefold() != "coordinator":
            hint = suggestion(name[:100], [*self._members, "coordinator"])
            section.refuse(key, f"{name[:100]!r} is no member; {hint}")
        return COORDINATOR


def _quality(
    section: Section,
    base: LinkQuality,
    sources: frozenset[str] | None = None,
    destinations: frozenset[str] | None = None,
) -> LinkQuality:
    delay_ms = section.numbers("delay_ms", base.delay_ms, least=0, most=_LONGEST_DELAY_MS)
    if len(delay_ms) not in (1, 2) or delay_ms[0] > delay_ms[-1]:
        section.refuse("delay_ms", "must be one number, or [least, most]")
    return LinkQuality(
        drop=section.number("drop", base.drop, least=0, most=1),
        burst=section.number("burst", base.burst, least=1, most=1e6),
        duplicate=section.number("duplicate", base.duplicate, least=0, most=1),
        delay_ms=(delay_ms[0], delay_ms[-1]),
        reorder=section.number("reorder", base.reorder, least=0, most=1),
        sources=sources,
        destinations=destinations,
    )


def _outage(
    kind: Literal["crash", "pause", "partition"], section: Section, nodes: _Nodes
) -> Outage:
    if kind == "partition":
        struck, blockages = _partition(section, nodes)
    else:
        struck, blockages = nodes.named(section, "node"), []
    forever = str(section.table.get("for_s")).casefold() in ("inf", "forever", "never")
    return Outage(
        kind,
        struck,
        _at_tick(section),
        for_s=None if forever else section.number("for_s", least=0, most=_LONGEST_S),
        after_s=section.number("after_s", 0.0, least=0, most=_LONGEST_S),
        blockages=tuple(blockages),
    )


def _partition(section: Section, nodes: _Nodes) -> tuple[tuple[str, ...], list[Blockage]]:
    one_way = "from" in section or "to" in section
    if ("node" in section) + ("groups" in section) + one_way != 1:
        section.refuse("needs", "exactly one of `node`, `groups`, or `from` and `to`")
    if one_way:
        named = [n for key in ("from", "to") if key in section for n in nodes.named(section, key)]
        return tuple(dict.fromkeys(named)), [Blockage(*nodes.ends(section))]
    if "node" in section:
        groups = [nodes.named(section, "node")]
    else:
        listed = section.table["groups"]
        if not (isinstance(listed, list) and listed and all(isinstance(g, list) for g in listed)):
            section.refuse("groups", 'must be a list of lists, as [["a", "b"], ["c"]]')
        parts = (section.holding("groups", group) for group in listed)
        groups = [nodes.named(part, "groups") for part in parts]
    named = [node for group in groups for node in group]
    if len(set(named)) < len(named):
        section.refuse("names", "a node twice")
    sides = [frozenset(group) for group in groups]
    if len(sides) == 1:
        sides.append(nodes.all - sides[0])
    return tuple(named), [Blockage(ours, theirs) for ours, theirs in permutations(sides, 2)]


def _lie(section: Section, nodes: _Nodes) -> Lie:
    node, *others = nodes.named(section, "node")
    if others or node == COORDINATOR:
        section.refuse("node", "must be one member")
    return Lie(
        node,
        _at_tick(section),
        for_ticks=section.integer("for_ticks", 1, least=1),
        about=section.choice("about", get_args(Subterfuge), "contribution"),
        by=section.number("by", 0.1, above=0, most=1e6),
    )


def _at_tick(section: Section) -> int:
    tick = section.integer("at_tick")
    return section.missing("at_tick") if tick is None else tick
