"""The image and the Compose project on a real engine: `make test-docker`. Nothing here skips.

BASE_IMAGE names another base, FAIRTICK_WHEELS a folder of wheels for a build with no network,
and COMPOSE the Compose command.
"""

import csv
import json
import os
import re
import secrets
import shlex
import shutil
import socket
import subprocess
from contextlib import ExitStack
from functools import partial
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from tests.deploy.targets.markets import (
    MARKET,
    assert_same_bill,
    call,
    deploy,
    wait_until,
    write_homes,
)
from tests.deploy.targets.test_containers import manifests_of, mounted
from tests.support import ROOT

pytestmark = pytest.mark.docker

NAMES = ["Haus 3", "a$b ${HOME}", "no", "-🏠"]
# Prints the status of a request to this host and path, under each further name.
ASK = """
import http.client, sys
for name in sys.argv[3:]:
    page = http.client.HTTPConnection(sys.argv[1], 8740, timeout=30)
    page.request("GET", sys.argv[2], headers={"Host": f"{name}:8740"})
    print(page.getresponse().status)
"""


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
        self.settings += 'page_hosts = ["status.invalid"]\n'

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

    (network,) = project.inspect("coordinator")["NetworkSettings"]["Networks"].values()
    names = ("coordinator", network["IPAddress"], "status.invalid", "other.invalid")
    ask = ("python3", "-c", ASK, "coordinator", "/metrics", *names)
    assert project.compose("exec", "-T", services[1], *ask).split() == ["200", "200", "200", "421"]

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
    bills, statement = project.fairtick("bills", "/ledger"), ("statement", "/receipts")
    wait_until(
        lambda: ",final,420," in project.compose("exec", "-T", services[2], "fairtick", *statement),
        lambda: project.compose("logs"),
    )
    project.compose("stop")
    assert [project.inspect(name)["State"]["ExitCode"] for name in services] == [0] * len(services)

    # The receipts outlast the containers, and need no coordinator.
    copy = project.folder / "receipts"
    run("docker", "cp", f"{project.inspect(services[2])['Id']}:/receipts", copy)
    assert_same_bill(call("statement", copy)[1], bills, NAMES[1])
    project.compose("down")
    alone = project.compose("run", "--rm", "--no-deps", "-T", services[2], *statement)
    assert_same_bill(alone, bills, NAMES[1])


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


def start_as_pod(manifests, workload, folder, image, network, cleanup):
    """Play the kubelet with Docker. Gives the container's name and the pod's address."""
    name, pod = workload["metadata"]["name"], workload["spec"]["template"]["spec"]
    (container,), running = pod["containers"], f"{network}-{name}"
    arguments = mounted(manifests, workload, folder / name)
    # As in a pod, an idle container holds the address, which is thus known beforehand.
    idle = ("--network", network, "--network-alias", name, "--entrypoint=sleep", image, "infinity")
    holder = run("docker", "run", "--detach", *idle).strip()
    cleanup.callback(run, "docker", "rm", "--force", holder)
    settings = json.loads(run("docker", "inspect", holder))[0]["NetworkSettings"]
    address = settings["Networks"][network]["IPAddress"]
    fields = {"status.podIP": address, "metadata.namespace": "street"}
    values = {
        f"$({v['name']})": fields[v["valueFrom"]["fieldRef"]["fieldPath"]] for v in container["env"]
    }
    expand = partial(re.sub, r"\$\$|\$\(\w+\)", lambda found: values.get(found[0], found[0][1:]))
    flags = ["--read-only", "--cap-drop=ALL", f"--user={pod['securityContext']['runAsUser']}"]
    for mount in container["volumeMounts"]:
        path = mount["mountPath"]
        flags += ["-v", f"{folder / name}{path}:{path}:ro,z" if mount.get("readOnly") else path]
    flags += [f"--name={running}", f"--network=container:{holder}"]
    run("docker", "run", "--detach", *flags, image, *map(expand, arguments))
    cleanup.callback(run, "docker", "rm", "--force", "--volumes", running)
    return running, address


def test_the_containers_of_the_kubernetes_pods_settle_a_market(checkout_image, tmp_path):
    deploy("kubernetes", write_homes(tmp_path, NAMES, ticks=10), tmp_path / "out")
    manifests, network = manifests_of(tmp_path / "out"), unique_tag().replace(":", "-")
    peers = [workload for (kind, _), workload in manifests.items() if kind == "Deployment"]
    workloads = [manifests["StatefulSet", "fairtick-coordinator"], *peers]
    with ExitStack() as cleanup:
        run("docker", "network", "create", "--internal", network)
        cleanup.callback(run, "docker", "network", "rm", network)
        (coordinator, address), (peer, _), *_ = (
            start_as_pod(manifests, workload, tmp_path, checkout_image, network, cleanup)
            for workload in workloads
        )
        statement = ("docker", "exec", peer, "fairtick", "statement", "/receipts")
        wait_until(
            lambda: ",final,10," in run(*statement, check=False),
            lambda: subprocess.getoutput(f"docker logs {coordinator}; docker logs {peer}"),
        )
        assert "10 final" in run("docker", "exec", coordinator, "fairtick", "audit", "/ledger")
        (container,) = peers[0]["spec"]["template"]["spec"]["containers"]
        for probe in ("livenessProbe", "readinessProbe"):
            command = container[probe]["exec"]["command"]
            assert "is connected" in run("docker", "exec", peer, *command)
        names = (
            address,
            "fairtick-coordinator",
            "fairtick-coordinator.street.svc",
            "other.invalid",
        )
        answers = run("docker", "exec", peer, "python3", "-c", ASK, address, "/healthz", *names)
        assert answers.split() == ["200", "200", "200", "421"]


def test_an_installed_package_writes_the_same_build_context_as_a_checkout(checkout_image, tmp_path):
    digests = "cd out/image && find . -type f ! -name pyproject.toml -exec cksum {} +"
    steps = "fairtick init energy m >&2 && fairtick deploy compose m/market.toml --out out >&2"
    installed = run(
        *("docker", "run", "--rm", "--network", "none", "--entrypoint", "sh", checkout_image),
        *("-c", f"{steps} && {digests}"),
    )
    deploy("compose", write_homes(tmp_path), tmp_path / "out")
    assert set(installed.splitlines()) == set(run("sh", "-c", digests, cwd=tmp_path).splitlines())
