"""The market file. docs/market-file.md describes every key."""

import codecs
import dataclasses
import inspect
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args
from zoneinfo import available_timezones

import msgspec

from ...protocol.errors import InputError, near_miss, suggestion
from ...protocol.games import BUILT_IN_GAMES
from ...protocol.rules import (
    MAX_MEMBERS,
    MAX_ROUNDS,
    Kind,
    Method,
    Network,
    PriceName,
    Rules,
    Solution,
    TopologyName,
    Tracking,
)
from ...protocol.splits.choice import MAX_EVALUATIONS, RULES, SOLUTIONS, rule_serving
from ..data.errors import excerpt, quoted
from ..data.settings import FILE_KEYS, DataFormat, DateOrder, Unit
from ..data.tables.names import name_key, name_problem
from ..data.tables.numbers import MAX_MAGNITUDE
from ..data.times.clock import HOUR_US, OFFSET, read_offset_us
from ..ticks.schedule import Timing
from .market import Market, Member
from .pair_files import read_edges, read_preferences
from .toml_file import Section, read_toml, typed_number

_LONGEST_WAIT_S = 366 * 86_400
_MINUTES_A_DAY = 1440

# Keys that would do nothing in another game are refused there, so that nobody relies on them.
_KEY_GAMES = {
    key: [name for name, other in BUILT_IN_GAMES.items() if key in other.market_keys]
    for game in BUILT_IN_GAMES.values()
    for key in game.market_keys
}
_SECTIONS = {
    "market": (
        *("game", "solution", "data", "members", "timezone"),
        *("kind", "rule", "evaluations", "synthetic", "unconfirmed", *_KEY_GAMES),
    ),
    "members": None,
    "options": None,
    "tracking": Tracking.__struct_fields__,
    "network": Network.__struct_fields__,
    "timing": tuple(field.name for field in dataclasses.fields(Timing)),
    "data": tuple(field.name for field in dataclasses.fields(DataFormat)),
    "keys": None,
    "hosts": None,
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
    rules = _rules(top, market)
    names = market.texts("data") or market.missing("data")
    if "-" in names and len(names) > 1:
        market.refuse("data", 'cannot list "-", the live feed, beside files')
    data = [file for name in names if (file := market.holding("data", name).file("data"))]
    timing = top.section("timing")
    return Market(
        path=path,
        rules=rules,
        data=None if "-" in names else data[0],
        more_data=tuple(data[1:]),
        member_tables=_member_tables(top.section("members"), rules.game),
        local_price=_local_price(market),
        members=_members(market),
        timezone=_timezone(market),
        network=_network(network),
        timing=Timing(
            pace_s=timing.number("pace_s", least=0, most=_LONGEST_WAIT_S) or None,
            deadline_s=timing.number("deadline_s", above=0, most=_LONGEST_WAIT_S),
            silence_s=timing.number("silence_s", above=0, most=_LONGEST_WAIT_S),
            patience_s=timing.number("patience_s", least=0, most=_LONGEST_WAIT_S),
        ),
        keys={name: keys.text(name, "") for name in _names(keys, "", tuple(keys.table))},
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
        asked_kind=market.choice("kind", get_args(Kind)),
        topology_given="topology" in network or "edges" in network,
    )


def _rules(top: Section, market: Section) -> Rules:
    game = market.text("game") or market.missing("game")
    if ":" not in game:
        game = market.choice("game", BUILT_IN_GAMES, game)
    for key, games in _KEY_GAMES.items():
        if key in market and game not in games:
            hint = (
                "; a game's own settings go under [options]" if game not in BUILT_IN_GAMES else ""
            )
            market.refuse(key, f"applies to {' and '.join(games)} markets only{hint}")
    kind = market.choice("kind", get_args(Kind), "value")
    made = BUILT_IN_GAMES.get(game)
    if made and kind == "cost" != made.kind and made.subject != "coalitions":
        market.refuse("kind", f'cannot be "cost": the {game} game gives values')
    solution = market.text("solution")
    if ":" not in (solution or ""):
        solution = market.choice("solution", SOLUTIONS)
    if solution is None:
        market.refuse("solution", f"is missing; it is {' or '.join(map(quoted, SOLUTIONS))}")
    options = _options(top.section("options"), game)
    if preferences := market.file("preferences"):
        options["preferences"] = read_preferences(preferences)
    default = Rules(game, solution)
    if rule_serving(default).has_local_price:
        default = msgspec.structs.replace(default, local_price=_local_price(market))
    return msgspec.structs.replace(
        default,
        kind=kind,
        options=options,
        rule=market.choice("rule", RULES, default.rule),
        evaluations=market.integer(
            "evaluations", default.evaluations, least=1, most=MAX_EVALUATIONS
        ),
        tracking=_tracking(top.section("tracking"), solution),
    )


def _local_price(market: Section) -> float | PriceName:
    given = market.table.get("local_price", "mid")
    if isinstance(given, str) and typed_number(given) is None and re.search(r"[^\W\d]", given):
        return market.choice("local_price", get_args(PriceName), "mid")
    return market.number("local_price", 0.0, least=-MAX_MAGNITUDE, most=MAX_MAGNITUDE) + 0.0


def _options(section: Section, game: str) -> dict[str, Any]:
    made = BUILT_IN_GAMES.get(game)
    takes_none = made and inspect.signature(made).parameters.keys() <= set(made.market_keys)
    for key, value in section.table.items():
        if takes_none:
            section.refuse(key, f"has no use: the {game} game takes no options")
        try:
            plain = msgspec.json.decode(msgspec.json.encode(value)) == value
            msgspec.msgpack.encode(value)
        except (msgspec.MsgspecError, OverflowError):
            plain = False
        if not plain:
            section.refuse(key, "may hold only text, finite numbers, true, false, lists and tables")
    return section.table


def _tracking(section: Section, solution: Solution) -> Tracking:
    method = section.choice("method", get_args(Method), "exact")
    rounds = section.integer("rounds", 1, least=1, most=MAX_ROUNDS)
    alpha = section.number("alpha", above=0, most=1)
    gamma = section.number("gamma", 0.0, least=0, most=1)
    step = section.choice("step", ("constant", "diminishing"), "constant")
    operator = section.text("operator")
    if method == "incremental" and solution == "core":
        section.refuse("method", '"incremental" tracks the Shapley value only, not the core')
    if gamma and solution != "core":
        section.refuse("gamma", 'applies to solution = "core" only')
    for key, given in (("gamma", gamma), ("step", step != "constant"), ("operator", operator)):
        if given and method != "online":
            section.refuse(key, 'needs method = "online"')
    if (alpha or 1.0) * (1 + gamma) > 1 + 1e-12:
        limit = f"{int(1e9 / (1 + gamma)) / 1e9:.9g}"
        section.refuse("gamma", f"needs alpha·(1 + gamma) ≤ 1, so set alpha to {limit} or less")
    if operator is not None and ":" not in operator:
        section.refuse("operator", 'must be written "package.module:Name"')
    # What a method does not use is dropped, so that it cannot bind a ledger.
    if method == "exact":
        return Tracking()
    if method == "incremental":
        return Tracking(method, rounds)
    return Tracking(method, rounds, alpha, gamma, step, operator)


def _members(market: Section) -> tuple[str, ...] | None:
    members = market.texts("members")
    if members == ():
        market.refuse("members", "is empty; leave it out to take everyone in the data")
    return members and _names(market, "members", members)


def _member_tables(section: Section, game: str) -> dict[str, Member]:
    members, owners = {}, {}
    for name in _names(section, "", tuple(section.table)):
        table = section.section(name, ("meters", "max_kw", "min_kw", "share"))
        share = table.number("share", least=0, most=1)
        if share is not None and game not in _KEY_GAMES["local_price"]:
            table.refuse("share", "applies to energy markets only")
        meters = table.texts("meters", ())
        for meter in meters:
            if name_key(meter) in owners:
                table.refuse("meters", f"has {excerpt(meter)}, as {owners[name_key(meter)]!r} has")
            owners[name_key(meter)] = name
        members[name] = Member(
            meters,
            table.number("max_kw", above=0, most=MAX_MAGNITUDE),
            table.number("min_kw", least=0, most=MAX_MAGNITUDE),
            share,
        )
    return members


def _names(section: Section, key: str, names: tuple[str, ...]) -> tuple[str, ...]:
    if len(names) > MAX_MEMBERS:
        section.refuse(key, f"has {len(names):,} names, and the limit is {MAX_MEMBERS:,}")
    seen: set[str] = set()
    for name in names:
        if problem := name_problem(name):
            section.refuse(key, f"has a fault: {problem}")
        if name_key(name) in seen:
            section.refuse(key, f"names {excerpt(name)} twice")
        seen.add(name_key(name))
    return names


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
    value = market.table.get(key)
    if isinstance(value, str) and typed_number(value) is None and re.search(r"[^\W\d]", value):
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
