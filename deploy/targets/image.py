"""What Compose and Kubernetes share: the image, and what runs in it."""

from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

import tomli_w

from .deployment import DESCRIPTION_FILE, Deployment, Node
from .hosts_section import COORDINATOR_PORT, PAGE_PORT, PEER_PORT
from .market_copy import MARKET_FILE
from .output import Output

CONTEXT = "image"
USER = 65_532
"""The Dockerfile's user and group."""
MARKET_MOUNT = "/market"
LEDGER_MOUNT = "/ledger"
RECEIPTS_MOUNT = "/receipts"
STATUS_PATH = "/tmp/status.json"
FEED_PATH = "/tmp/feed.pipe"
# Open for writing as well, so that the feed does not end when one writer does.
OPEN_FEED = f"[ -p {FEED_PATH} ] || mkfifo {FEED_PATH}; exec <>{FEED_PATH}"

_PACKAGES = ("protocol", "peer", "coordinator", "deploy")
_ROOT = Path(__file__).parents[2]


def image_name(deployment: Deployment) -> str:
    return deployment.hosts.image or f"fairtick:{metadata.version('fairtick')}"


def add_context(output: Output) -> None:
    """A build context from the code that is running, be that a checkout or an installed package."""
    packages = []
    for top in _PACKAGES:
        for marker in sorted((_ROOT / top).rglob("__init__.py")):
            folder = marker.parent
            packages.append(".".join(("fairtick", *folder.relative_to(_ROOT).parts)))
            for pattern in ("*.py", "py.typed", "Dockerfile", "templates/*"):
                for path in filter(Path.is_file, sorted(folder.glob(pattern))):
                    output.add(f"{CONTEXT}/{path.relative_to(_ROOT)}", path)
    output.add(f"{CONTEXT}/Dockerfile", _ROOT / "deploy" / "Dockerfile")
    project = {
        "build-system": {"requires": ["setuptools"], "build-backend": "setuptools.build_meta"},
        "project": {
            "name": "fairtick",
            "version": metadata.version("fairtick"),
            "dependencies": [n for n in metadata.requires("fairtick") or () if "extra ==" not in n],
            "scripts": {"fairtick": "fairtick.deploy.cli:main"},
        },
        "tool": {
            "setuptools": {
                "packages": packages,
                "package-dir": {f"fairtick.{top}": top for top in _PACKAGES},
                "package-data": {"*": ["py.typed", "Dockerfile", "templates/*"]},
            }
        },
    }
    output.add(f"{CONTEXT}/pyproject.toml", tomli_w.dumps(project))


def coordinator_arguments(
    key_path: str, page_hosts: Iterable[str], folder: str = MARKET_MOUNT
) -> list[str]:
    """A container's page must listen on every interface, so only `page_hosts` guard it."""
    return [
        *("coordinator", f"{folder}/{MARKET_FILE}", f"--out={LEDGER_MOUNT}", f"--key={key_path}"),
        *(f"--bind=*:{COORDINATOR_PORT}", f"--page=*:{PAGE_PORT}"),
        *(f"--page-host={name}" for name in page_hosts),
    ]


def peer_arguments(peer: Node, key_path: str, coordinator_host: str) -> list[str]:
    return [
        *("peer", f"{MARKET_MOUNT}/{DESCRIPTION_FILE}"),
        # Compose and Kubernetes both expand $, and both read $$ as one.
        f"--member={peer.member.replace('$', '$$')}",
        *(f"--key={key_path}", f"--coordinator={coordinator_host}:{COORDINATOR_PORT}"),
        *(f"--bind=*:{PEER_PORT}", f"--status-file={STATUS_PATH}"),
        f"--receipts={RECEIPTS_MOUNT}",
    ]


def entrypoint_after(*steps: str) -> list[str]:
    """Run these shell commands, then fairtick with the container's arguments."""
    return ["sh", "-c", "; ".join([*steps, 'exec fairtick "$$@"']), "fairtick"]
