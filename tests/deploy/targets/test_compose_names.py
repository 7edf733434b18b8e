"""Whose containers and whose ledger a Compose folder means, as Compose itself reads it."""

import os
import shlex
import shutil
import subprocess

import pytest
import yaml

from tests.deploy.targets.markets import deploy, refusal, write_homes


def write(folder, name=None, target="compose"):
    market = write_homes(folder, more=f'[hosts]\nname = "{name}"\n' if name else "")
    return deploy(target, market, folder / "site")


def names(folder, out="site"):
    """The project and the ledger's volume, by Compose's rules."""
    env = folder / out / ".env"
    lines = env.read_text().splitlines() if env.exists() else []
    project = dict(line.split("=") for line in lines).get("COMPOSE_PROJECT_NAME", out)
    ledger = yaml.safe_load((folder / out / "compose.yaml").read_bytes())["volumes"]["ledger"]
    return project, ledger.get("name", f"{project}_ledger")


def write_as_first_release(folder):
    write(folder, "oak")
    for name in (".env", ".fairtick-compose"):
        (folder / "site" / name).unlink(missing_ok=True)
    file = folder / "site/compose.yaml"
    file.write_text(yaml.safe_dump(yaml.safe_load(file.read_bytes()) | {"volumes": {"ledger": {}}}))


@pytest.mark.parametrize("given", [("oak", "elm"), (None, None), ("oak", "oak")])
def test_two_markets_in_folders_of_one_name_never_share_a_ledger(tmp_path, given):
    for folder, name in zip("ab", given, strict=True):
        write(tmp_path / folder, name)
    projects, volumes = zip(names(tmp_path / "a"), names(tmp_path / "b"), strict=True)
    assert volumes[0] != volumes[1]
    assert projects == given if given[0] else projects[0] != projects[1]


def test_the_names_outlast_whatever_changes_later(tmp_path):
    assert "the new volume oak-" in write(tmp_path, "oak")
    first = names(tmp_path)
    assert "To call the project elm" in write(tmp_path, "elm")
    assert names(tmp_path) == first
    write(tmp_path, "elm", target="hosts")
    for lost in (".env", "coordinator/fairtick.key"):
        (tmp_path / "site" / lost).unlink()
    write(tmp_path, "elm")
    assert names(tmp_path) == first
    (tmp_path / "site/.fairtick-compose").unlink()
    write(tmp_path, "elm")
    assert names(tmp_path) == first
    (tmp_path / "site/.env").write_text("COMPOSE_PROJECT_NAME=elm\n")
    assert "To call" not in write(tmp_path, "elm")
    (tmp_path / "site").rename(tmp_path / "moved")
    assert names(tmp_path, "moved") == ("elm", first[1])


def test_a_folder_from_the_first_release_keeps_its_containers_and_ledger(tmp_path):
    write_as_first_release(tmp_path)
    for name in ("oak", "oak", "elm"):
        assert "keeps its ledger" in write(tmp_path, name)
        assert names(tmp_path) == ("site", "site_ledger")
    (tmp_path / "site/.env").write_text("COMPOSE_PROJECT_NAME=mine\n")
    write(tmp_path, "oak")
    assert names(tmp_path) == ("mine", "mine_ledger")


@pytest.mark.parametrize(
    ("own", "added"),
    [
        ("FAIRTICK_USER=7:7", "\nCOMPOSE_PROJECT_NAME=oak\n"),
        ("# COMPOSE_PROJECT_NAME=old\n", "COMPOSE_PROJECT_NAME=oak\n"),
        ('export COMPOSE_PROJECT_NAME = "mine"\n', ""),
    ],
)
def test_a_users_own_settings_are_kept(tmp_path, own, added):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/.env").write_text(own)
    for _ in range(2):
        write(tmp_path, "oak")
        assert (tmp_path / "site/.env").read_text() == own + added


def test_a_damaged_record_is_not_taken_for_a_new_folder(tmp_path):
    write(tmp_path)
    (tmp_path / "site/.fairtick-compose").write_text("{")
    assert "is damaged" in refusal("compose", tmp_path / "market.toml", tmp_path / "site")


def test_compose_itself_takes_the_volumes_name(tmp_path):
    command = shlex.split(os.environ.get("COMPOSE", "docker-compose"))
    if not shutil.which(command[0]):
        pytest.skip("docker-compose is not installed")
    write(tmp_path, "oak")
    read = yaml.safe_load(subprocess.check_output([*command, "config"], cwd=tmp_path / "site"))
    assert read["volumes"]["ledger"]["name"] == names(tmp_path)[1]
    assert read.get("name", "oak") == "oak"  # Version 1.29 does not print it.
