"""The image and the Compose project on a real engine: `make test-docker`. Nothing here skips.

BASE_IMAGE names another base, FAIRTICK_WHEELS a folder of wheels for a build with no network,
and COMPOSE the Compose command.
"""

import csv
import json
import os
import secrets
import shlex
import shutil
import socket
import subprocess
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from tests.deploy.targets.markets import MARKET, call, deploy, wait_until, write_homes
from tests.support import ROOT

pytestmark = pytest.mark.docker

NAMES = ["Haus 3", "a$b ${HOME}", "no", "-🏠"]


def run(*command, check=True, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=1_800, **options
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compose_command():
    if "COMPOSE" in os.environ:
        return shlex.split(os.environ["COMPOSE"])
    plugin = subprocess.run(["docker", "compose", "version"], capture_output=True)
    return ["docker-compose"] if plugin.returncode else ["docker", "compose"]


def add_wheels(context):
    if wheels := os.environ.get("FAIRTICK_WHEELS"):
        shutil.copytree(wheels, context / "wheels")


class Project:
    def __init__(self, folder, tag):
        self.folder, self.out, self.tag = folder, folder / "out", tag
        self._command = [*compose_command(), "--project-name", tag.replace(":", "-")]
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.page_port = free.getsockname()[1]
        self.settings = f"[hosts.coordinator]\npage_port = {self.page_port}\n"

    def deploy(self, market):
        deploy("compose", market, self.out, "--pace", "0.05")
        # A tag of the test's own spares any fairtick image that the engine already has.
        services = yaml.safe_load((self.out / "compose.yaml").read_bytes())["services"]
        override = {"services": {name: {"image": self.tag} for name in services}}
        (self.out / "compose.override.yaml").write_text(json.dumps(override))
        return list(services)

    def compose(self, *words, **options):
        return run(*self._command, *words, cwd=self.out, **options)

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self.compose("ps", "-aq", service).strip()))[0]

    def page(self, path):
        url = f"http://127.0.0.1:{self.page_port}{path}"
        with build_opener(ProxyHandler({})).open(url, timeout=30) as answer:
            return answer.read().decode()

    def wait_for(self, condition):
        def holds():
            try:
                return condition(json.loads(self.page("/status.json")))
            except OSError:
                return False

        wait_until(holds, lambda: self.compose("logs"))

    def fairtick(self, *words):
        return self.compose("exec", "-T", "coordinator", "fairtick", *words)


def unique_tag():
    return f"fairtick-test:{secrets.token_hex(4)}"


@pytest.fixture(scope="module")
def checkout_image(tmp_path_factory):
    """Built as from a clone, with the project's own pyproject.toml and .dockerignore."""
    context, tag = tmp_path_factory.mktemp("checkout"), unique_tag()
    for name in ("protocol", "peer", "coordinator", "deploy"):
        shutil.copytree(ROOT / name, context / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".dockerignore"):
        shutil.copy(ROOT / name, context)
    add_wheels(context)
    build = ("--file", "deploy/Dockerfile", "--build-arg", "BASE_IMAGE", "--tag", tag, ".")
    run("docker", "build", *build, cwd=context)
    yield tag
    run("docker", "rmi", tag)


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path, unique_tag())
    yield project
    if (project.out / "compose.yaml").exists():
        project.compose("down", "--volumes")
    run("docker", "rmi", project.tag, check=False)


def test_the_market_survives_its_containers_being_killed(project):
    def write(ticks):
        return project.deploy(write_homes(project.folder, NAMES, project.settings, ticks))

    services = write(ticks=20)
    add_wheels(project.out / "image")
    project.compose("up", "--build", "--detach")
    project.wait_for(lambda status: status["ticks"]["final"] == 20)
    assert all(name in project.page("/") for name in NAMES)
    for service in services:
        assert project.compose("exec", "-T", service, "id", "-u").strip() != "0"
        wait_until(
            lambda service=service: (
                project.inspect(service)["State"]["Health"]["Status"] == "healthy"
            ),
            lambda: project.compose("logs"),
        )

    project.compose("kill", services[2])
    write(ticks=400)
    project.wait_for(lambda status: status["ticks"]["provisional"] >= 5)
    project.wait_for(lambda status: [p["up"] for p in status["peers"]] == [True, False, True, True])
    project.compose("start", services[2])
    project.wait_for(lambda status: status["ticks"]["final"] >= 40)
    project.compose("kill", "coordinator")
    project.compose("start", "coordinator")
    # An end that nobody asked the engine for is made good by the restart policy.
    project.compose("exec", "-T", services[1], "sh", "-c", "kill 1", check=False)
    wait_until(lambda: project.inspect(services[1])["RestartCount"], lambda: "no restart")
    write(ticks=420)
    project.wait_for(lambda status: status["ticks"]["final"] == 420)

    assert "420 final, 0 provisional" in project.fairtick("audit", "/ledger")
    rows = list(csv.DictReader(project.fairtick("export", "/ledger").splitlines()))
    # The export guards a name that a spreadsheet would take for a formula.
    assert [row["member"].removeprefix("'") for row in rows] == NAMES * 420
    # Two homes lack `load` each and two spare 3 − `load`, and a kWh traded gains 0.22.
    loads = (1 + tick % 5 / 8 for tick in range(420))
    assert sum(float(row["payoff"]) for row in rows) == pytest.approx(0.44 * sum(loads))

    backup = "import sqlite3 as s; s.connect('ledger.sqlite').backup(s.connect('copy'))"
    project.compose("exec", "-T", "coordinator", "python3", "-c", backup)
    run("docker", "cp", f"{project.inspect('coordinator')['Id']}:/ledger/copy", project.folder)
    assert "420 final" in call("audit", project.folder / "copy")[1]
    project.compose("stop")
    assert [project.inspect(name)["State"]["ExitCode"] for name in services] == [0] * len(services)


def test_a_live_market_runs_on_the_image_from_a_checkout(project, checkout_image):
    run("docker", "tag", checkout_image, project.tag)
    market = project.folder / "market.toml"
    market.write_text(
        MARKET.replace("homes.csv", "-")
        + f'members = ["a", "b"]\n[data]\nmeter_minutes = 60\n[hosts]\nimage = "{project.tag}"\n'
        + project.settings
    )
    project.deploy(market)
    project.compose("up", "--detach")
    project.wait_for(lambda status: status["running"])
    for hour in (10, 11):
        rows = (
            {"time": f"2026-06-01T{hour}:00:00Z", "member": name, "load_kwh": 1, "pv_kwh": pv_kwh}
            for name, pv_kwh in (("a", 0), ("b", 3))
        )
        lines = "".join(json.dumps(row) + "\n" for row in rows)
        project.compose("exec", "-T", "coordinator", "sh", "-c", "cat >/tmp/feed.pipe", input=lines)
    project.wait_for(lambda status: status["ticks"]["final"] == 2)
    assert json.loads(project.page("/status.json"))["value"] == pytest.approx(0.44)


def test_an_installed_package_writes_the_same_build_context_as_a_checkout(checkout_image, tmp_path):
    digests = "cd out/image && find . -type f ! -name pyproject.toml -exec cksum {} +"
    steps = "fairtick init energy m >&2 && fairtick deploy compose m/market.toml --out out >&2"
    installed = run(
        *("docker", "run", "--rm", "--network", "none", "--entrypoint", "sh", checkout_image),
        *("-c", f"{steps} && {digests}"),
    )
    deploy("compose", write_homes(tmp_path), tmp_path / "out")
    assert set(installed.splitlines()) == set(run("sh", "-c", digests, cwd=tmp_path).splitlines())
