"""The `[hosts]` section of a market file: where each node runs. Every key is optional."""

import re
from dataclasses import dataclass
from ipaddress import IPv6Address
from pathlib import PurePosixPath

from ...coordinator.data.errors import excerpt
from ...coordinator.data.tables.names import name_key
from ...coordinator.market.market import Market
from ...coordinator.market.toml_file import Section
from ...protocol.errors import InputError, suggestion
from ...protocol.wire.addresses import split_address
from .slugs import MAX_DEPLOYMENT_NAME, PLAIN

DEFAULT_NAME = "fairtick"
COORDINATOR_PORT = 7400
PEER_PORT = 7401
PAGE_PORT = 8740

_MACHINE_KEYS = ("ssh", "address", "port", "command")
_HOST = r"\w[\w.-]*"
HOST_NAME = re.compile(_HOST, re.ASCII)
_SSH = re.compile(
    rf"(?:\w[\w.@-]*@)?(?P<plain>{_HOST}|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]+)"
    rf"|ssh://(?:\w[\w.-]*@)?(?P<in_uri>{_HOST}|\[[0-9a-f:.]+\])(?::\d{{1,5}})?",
    re.ASCII | re.IGNORECASE,
)
_IMAGE = re.compile(r"[a-z0-9][\w.:/@-]{0,400}", re.ASCII)


@dataclass(frozen=True)
class Machine:
    ssh: str = ""
    ssh_host: str = ""
    host: str = ""
    """Where others dial it, if that is given."""
    outer_port: int | None = None
    """The port that others dial, where a router forwards it to another."""
    port: int | None = None
    dial_only: bool = False
    command: str = "fairtick"


@dataclass(frozen=True)
class Hosts:
    name: str
    """Tells this deployment's units, containers and workloads from another's."""
    image: str | None
    files: tuple[PurePosixPath, ...]
    """Further public files that a user's code needs, relative to the market file."""
    page_port: int
    page_hosts: tuple[str, ...]
    """Further names under which the status page may be asked for."""
    coordinator: Machine
    members: dict[str, Machine]


def read_hosts(market: Market, members: tuple[str, ...]) -> Hosts:
    keys = ("name", "image", "files", "command", "coordinator", "members")
    top = Section(market.path, market.hosts, keys, "[hosts]")
    command = top.text("command", "fairtick")
    coordinator = top.section("coordinator", (*_MACHINE_KEYS, "page_port", "page_hosts"))
    machines = dict.fromkeys(members, Machine(command=command))
    listed, known, seen = top.section("members"), {name_key(name): name for name in members}, set()
    for written in listed.table:
        if (member := known.get(name_key(written))) is None:
            listed.refuse(excerpt(written), f"is no member; {suggestion(written[:100], members)}")
        if member in seen:
            listed.refuse(excerpt(written), "is given twice")
        seen.add(member)
        machines[member] = _machine(listed.section(written, (*_MACHINE_KEYS, "dial_only")), command)
    image = top.text("image")
    if image and not _IMAGE.fullmatch(image):
        top.refuse("image", f'must be written like "example.org/fairtick:1", not {excerpt(image)}')
    return Hosts(
        name=_name(top),
        image=image,
        files=tuple(_inside(top, name) for name in top.texts("files", ())),
        page_port=coordinator.integer("page_port", PAGE_PORT, least=1, most=65_535),
        page_hosts=_page_hosts(coordinator),
        coordinator=_machine(coordinator, command),
        members=machines,
    )


def _name(top: Section) -> str:
    name = top.text("name", DEFAULT_NAME)
    if not (PLAIN.fullmatch(name) and name[0].isalpha() and 2 <= len(name) <= MAX_DEPLOYMENT_NAME):
        top.refuse(
            "name",
            f"must be 2 to {MAX_DEPLOYMENT_NAME} small letters, digits and single hyphens, "
            'starting with a letter, like "oak-street"',
        )
    return name


def _page_hosts(coordinator: Section) -> tuple[str, ...]:
    names = tuple(coordinator.texts("page_hosts", ()))
    for name in names:
        if not HOST_NAME.fullmatch(name):
            coordinator.refuse(
                "page_hosts",
                f'must be names like "status.example.org", with no port, not {excerpt(name)}',
            )
    return names


def _inside(top: Section, name: str) -> PurePosixPath:
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts or not name.isprintable():
        top.refuse("files", f"must lie in the market file's folder, and {excerpt(name)} does not")
    if not (top.path.parent / path).is_file():
        top.refuse("files", f"names {excerpt(name)}, which is not a file")
    return path


def _machine(section: Section, command: str) -> Machine:
    ssh, ssh_host = section.text("ssh", ""), ""
    if ssh:
        if not (found := _SSH.fullmatch(ssh)):
            section.refuse(
                "ssh", f'must be like "user@host" or "ssh://user@host:2222", not {excerpt(ssh)}'
            )
        ssh_host = (found["plain"] or found["in_uri"]).strip("[]")
    dial_only = section.flag("dial_only")
    for key in ("address", "port"):
        if dial_only and key in section:
            section.refuse(key, "has no use with dial_only, since nobody dials this member")
    command = section.text("command", command)
    if not command.isprintable():
        section.refuse("command", "must be the path of the fairtick program")
    host, outer_port = _address(section)
    port = section.integer("port", outer_port, least=1, most=65_535)
    return Machine(ssh, ssh_host, host, outer_port, port, dial_only, command)


def _address(section: Section) -> tuple[str, int | None]:
    """A host, with or without a port."""
    address = section.text("address")
    if address is None:
        return "", None
    try:
        host, port = str(IPv6Address(address.removeprefix("[").removesuffix("]"))), None
    except ValueError:
        try:
            host, port = split_address(address if ":" in address else f"{address}:1")
        except InputError:
            host, port = "", None
        port = port if ":" in address else None
    if host in ("", "*", "0.0.0.0", "::") or host.isdigit() or port == 0:
        section.refuse(
            "address",
            f"must be where others dial, as HOST, HOST:PORT or [IPv6]:PORT, not {excerpt(address)}",
        )
    return host, port
