"""The market file. docs/market-file.md describes every key."""

import codecs
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args
from zoneinfo import available_timezones

from ...protocol.errors import InputError, near_miss, suggestion
from ...protocol.rules import (
    Kind,
    Network,
    TopologyName,
    Tracking,
)
from ...protocol.splits.choice import RULES
from ..data.errors import excerpt
from ..data.settings import FILE_KEYS, DataFormat, DateOrder, Unit
from ..data.tables.names import name_key
from ..data.tables.numbers import MAX_MAGNITUDE
from ..data.times.clock import HOUR_US, OFFSET, read_offset_us
from ..ticks.schedule import Timing
from .billing_keys import BILLING_KEYS, read_billing
from .market import Market
from .member_tables import member_sections, names_in, read_member_tables
from .pair_files import read_edges
from .rule_keys import (
    KEY_GAMES,
    change_sections,
    is_word,
    read_changes,
    read_local_price,
    read_rules,
)
from .toml_file import Section, read_toml

_LONGEST_WAIT_S = 366 * 86_400
_MINUTES_A_DAY = 1440

_SECTIONS = {
    "market": (
        *("game", "solution", "data", "members", "timezone", "privacy"),
        *("kind", "rule", "base_rule", "evaluations", "synthetic", "unconfirmed", *KEY_GAMES),
    ),
    "members": None,
    "options": None,
    "tracking": Tracking.__struct_fields__,
    "network": Network.__struct_fields__,
    "timing": tuple(field.name for field in dataclasses.fields(Timing)),
    "data": tuple(field.name for field in dataclasses.fields(DataFormat)),
    "keys": None,
    "hosts": None,
    "change": None,
    "billing": BILLING_KEYS,
}
_FLOWS = ("load", "pv", "import", "export", "net")
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


def read_market(path: Path | str) -> Market:
    """Read and check a market file. Its data stays closed: see `opening.open_market`."""
    return market_from(read_toml(path), Path(path))


def market_from(sections: Mapping[str, Any], path: Path, label: str | None = None) -> Market:
    """Files that it names lie beside `path`. Messages start with `label`, or else with the path."""
    top = Section(path, sections, _SECTIONS, label=label)
    if isinstance(top.table.get("members"), list):
        top.refuse("members", "belongs under [market]")
    if "market" not in top:
        raise InputError(f"{path}: there is no [market] section; `fairtick init` writes an example")
    market, network, keys = top.section("market"), top.section("network"), top.section("keys")
    rules = read_rules(top, market)
    names = market.texts("data") or market.missing("data")
    if "-" in names and len(names) > 1:
        market.refuse("data", 'cannot list "-", the live feed, beside files')
    data = [file for name in names if (file := market.holding("data", name).file("data"))]
    timing = top.section("timing")
    members, changes = member_sections(top.section("members")), change_sections(top)
    return Market(
        path=path,
        rules=rules,
        data=None if "-" in names else data[0],
        more_data=tuple(data[1:]),
        member_tables=read_member_tables(members, rules.game),
        local_price=read_local_price(market),
        members=_members(market),
        timezone=_timezone(market),
        network=_network(network),
        timing=Timing(
            pace_s=timing.number("pace_s", least=0, most=_LONGEST_WAIT_S) or None,
            deadline_s=timing.number("deadline_s", above=0, most=_LONGEST_WAIT_S),
            silence_s=timing.number("silence_s", above=0, most=_LONGEST_WAIT_S),
            patience_s=timing.number("patience_s", least=0, most=_LONGEST_WAIT_S),
            final_after_s=timing.number("final_after_s", least=0, most=_LONGEST_WAIT_S),
        ),
        keys={name: keys.text(name, "") for name in names_in(keys, "", tuple(keys.table))},
        hosts=top.section("hosts").table,
        synthetic=market.flag("synthetic"),
        unconfirmed=market.texts("unconfirmed", ()),
        import_price=_number_or_column(market, "import_price"),
        export_price=_number_or_column(market, "export_price"),
        capacity=_number_or_column(market, "capacity", above=0),
        reward=_number_or_column(market, "reward", least=0),
        prices=market.file("prices"),
        tariffs=market.file("tariffs"),
        accept_reversed_prices=market.flag("accept_reversed_prices"),
        preferences=market.file("preferences"),
        data_format=_data_format(top.section("data")),
        asked_rule=market.choice("rule", RULES),
        base_rule=market.choice("base_rule", RULES),
        changes=read_changes(top, changes, rules),
        billing=read_billing(top.section("billing"), members, changes),
        asked_kind=market.choice("kind", get_args(Kind)),
        topology_given="topology" in network or "edges" in network,
    )


def _members(market: Section) -> tuple[str, ...] | None:
    members = market.texts("members")
    if members == ():
        market.refuse("members", "is empty; leave it out to take everyone in the data")
    return members and names_in(market, "members", members)


def _timezone(market: Section) -> str:
    name = market.text("timezone", "UTC")
    if name.upper() in ("UTC", "Z", "GMT"):
        return "UTC"
    if OFFSET.fullmatch(name) and (offset_us := read_offset_us(name) or 0) % HOUR_US == 0:
        # The zone database names fixed offsets with the opposite sign.
        name = f"Etc/GMT{-offset_us // HOUR_US:+d}"
    zones = {zone.casefold(): zone for zone in sorted(available_timezones())}
    zone = zones.get(name.casefold().replace(" ", "_"))
    if zone is None:
        cities = [zone for key, zone in zones.items() if key.endswith(f"/{name.casefold()}")]
        hint = f"did you mean {cities[0]!r}?" if cities else near_miss(name[:100], zones.values())
        hint = hint or 'write it like "Europe/Berlin"'
        market.refuse("timezone", f"{excerpt(name)} is unknown; {hint}")
    return zone


