"""A Compose project, for Compose v2 and docker-compose 1.29 alike."""

import os
import shlex
from typing import Any

from ...protocol.wire.addresses import join_address
from . import image
from .compose_names import COMPOSE_FILE, name_project
from .deployment import Deployment, Node
from .hosts_section import COORDINATOR_PORT, PAGE_PORT
from .output import KEY_FILE, Output
from .yaml_text import to_yaml

_KEY_PATH = f"{image.MARKET_MOUNT}/{KEY_FILE}"
_WITHOUT_KEY = "without-key"


def add_files(deployment: Deployment, output: Output) -> list[str]:
    """Give the paragraphs that tell the operator what to do next."""
    # A mount keeps its owner and mode, so a private key is read by its owner or by nobody. The
    # containers therefore run as whoever owns the folders, and root gives them away.
    user = f"{os.getuid()}:{os.getgid()}"
    if os.getuid() == 0:
        output.owner, user = image.USER, f"{image.USER}:{image.USER}"
    machine = deployment.coordinator.machine
    port = machine.outer_port or machine.port or COORDINATOR_PORT
    address = join_address(machine.host, port) if machine.host else ""
    deployment.add_folders(output, address)
    if deployment.hosts.image is None:
        image.add_context(output)
    services = {"coordinator": _coordinator(deployment, user)}
    services |= {peer.slug: _peer(deployment, peer, user) for peer in deployment.peers}
    ledger, on_names = name_project(deployment, output)
    volumes = {"ledger": {"name": ledger} if ledger else {}}
    for receipts in map(_receipts_volume, deployment.peers):
        # Named like the ledger's, so that these too outlast a change of the project's name.
        volumes[receipts] = {"name": ledger.removesuffix("ledger") + receipts} if ledger else {}
    output.add(COMPOSE_FILE, to_yaml({"services": services, "volumes": volumes}))
    return [*_advice(deployment, output), *on_names]


def _service(deployment: Deployment, node: Node, user: str, *health: str) -> dict[str, Any]:
    return {
        "image": image.image_name(deployment),
        "user": f"${{FAIRTICK_USER:-{user}}}",
        "restart": "unless-stopped",
        "read_only": True,
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "tmpfs": ["/tmp:mode=1777"],
        "volumes": [f"./{node.slug}:{image.MARKET_MOUNT}:ro,z"],
        "healthcheck": {
            "test": ["CMD", "fairtick", "status", *health],
            "interval": "15s",
            "timeout": "15s",
            "retries": 3,
            "start_period": "1m",
        },
    }


def _coordinator(deployment: Deployment, user: str) -> dict[str, Any]:
    node = deployment.coordinator
    # A member that is away is no fault of this container's.
    service = _service(deployment, node, user, "--alive", image.LEDGER_MOUNT)
    service["volumes"].append(f"ledger:{image.LEDGER_MOUNT}")
    service["ports"] = [f"127.0.0.1:{deployment.hosts.page_port}:{PAGE_PORT}"]
    if node.machine.host:
        service["ports"].append(f"{node.machine.port or COORDINATOR_PORT}:{COORDINATOR_PORT}")
    if deployment.hosts.image is None:
        # Without a value, the argument comes from the environment, or else from the Dockerfile.
        service["build"] = {"context": f"./{image.CONTEXT}", "args": ["BASE_IMAGE"]}
        service["pull_policy"] = "never"
    if deployment.live:
        service["entrypoint"] = image.entrypoint_after(image.OPEN_FEED)
    page_hosts = (node.slug, *deployment.hosts.page_hosts)
    return {"command": image.coordinator_arguments(_KEY_PATH, page_hosts), **service}


def _peer(deployment: Deployment, peer: Node, user: str) -> dict[str, Any]:
    service = _service(deployment, peer, user, image.STATUS_PATH)
    service["volumes"].append(f"{_receipts_volume(peer)}:{image.RECEIPTS_MOUNT}")
    service["depends_on"] = ["coordinator"]
    if deployment.hosts.image is None:
        service["pull_policy"] = "never"
    if peer.keys is None:
        service["profiles"] = [_WITHOUT_KEY]
    return {"command": image.peer_arguments(peer, _KEY_PATH, "coordinator"), **service}


def _receipts_volume(peer: Node) -> str:
    return f"receipts-{peer.slug}"


def _advice(deployment: Deployment, output: Output) -> list[str]:
    advice = [
        f"  cd {shlex.quote(str(output.directory))}\n"
        "  docker compose up --build --detach\n"
        "  docker compose exec coordinator fairtick status /ledger",
        f"The status page is then at http://localhost:{deployment.hosts.page_port}/. "
        "Each peer keeps its receipts in a volume. For a member's bill from them:",
        f"  docker compose exec peer-NAME fairtick statement {image.RECEIPTS_MOUNT}",
    ]
    if own := [peer.slug for peer in deployment.peers if peer.keys is None]:
        advice.append(
            f"These members keep their own key, so their containers stay off: {', '.join(own)}. "
            "They can dial in from their own machines once [hosts.coordinator] has an address. "
            f"To run one here, put its key in its folder as {KEY_FILE}, and run this again."
        )
    if deployment.live:
        advice.append(
            "Send the live feed with:\n\n"
            f"  … | docker compose exec -T coordinator sh -c 'cat > {image.FEED_PATH}'"
        )
    return advice
