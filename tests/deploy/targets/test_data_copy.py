"""A deployed coordinator must read from its copies just what the original market reads."""

import base64
import os
import shlex
import signal
import socket
import subprocess
import tomllib
from contextlib import ExitStack

import pytest
import yaml

from tests.deploy.processes import background, settlements, wait_for
from tests.deploy.targets.markets import MARKET, call, deploy, files_in, refusal, write_homes
from tests.deploy.targets.test_hosts import run, script  # noqa: F401

ODD = ["Haus 1", "it's $(x) `y`", "-rf", "a[1]*", 'École "é"', "{} ;#"]


def meter(path, day=1, kwh=1.0, header="net_kwh"):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = (f"2026-06-{day:02}T{hour:02}:00Z,{kwh * (1 + hour / 8)}\n" for hour in range(24))
    path.write_text(f"time,{header}\n" + "".join(rows))


def market(folder, data, more=""):
    (folder / "market.toml").write_text(MARKET.replace('"homes.csv"', data) + more)
    return folder / "market.toml"


def two_days(folder, more=""):
    for day in (1, 2):
        for at, name in enumerate(ODD):
            meter(folder / f"exports/day {day}/{name}.csv", day, at - 2.5)
    return market(folder, '"exports"', more)


def readings(path):
    status, printed, error = call("check", path, "--readings")
    assert status == 0, error
    return printed


@pytest.mark.parametrize("target", ["hosts", "compose", "kubernetes"])
@pytest.mark.parametrize(
    "data", ['"exports"', '"exports/*/*.csv"', '["exports/day 2/Haus 1.csv", "exports"]']
)
def test_the_copies_are_read_as_the_originals_are(tmp_path, target, data):
    two_days(tmp_path)
    path = market(tmp_path, data, '[members."Big-House A"]\nmeters = ["Haus 1", "-rf"]')
    deploy(target, path, tmp_path / "out")
    copy = tmp_path / "out/coordinator/market.toml"
    assert readings(copy) == readings(path)
    assert list(tomllib.loads(copy.read_text())["members"]) == ["Big-House A"]
    assert list(tmp_path.glob("out/peer-*/**/*.csv")) == []


def test_one_file_keeps_its_name_only_if_that_matters(tmp_path):
    deploy("hosts", write_homes(tmp_path), tmp_path / "out")
    assert (tmp_path / "out/coordinator/data.csv").exists()
    meter(tmp_path / "ann.csv")
    for more in ("", '[members.Home]\nmeters = ["ann"]'):
        deploy("hosts", path := market(tmp_path, '"ann.csv"', more), tmp_path / "out")
        assert readings(tmp_path / "out/coordinator/market.toml") == readings(path)
    assert not (tmp_path / "out/coordinator/data.csv").exists()


def test_patterns_fit_the_same_files_or_are_refused(tmp_path):
    meter(tmp_path / "old/a.csv", header="net")
    meter(tmp_path / "old/b.csv", header="net", kwh=-1)
    keys = '[data]\nunit = "kWh"\n[data.files."{}"]\nunit = "Wh"'
    deploy("hosts", path := market(tmp_path, '"old"', keys.format("old/a*")), tmp_path / "out")
    assert readings(tmp_path / "out/coordinator/market.toml") == readings(path)
    market(tmp_path, '"old"', keys.format(tmp_path / "old/a*"))
    assert "would not fit the same files" in refusal("hosts", path, tmp_path / "out")


def test_a_hidden_file_that_is_named_is_still_read(tmp_path):
    meter(tmp_path / ".sync/a.csv")
    meter(tmp_path / "b.csv")
    deploy("hosts", path := market(tmp_path, '[".sync/a.csv", "b.csv"]'), tmp_path / "out")
    assert readings(tmp_path / "out/coordinator/market.toml") == readings(path)


@pytest.mark.parametrize("name", ["two\nlines", "back\\slash"])
def test_a_name_that_cannot_be_listed_is_refused(tmp_path, name):
    meter(tmp_path / "exports" / name / "a.csv")
    meter(tmp_path / "exports/b.csv")
    assert "rename it" in refusal("hosts", market(tmp_path, '"exports"'), tmp_path / "out")


