"""Machines made of network namespaces on a bridge, each with an sshd and a home of its own.

The bridge and the operator are in a namespace too, so this machine's own network is untouched.
"""

import os
import secrets
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import pytest

from tests.deploy.targets.markets import wait_until

OPERATOR = 254
# The sshd sees its own home, and neither the others' nor the operator's folder.
BOOT = """
set -e
mount -t tmpfs tmpfs /run && mkdir /run/sshd
mount --bind "$1/homes/$2" "$1/home"
mount -t tmpfs tmpfs "$1/homes"
mount -t tmpfs tmpfs "$1/operator"
exec "$3" -D -e -f "$1/sshd_config"
"""
SSHD_CONFIG = """\
HostKey {root}/host_key
AuthorizedKeysFile {root}/login_key.pub
SetEnv HOME={root}/home
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication no
"""
SSH_CONFIG = """\
IdentityFile {root}/login_key
IdentitiesOnly yes
IdentityAgent none
UserKnownHostsFile {root}/known_hosts
BatchMode yes
"""


def address(number):
    return f"10.77.0.{number}"


def sh(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, text=True, **options)


class Machines:
    def __init__(self, root):
        self.root = root
        self._prefix = f"fairtick-{secrets.token_hex(4)}"

    def namespace(self, number):
        return f"{self._prefix}-{number}"

    def inside(self, number, *command):
        return ["ip", "netns", "exec", self.namespace(number), *map(str, command)]

    def home(self, number):
        return self.root / "homes" / str(number)

    def as_operator(self, *command):
        environment = os.environ | {"FAIRTICK_SSH": f"ssh -F {self.root}/ssh_config"}
        return subprocess.run(
            self.inside(OPERATOR, *command),
            env=environment,
            capture_output=True,
            text=True,
            timeout=400,
        )

    def drop_incoming(self, number, table, rule):
        chain = f"chain input {{ type filter hook input priority 0; {rule} drop; }}"
        sh(*self.inside(number, "nft", "-f", "-"), input=f"table inet {table} {{\n{chain}\n}}\n")

    @contextmanager
    def partition(self, one_side, other_side):
        for here, there in ((one_side, other_side), (other_side, one_side)):
            for number in here:
                self.drop_incoming(
                    number, "cut", f"ip saddr {{ {', '.join(map(address, there))} }}"
                )
        yield
        for number in (*one_side, *other_side):
            sh(*self.inside(number, "nft", "delete", "table", "inet", "cut"))

    def processes(self, number):
        listed = sh("ip", "netns", "pids", self.namespace(number), capture_output=True)
        return [int(pid) for pid in listed.stdout.split()]


@contextmanager
def machines(root, numbers):
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    for program in ("ip", "nft", "ssh", "sshd", "ssh-keygen", "mount", "ps"):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    made = Machines(root)
    with ExitStack() as cleanup:
        _wire(made, numbers, cleanup)
        _boot(made, numbers, cleanup)
        yield made


def _wire(made, numbers, cleanup):
    switch = made.namespace(OPERATOR)
    for number in (OPERATOR, *numbers):
        name = made.namespace(number)
        added = subprocess.run(["ip", "netns", "add", name], capture_output=True, text=True)
        if added.returncode:
            pytest.skip(f"network namespaces cannot be made here: {added.stderr.strip()}")
        cleanup.callback(_remove, made, number)
        if number == OPERATOR:
            sh("ip", "-n", switch, "link", "add", "eth0", "type", "bridge")
        else:
            pair = ("type", "veth", "peer", "name", "eth0", "netns", name)
            sh("ip", "-n", switch, "link", "add", f"port{number}", *pair)
            sh("ip", "-n", switch, "link", "set", f"port{number}", "master", "eth0", "up")
        sh("ip", "-n", name, "address", "add", f"{address(number)}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            sh("ip", "-n", name, "link", "set", device, "up")


def _boot(made, numbers, cleanup):
    root = made.root
    for key in ("host_key", "login_key"):
        sh("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", root / key)
    (root / "known_hosts").write_text(f"* {(root / 'host_key.pub').read_text()}")
    (root / "sshd_config").write_text(SSHD_CONFIG.format(root=root))
    (root / "ssh_config").write_text(SSH_CONFIG.format(root=root))
    for folder in (root / "home", root / "operator", *map(made.home, numbers)):
        folder.mkdir(parents=True, exist_ok=True)
    for number in numbers:
        log = root / f"sshd{number}.log"
        with log.open("w") as file:
            boot = ("sh", "-c", BOOT, "sh", root, number, shutil.which("sshd"))
            sshd = subprocess.Popen(made.inside(number, *boot), stdout=file, stderr=file)
        cleanup.callback(sshd.wait)
        cleanup.callback(sshd.terminate)
        wait_until(lambda log=log: "Server listening" in log.read_text(), log.read_text, 60)


def _remove(made, number):
    for pid in made.processes(number):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    sh("ip", "netns", "delete", made.namespace(number))
