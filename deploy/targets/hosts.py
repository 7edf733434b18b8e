"""A folder for each machine, with a script and a systemd unit, and a script to drive them all."""

import shlex
from collections import defaultdict
from itertools import count
from pathlib import Path

import jinja2

from ...protocol.errors import InputError
from ...protocol.text import printable
from ...protocol.wire.addresses import join_address
from .deployment import DESCRIPTION_FILE, Deployment, Node
from .hosts_section import COORDINATOR_PORT, PEER_PORT
from .market_copy import MARKET_FILE
from .output import KEY_FILE, Output

_LOOPBACK = "127.0.0.1"
_FILL_IN = """\
No machines are named, so every node runs on this one. To spread them out, add this to the market
file, and run the same command again:

  [hosts.coordinator]
  ssh = "user@market.example.org"

  [hosts.members."NAME"]          # for each member whose machine you look after
  ssh = "user@home.example.org"\
"""


def add_files(deployment: Deployment, output: Output) -> list[str]:
    """Give the paragraphs that tell the operator what to do next."""
    hosts, machine = deployment.hosts, deployment.coordinator.machine
    host = machine.host or machine.ssh_host
    if not host and any(peer.machine.ssh or peer.machine.host for peer in deployment.peers):
        raise InputError(
            f"{deployment.market.path}: [hosts.coordinator] address is missing; "
            "members on other machines need to know where to dial"
        )
    ports = _ports(deployment, on_one_machine=not host)
    address = join_address(host or _LOOPBACK, machine.outer_port or ports["coordinator"])
    deployment.add_folders(output, address)
    for node in deployment.nodes:
        unit = f"{hosts.name}-{node.slug}"
        facts = {
            "node": node,
            "unit": unit,
            "title": f"peer of {printable(node.member)}" if node.member else "coordinator",
            "arguments": _arguments(deployment, node, ports.get(node.slug), host),
            "live": deployment.live and not node.member,
        }
        output.add(f"{node.slug}/node.sh", _render("node.sh", **facts), 0o755)
        output.add(f"{node.slug}/{unit}.service", _render("node.service", **facts))
    places = {node.slug: _place(node, on_one_machine=not host) for node in deployment.nodes}
    output.add("market.sh", _render("market.sh", name=hosts.name, places=places), 0o755)
    return [*_advice(deployment, output.directory, address, places), *([] if host else [_FILL_IN])]


def _ports(deployment: Deployment, *, on_one_machine: bool) -> dict[str, int]:
    """Where each node listens. Nodes that share a machine get different ports."""
    coordinator = deployment.coordinator
    ports = {coordinator.slug: coordinator.machine.port or COORDINATOR_PORT}
    ports |= {peer.slug: peer.machine.port for peer in deployment.peers if peer.machine.port}

    def machine_of(node: Node) -> str:
        return "" if on_one_machine else node.machine.ssh_host or node.machine.host or node.slug

    taken: dict[str, dict[int, str]] = defaultdict(dict)
    taken[machine_of(coordinator)][deployment.hosts.page_port] = "the status page"
    for node in (node for node in deployment.nodes if node.slug in ports):
        port = ports[node.slug]
        if (holder := taken[machine_of(node)].setdefault(port, node.slug)) != node.slug:
            raise InputError(
                f"{deployment.market.path}: [hosts] gives port {port} to both {holder} and "
                f"{node.slug}, on one machine"
            )
    for peer in deployment.peers:
        if peer.slug not in ports and not peer.machine.dial_only:
            here = taken[machine_of(peer)]
            # With no firewall between the nodes, the system may choose.
            port = 0 if on_one_machine else next(p for p in count(PEER_PORT) if p not in here)
            ports[peer.slug], here[port] = port, peer.slug
    return ports


def _arguments(deployment: Deployment, node: Node, port: int | None, host: str) -> list[str]:
    bind = f"--bind={'*' if host else _LOOPBACK}:{port}"
    if not node.member:
        page = f"--page={_LOOPBACK}:{deployment.hosts.page_port}"
        names = [f"--page-host={name}" for name in deployment.hosts.page_hosts]
        return ["coordinator", MARKET_FILE, "--out=ledger", bind, page, *names]
    arguments = ["peer", DESCRIPTION_FILE, f"--member={node.member}", "--status-file=status.json"]
    if port is None:
        return [*arguments, "--dial-only"]
    machine = node.machine
    # The coordinator may see a peer on its own machine come from loopback, where none can dial it.
    beside = machine.ssh_host and machine.ssh_host == deployment.coordinator.machine.ssh_host
    if advertised := machine.host or (host if beside else ""):
        arguments.append(f"--advertise={join_address(advertised, machine.outer_port or port)}")
    return [*arguments, bind]


def _place(node: Node, *, on_one_machine: bool) -> str:
    """An ssh target, or one of two marks that no target looks like."""
    here = not node.member or (on_one_machine and node.keys is not None)
    return node.machine.ssh or ("(here)" if here else "(member)")


def _advice(deployment: Deployment, out: Path, address: str, places: dict[str, str]) -> list[str]:
    script = shlex.quote(f"{out}/market.sh")
    remote = any(node.machine.ssh for node in deployment.nodes)
    steps = ("copy", "start", "status", "stop")[0 if remote else 1 :]
    advice = [
        f"Members dial {address}. The status page is at "
        f"http://localhost:{deployment.hosts.page_port}/ on the coordinator's machine. "
        "With fairtick installed on each machine:\n\n"
        + "\n".join(f"  {script} {step}" for step in steps)
    ]
    advice.append("In a peer's folder, `fairtick statement receipts` gives that member's bill.")
    if handed := [slug for slug, place in places.items() if place == "(member)"]:
        advice.append(
            f"Give these folders to their members, who run ./node.sh start: {', '.join(handed)}"
        )
    if own := [peer.slug for peer in deployment.peers if peer.keys is None]:
        advice.append(
            f"These members put their own key in their folder, as {KEY_FILE}: {', '.join(own)}"
        )
    if deployment.live:
        advice.append("Write the live feed to feed.pipe, in the coordinator's folder.")
    return advice


def _program(command: str) -> str:
    """A shell word for the program, in which only a leading ~/ has a meaning."""
    if command.startswith("~/"):
        return '"$HOME"/' + shlex.quote(command[2:])
    return shlex.quote(command)


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
_templates.filters |= {"quote": shlex.quote, "program": _program}


def _render(name: str, /, **facts: object) -> str:
    return _templates.get_template(f"{name}.jinja").render(facts)
