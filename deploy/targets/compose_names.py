"""The names by which Docker tells one market's containers and ledger from another's.

Left to itself, Compose names both after the folder. Under any other name a market would start an
empty ledger, so the names are chosen once, when a folder is new, and recorded there.
"""

import re
from contextlib import suppress

import msgspec
import yaml

from ...protocol.errors import InputError
from .deployment import Deployment
from .hosts_section import DEFAULT_NAME
from .output import Output

COMPOSE_FILE = "compose.yaml"
_RECORD_FILE = ".fairtick-compose"
# docker-compose 1.29 has no `name:` in its file, and this works with either version.
_ENV_FILE, _VARIABLE = ".env", "COMPOSE_PROJECT_NAME"
_SETTING = re.compile(rf"""^[ \t]*(?:export +)?{_VARIABLE}[ \t]*[=:][ \t]*["']?([^\s"'#]*)""", re.M)


class _Names(msgspec.Struct, frozen=True):
    """Both are None for a folder that was deployed before names were recorded."""

    project: str | None
    volume: str | None


def name_project(deployment: Deployment, output: Output) -> tuple[str | None, list[str]]:
    """Give the ledger's volume, unless Compose is to name it, and what to tell the operator."""
    name, mark = deployment.hosts.name, deployment.coordinator.public_key[:8]
    # The key tells apart two markets that have the same name, or none.
    wanted = _Names(f"{name}-{mark}" if name == DEFAULT_NAME else name, f"{name}-{mark}_ledger")
    names = _recorded(output)
    is_new = names is None and not output.wrote_before(COMPOSE_FILE)
    if names is None:
        names = wanted if is_new else _as_before(wanted, output)
        output.append(_RECORD_FILE, msgspec.json.encode(names).decode())
    project = ["", *_SETTING.findall(output.stored_text(_ENV_FILE))][-1]
    if names.project is None:
        return None, [] if project else [_on_older_folder()]
    if not project:
        project = names.project
        output.append(_ENV_FILE, f"{_VARIABLE}={project}")
    kept = "the new volume" if is_new else "the volume"
    advice = f"The Compose project is {project}, and its ledger is in {kept} {names.volume}."
    if name not in (DEFAULT_NAME, project):
        advice += (
            f" To call the project {name}, run `docker compose down`, then change {_VARIABLE} in "
            f"{_ENV_FILE}. The ledger stays in the same volume."
        )
    return names.volume, [advice]


def _recorded(output: Output) -> _Names | None:
    text = output.stored_text(_RECORD_FILE)
    try:
        return msgspec.json.decode(text, type=_Names) if text else None
    except msgspec.DecodeError as error:
        raise InputError(
            f"{output.directory / _RECORD_FILE} names the ledger's volume, and is damaged "
            f"({error}); put back a copy, or delete it"
        ) from None


def _as_before(wanted: _Names, output: Output) -> _Names:
    """A volume named in the Compose file shows that only the record has been lost."""
    with suppress(yaml.YAMLError, KeyError, TypeError):
        before = yaml.safe_load(output.stored_text(COMPOSE_FILE))
        return _Names(wanted.project, before["volumes"]["ledger"]["name"])
    # An older folder may be run with -p, or from a copy, so we cannot know its volume's name.
    return _Names(None, None)


def _on_older_folder() -> str:
    return (
        "This deployment keeps its ledger, in a volume that Compose has named after the folder. "
        "Another market from an earlier release, in a folder of the same name, would share it: "
        "deploy that one to a new folder, where it starts a ledger of its own. Before you rename "
        f"this folder, set {_VARIABLE} in {_ENV_FILE} to the project's present name."
    )