def test_a_deployment_among_the_data_is_refused(tmp_path):
    assert "own folder" in refusal("hosts", two_days(tmp_path), tmp_path / "exports/out")


def test_files_that_are_gone_go_from_the_other_machine_too(run, tmp_path):  # noqa: F811
    path, out = two_days(tmp_path, '[hosts.coordinator]\nssh = "op@server"'), tmp_path / "out"
    there = tmp_path / "my home/op@server/fairtick-market/coordinator"
    for gone in ([], ODD[1:4]):
        for name in gone:
            (tmp_path / f"exports/day 2/{name}.csv").unlink()
        deploy("hosts", path, out)
        assert run(out / "market.sh", "copy", "coordinator").returncode == 0
        assert files_in(there) == files_in(out / "coordinator")
        assert files_in(there / "data-files") == files_in(tmp_path / "exports")


def test_a_config_map_is_read_through_its_links(tmp_path):
    deploy("kubernetes", path := two_days(tmp_path), tmp_path / "out")
    text = (tmp_path / "out/manifests/coordinator.yaml").read_text()
    config, _, workload = yaml.safe_load_all(text)
    held = {key: text.encode() for key, text in config["data"].items()}
    held |= {key: base64.b64decode(text) for key, text in config.get("binaryData", {}).items()}
    assert all(key.isascii() and key.translate(dict.fromkeys(b"-._")).isalnum() for key in held)
    mount = tmp_path / "mount"
    for item in workload["spec"]["template"]["spec"]["volumes"][-1]["configMap"]["items"]:
        (file := mount / "..2026_06_01" / item["path"]).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(held[item["key"]])
    (mount / "..data").symlink_to("..2026_06_01")
    for top in (mount / "..data").iterdir():
        (mount / top.name).symlink_to(f"..data/{top.name}")
    assert readings(mount / "market.toml") == readings(path)


def test_files_too_many_for_a_config_map_replace_those_on_the_volume(tmp_path, monkeypatch):
    monkeypatch.setattr("fairtick.deploy.targets.kubernetes._MAX_CONFIG_BYTES", 9_000)
    said = deploy("kubernetes", two_days(tmp_path), tmp_path / "out")
    meter(tmp_path / "volume/data-files/gone.csv")
    script(tmp_path / "bin/kubectl", 'shift 4; exec "$@"')
    (command,) = (line for line in said.splitlines() if "tar -cf" in line)
    subprocess.run(
        ["sh", "-c", command.replace("/ledger/market", shlex.quote(str(tmp_path / "volume")))],
        cwd=tmp_path / "out",
        env={"PATH": f"{tmp_path / 'bin'}:{os.defpath}"},
        check=True,
    )
    assert readings(tmp_path / "volume/market.toml") == readings(tmp_path / "market.toml")


def test_a_running_coordinator_takes_up_new_files(tmp_path):
    def add(folder, day):
        for name, kwh in (("a", 1), ("b", -2)):
            meter(folder / f"day {day}/{name}.csv", day, kwh)

    def settled(days):
        def done():
            return sum(one.status == "final" for one in settlements(ledger)) >= 24 * days

        wait_for(done, f"{days} days of final ticks")

    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    path, out, ledger = market(tmp_path, '"exports/*/*.csv"'), tmp_path / "out", tmp_path / "ledger"
    add(tmp_path / "exports", 1)
    deploy("hosts", path, out)
    with ExitStack() as stack:

        def start(node, command, file, *more):
            key = f"--key={out / node}/fairtick.key"
            return stack.enter_context(background(command, out / node / file, key, *more))

        serve = (f"--out={ledger}", f"--bind={address}")
        coordinator = start("coordinator", "coordinator", "market.toml", *serve)
        for name in "ab":
            dial = (f"--member={name}", f"--coordinator={address}", "--bind=127.0.0.1:0")
            start(f"peer-{name}", "peer", "market.json", *dial)
        settled(1)
        add(tmp_path / "exports", 2)
        deploy("hosts", path, out)
        settled(2)
        add(out / "coordinator/data-files", 3)
        coordinator.send_signal(signal.SIGHUP)
        settled(3)
