"""A real Kubernetes control plane on loopback, from programs on PATH. It has no node."""

import json
import secrets
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from tests.deploy.targets.markets import wait_until


class ControlPlane:
    def __init__(self, folder, cleanup):
        self.folder, self.config, self._cleanup = folder, folder / "kubeconfig", cleanup

    def start(self, program, *flags):
        with (self.folder / f"{program}.log").open("w") as log:
            process = subprocess.Popen([program, *flags], cwd=self.folder, stdout=log, stderr=log)
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)

    def logs(self):
        return "\n".join(log.read_text()[-3_000:] for log in self.folder.glob("*.log"))

    def kubectl(self, *words, check=True):
        own = [f"--kubeconfig={self.config}", f"--cache-dir={self.folder / 'cache'}"]
        done = subprocess.run(
            ["kubectl", *own, *map(str, words)], capture_output=True, text=True, timeout=300
        )
        assert not check or done.returncode == 0, done.stderr
        return done.stdout

    def items(self, kind, namespace):
        listed = json.loads(self.kubectl("get", kind, "--namespace", namespace, "--output=json"))
        return {item["metadata"]["name"]: item for item in listed["items"]}


@contextmanager
def control_plane(folder):
    for program in ("etcd", "kube-apiserver", "kube-controller-manager", "kubectl"):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    with ExitStack() as held:
        free = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        store, store_peers, api = (listener.getsockname()[1] for listener in free)
    with ExitStack() as cleanup:
        plane = ControlPlane(folder, cleanup)
        _write_access(plane, api)
        plane.start(
            "etcd",
            f"--listen-client-urls=http://127.0.0.1:{store}",
            f"--advertise-client-urls=http://127.0.0.1:{store}",
            f"--listen-peer-urls=http://127.0.0.1:{store_peers}",
        )
        plane.start(
            "kube-apiserver",
            *(
                f"--etcd-servers=http://127.0.0.1:{store}",
                "--service-cluster-ip-range=10.78.0.0/24",
            ),
            *("--bind-address=127.0.0.1", f"--secure-port={api}", "--cert-dir=."),
            *("--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none"),
            *("--token-auth-file=tokens.csv", "--authorization-mode=RBAC"),
            *("--service-account-issuer=test", "--service-account-key-file=accounts.key"),
            "--service-account-signing-key-file=accounts.key",
        )
        wait_until(lambda: plane.kubectl("get", "--raw=/readyz", check=False) == "ok", plane.logs)
        plane.start(
            "kube-controller-manager",
            *(f"--kubeconfig={plane.config}", "--leader-elect=false", "--secure-port=0"),
            f"--flex-volume-plugin-dir={folder / 'plugins'}",
        )
        yield plane


def _write_access(plane, port):
    key, token = rsa.generate_private_key(65_537, 2_048), secrets.token_hex()
    (plane.folder / "accounts.key").write_bytes(
        key.private_bytes(Encoding.PEM, PrivateFormat.TraditionalOpenSSL, NoEncryption())
    )
    (plane.folder / "tokens.csv").write_text(f"{token},test,test,system:masters\n")
    server = {"server": f"https://127.0.0.1:{port}", "certificate-authority": "apiserver.crt"}
    config = {
        "clusters": [{"name": "test", "cluster": server}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    plane.config.write_text(json.dumps({"apiVersion": "v1", "kind": "Config", **config}))
