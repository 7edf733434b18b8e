"""What every target shares: the nodes of a market, each with its key and its folder."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...coordinator.data.tables.names import name_key
from ...coordinator.market.hiding import privacy_warnings
from ...coordinator.market.market import Market
from ...coordinator.market.market_file import read_market
from ...coordinator.market.opening import Past, open_market
from ...peer.operators import load_operator
from ...protocol.errors import InputError, suggestion
from ...protocol.rules import RuleName
from ...protocol.wire.description import read_description
from ...protocol.wire.keys import KeyPair, public_key
from ..runs import show_warnings
from .data_copy import DATA_FOLDER, DATA_LIST, check_apart
from .hosts_section import Hosts, Machine, read_hosts
from .market_copy import MARKET_FILE, copy_market
from .output import KEY_FILE, Content, Output
from .slugs import COORDINATOR_SLUG, peer_slug
from .user_code import check_complete, named_modules, source_files

DESCRIPTION_FILE = "market.json"


@dataclass(frozen=True)
class Node:
    slug: str
    """The name of its folder, and of its service."""
    member: str
    """Empty for the coordinator."""
    machine: Machine
    public_key: str
    keys: KeyPair | None
    """None if the member keeps its secret to itself."""


@dataclass(frozen=True)
class Deployment:
    market: Market
    hosts: Hosts
    coordinator: Node
    peers: tuple[Node, ...]
    code: dict[str, Path]
    """A user's game or operator; public."""
    private_files: dict[str, Content]
    """For the coordinator alone. The market file is last, since a change to it is acted on."""
    notes: tuple[str, ...]

    @property
    def nodes(self) -> tuple[Node, ...]:
        return (self.coordinator, *self.peers)

    @property
    def live(self) -> bool:
        return self.market.data is None

    def public_files(self, address: str) -> dict[str, Content]:
        description = self.market.description(self.coordinator.public_key, address)
        return {**self.code, DESCRIPTION_FILE: description.to_json().encode()}

    def add_folders(self, output: Output, address: str) -> None:
        """`address` is where members dial the coordinator."""
        public = self.public_files(address)
        for node in self.nodes:
            output.add_private_folder(node.slug, node.keys)
            private = {} if node.member else self.private_files
            for name, content in (*public.items(), *private.items()):
                output.add(f"{node.slug}/{name}", content)


def plan(market_path: Path, output: Output, pace_s: float | None = None) -> Deployment:
    """Check the whole market, and take the keys that `output` already holds."""
    if market_path.resolve().parent == (output.directory / COORDINATOR_SLUG).resolve():
        raise InputError(f"{market_path} is the deployment's own copy; give the original")
    market = read_market(market_path)
    check_apart(market, output.directory / COORDINATOR_SLUG)
    opened = open_market(market, past=Past(_rule_in_force(market, output)))
    market, members = opened.market, opened.feed.members
    load_operator(market.rules, market_path.parent)
    hosts = read_hosts(market, members)
    show_warnings(opened)

    own_keys = output.stored_key(COORDINATOR_SLUG) or KeyPair.generate()
    coordinator = Node(COORDINATOR_SLUG, "", hosts.coordinator, own_keys.public, own_keys)
    given = {name_key(name): key for name, key in market.keys.items()}
    peers = tuple(
        _peer(member, hosts.members[member], given.get(name_key(member)), market, output)
        for member in members
    )
    _check_distinct((coordinator, *peers), market)
    public_keys = {peer.member: peer.public_key for peer in peers}
    market_file, private = copy_market(market, public_keys, pace_s)
    code = _code(market, hosts, [market_path, *private.values()])
    notes = (*_key_notes(market, peers, output), *_code_notes(market))
    notes += tuple(f"{warning}." for warning in privacy_warnings(market, opened.feed))
    copies = "".join(f"{name}\n" for name in private if name.startswith(f"{DATA_FOLDER}/"))
    listed = {DATA_LIST: copies.encode()} if copies else {}
    files = {**private, **listed, MARKET_FILE: market_file}
    return Deployment(market, hosts, coordinator, peers, code, files, notes)


def _rule_in_force(market: Market, output: Output) -> RuleName | None:
    """A ledger keeps its rule as members come and go, so the description must keep it too."""
    with suppress(InputError):
        before = read_description(output.directory / COORDINATOR_SLUG / DESCRIPTION_FILE).rules
        if (before.game, before.solution) == (market.rules.game, market.rules.solution):
            return before.rule
    return None


def _peer(member: str, machine: Machine, given: str | None, market: Market, output: Output) -> Node:
    slug = peer_slug(member)
    stored = output.stored_key(slug)
    if given is None:
        keys = stored or KeyPair.generate()
        return Node(slug, member, machine, keys.public, keys)
    public = public_key(given, f"{market.path}: [keys] {member}")
    return Node(
        slug, member, machine, public, stored if stored and stored.public == public else None
    )


def _check_distinct(nodes: tuple[Node, ...], market: Market) -> None:
    holders: dict[str, Node] = {}
    for node in nodes:
        for what, value in (("key", node.public_key), ("folder name", node.slug)):
            if (first := holders.setdefault(value, node)) is not node:
                other = repr(first.member) if first.member else "the coordinator"
                raise InputError(f"{market.path}: {node.member!r} has the same {what} as {other}")


def _code(market: Market, hosts: Hosts, private: list[Path]) -> dict[str, Path]:
    folder = market.path.parent
    code = source_files(named_modules(market), folder)
    for name in hosts.files:
        taken = name.name in (MARKET_FILE, DESCRIPTION_FILE) or name.suffix == ".key"
        if (
            taken
            or DATA_FOLDER in name.parts[:1]
            or any((folder / name).samefile(path) for path in private)
        ):
            raise InputError(
                f"{market.path}: [hosts] files go to every member, and {name} is not for them"
            )
        code[str(name)] = folder / name
    if named_modules(market):
        check_complete(market, code)
    return code


def _key_notes(market: Market, peers: tuple[Node, ...], output: Output) -> list[str]:
    members = {name_key(peer.member): peer.member for peer in peers}
    notes = [
        f"[keys] names {name!r}, who is no member; {suggestion(name, members.values())}"
        for name in market.keys
        if name_key(name) not in members
    ]
    notes += [
        f"{peer.member!r} has a new key under [keys]. The old one is set aside in {peer.slug}."
        for peer in peers
        if peer.keys is None and output.stored_key(peer.slug)
    ]
    held = {path.parent.name for path in output.directory.glob(f"peer-*/{KEY_FILE}")}
    return notes + [
        f"{slug} belongs to no member now. See that its peer is stopped and that the member has "
        "its receipts, and delete the folder."
        for slug in sorted(held - {peer.slug for peer in peers})
    ]


def _code_notes(market: Market) -> list[str]:
    return [
        f"{module} is not beside the market file, so install it wherever a node runs."
        for module in named_modules(market)
        if not module.startswith("fairtick.") and not source_files([module], market.path.parent)
    ]