def _network(section: Section) -> Network:
    topology = section.choice(
        "topology", get_args(TopologyName), "edges" if "edges" in section else "ring"
    )
    if topology == "edges" and "edges" not in section:
        section.missing("edges")
    if topology != "edges" and "edges" in section:
        section.refuse("edges", f'has no use with topology = "{topology}"')
    return Network(topology, _edges(section), section.integer("seed", 0))


def _edges(section: Section) -> tuple[tuple[str, str], ...]:
    listed = section.table.get("edges", [])
    if isinstance(listed, str) and (path := section.file("edges")):
        return read_edges(path)
    edges = []
    for pair in listed if isinstance(listed, list) else [listed]:
        ends = section.holding("edges", pair).texts("edges", ())
        if len(ends) != 2:
            section.refuse("edges", 'must be pairs of names, like [["a", "b"], ["b", "c"]]')
        edges.append((ends[0], ends[1]))
    return tuple(edges)


def _number_or_column(
    market: Section, key: str, least: float = -MAX_MAGNITUDE, above: float = -2 * MAX_MAGNITUDE
) -> float | str | None:
    if is_word(market.table.get(key)):
        return market.text(key)
    return market.number(key, least=least, above=above, most=MAX_MAGNITUDE)


def _data_format(section: Section) -> DataFormat:
    columns = section.section("columns")
    return DataFormat(
        encoding=_encoding(section),
        separator=_separator(section),
        sheet=section.text("sheet"),
        decimal=section.choice("decimal", (".", ",")),
        missing=section.texts("missing", ()),
        date_order=section.choice("date_order", get_args(DateOrder)),
        time_format=section.text("time_format"),
        time_marks=section.choice("time_marks", ("start", "end")),
        timezone=_timezone(section) if "timezone" in section else None,
        midnight=section.choice("midnight", ("ends_day", "starts_day")),
        round_minutes=_minutes(section, "round_minutes"),
        numbered_from=_numbered_from(section),
        numbered_minutes=_minutes(section, "numbered_minutes"),
        untimed_rows=section.choice("untimed_rows", ("skip", "fill_down")),
        repeated_hour=section.choice("repeated_hour", ("first", "second", "in_order")),
        skipped_hour=section.choice("skipped_hour", ("drop",)),
        unit=section.choice("unit", get_args(Unit)),
        interval_minutes=_minutes(section, "interval_minutes"),
        meter_minutes=_meter_minutes(section),
        channel=section.choice("channel", ("net", "load", "pv", "import", "export")),
        flip_sign=_flip_sign(section),
        empty_is_zero=_flows(section, "empty_is_zero"),
        ignore=section.texts("ignore", ()),
        columns={role: columns.texts(role, ()) for role in columns.table},
        files={pattern: _for_files(section, pattern) for pattern in section.section("files").table},
    )


def _for_files(data: Section, pattern: str) -> DataFormat:
    """`[data.files."pattern"]`, with the keys of `[data]` that it does not give."""
    own = data.section("files").section(pattern, FILE_KEYS)
    inherited = {key: value for key, value in data.table.items() if key != "files"}
    if "columns" in own and "columns" in data:
        own.table["columns"] = data.section("columns").table | own.section("columns").table
    own.table = inherited | own.table
    return _data_format(own)


def _numbered_from(section: Section) -> int | None:
    if "numbered_from" in section:
        return section.integer("numbered_from", 1, least=0, most=1)
    if "numbered_minutes" in section:
        section.missing("numbered_from")
    return None


def _flip_sign(section: Section) -> tuple[str, ...] | dict[str, tuple[str, ...]]:
    if not isinstance(section.table.get("flip_sign"), dict):
        return _flows(section, "flip_sign")
    members = section.section("flip_sign")
    return {name_key(name): _flows(members, name) for name in members.table}


def _flows(section: Section, key: str) -> tuple[str, ...]:
    flows = tuple(name.casefold() for name in section.texts(key, ()))
    for flow in flows:
        if flow not in _FLOWS:
            section.refuse(key, f"cannot hold {excerpt(flow)}; {suggestion(flow, _FLOWS)}")
    return flows


def _minutes(section: Section, key: str) -> float | None:
    return section.number(key, least=1 / 60, most=_MINUTES_A_DAY)


def _meter_minutes(section: Section) -> float | dict[str, float] | None:
    if not isinstance(section.table.get("meter_minutes"), dict):
        return _minutes(section, "meter_minutes")
    meters = section.section("meter_minutes")
    return {name: _minutes(meters, name) or meters.missing(name) for name in meters.table}


def _encoding(section: Section) -> str | None:
    name = section.text("encoding")
    if name is None:
        return None
    try:
        "a".encode(name)  # Refuses the codecs that are not for text, such as zlib.
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        section.refuse("encoding", f'{excerpt(name)} is unknown; write it like "cp1250"')


def _separator(section: Section) -> str | None:
    if "separator" not in section:
        return None
    written = str(section.table["separator"])
    separator = _SEPARATORS.get(written.casefold(), written)
    if len(separator) != 1 or separator.isalnum() or separator in '"\r\n':
        section.refuse("separator", 'must be one character such as ";", or "tab"')
    return separator
