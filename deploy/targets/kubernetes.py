"""Kubernetes manifests: a StatefulSet for the coordinator, and a Deployment for each peer."""

import base64
import hashlib
import re
import shlex
from pathlib import Path
from typing import Any

from ...protocol.errors import InputError
from . import image
from .data_copy import DATA_FOLDER
from .deployment import Deployment, Node
from .hosts_section import COORDINATOR_PORT, PAGE_PORT, PEER_PORT
from .market_copy import MARKET_FILE
from .output import KEY_FILE, Content, Output
from .yaml_text import to_yaml

Manifest = dict[str, Any]

MANIFESTS = "manifests"
# A ConfigMap holds 1 MiB, and its object needs some room besides.
_MAX_CONFIG_BYTES = 900_000
# What naming a file adds to the ConfigMap and to the pod, beside the name itself.
_ENTRY_BYTES = 200
_KEY_MOUNT = "/key"
_KEY_PATH = f"{_KEY_MOUNT}/{KEY_FILE}"
_MARKET_ON_VOLUME = f"{image.LEDGER_MOUNT}/market"


def add_files(deployment: Deployment, output: Output) -> list[str]:
    """Give the paragraphs that tell the operator what to do next."""
    name = _name(deployment, deployment.coordinator)
    address = f"{name}:{COORDINATOR_PORT}"
    deployment.add_folders(output, address)
    if deployment.hosts.image is None:
        image.add_context(output)
    public = deployment.public_files(address)
    if not _fits(public):
        raise InputError(
            f"{deployment.market.path}: the market's description and code are over "
            f"{_MAX_CONFIG_BYTES:,} bytes, which is too much for a ConfigMap"
        )
    shared = _config_map(deployment, f"{deployment.hosts.name}-description", public)
    output.add(f"{MANIFESTS}/description.yaml", to_yaml(shared))
    files = {**deployment.code, **deployment.private_files}
    output.add(f"{MANIFESTS}/coordinator.yaml", to_yaml(*_coordinator(deployment, files)), 0o600)
    # A peer reads these files once, so a change in them must replace its pod.
    edition = hashlib.sha256(to_yaml(shared).encode()).hexdigest()[:16]
    for peer in deployment.peers:
        manifests = _peer(deployment, peer, _config_volume(shared, public), edition)
        output.add(f"{MANIFESTS}/{peer.slug}.yaml", to_yaml(*manifests))
    for node in deployment.nodes:
        if node.keys:
            secret = _object("v1", "Secret", deployment, node)
            secret["stringData"] = {KEY_FILE: node.keys.file_text()}
            output.add(f"{MANIFESTS}/{node.slug}.secret.yaml", to_yaml(secret), 0o600)
    return _advice(deployment, output, files)


def _coordinator(deployment: Deployment, files: dict[str, Content]) -> list[Manifest]:
    node = deployment.coordinator
    name, labels = _name(deployment, node), _labels(deployment, node)
    page = {"httpGet": {"path": "/healthz", "port": "page"}, "timeoutSeconds": 10}
    pod = _pod(deployment, node, alive=page, ready=page, cpu="100m", memory="256Mi")
    container = pod["spec"]["containers"][0]
    ports = {"market": COORDINATOR_PORT, "page": PAGE_PORT}
    container["ports"] = [{"name": key, "containerPort": port} for key, port in ports.items()]
    container["volumeMounts"].append({"name": "ledger", "mountPath": image.LEDGER_MOUNT})
    container["env"] = [_from_pod("POD_NAMESPACE", "metadata.namespace")]
    page_hosts = (*_service_names(name), *deployment.hosts.page_hosts)
    steps, manifests = [image.OPEN_FEED] if deployment.live else [], []
    if _fits(files):
        manifests.append(_config_map(deployment, name, files))
        _mount_market(pod, _config_volume(manifests[0], files))
        container["args"] = image.coordinator_arguments(_KEY_PATH, page_hosts)
    else:
        wait = f"until [ -s {_MARKET_ON_VOLUME}/{MARKET_FILE} ]; do sleep 2; done"
        steps += [f"mkdir -p {_MARKET_ON_VOLUME}", "echo Waiting for the market files", wait]
        container["args"] = image.coordinator_arguments(_KEY_PATH, page_hosts, _MARKET_ON_VOLUME)
    if steps:
        container["command"] = image.entrypoint_after(*steps)

    service = _object("v1", "Service", deployment, node)
    service["spec"] = {
        "clusterIP": "None",
        # Peers retry by themselves, and would only be slowed by a cached "no such name".
        "publishNotReadyAddresses": True,
        "selector": labels,
        "ports": [{"name": key, "port": port} for key, port in ports.items()],
    }
    workload = _object("apps/v1", "StatefulSet", deployment, node)
    workload["spec"] = {
        "serviceName": name,
        "replicas": 1,
        "selector": {"matchLabels": labels},
        "template": pod,
        "volumeClaimTemplates": [{"metadata": {"name": "ledger"}, "spec": _claim("10Gi")}],
    }
    return [*manifests, service, workload]


def _service_names(name: str) -> list[str]:
    """Without NAME.NAMESPACE, which anyone could register if the namespace is `dev` or `app`."""
    in_full = f"{name}.$(POD_NAMESPACE).svc"
    return [name, in_full, f"{in_full}.cluster.local"]


def _peer(
    deployment: Deployment, peer: Node, market_volume: Manifest, edition: str
) -> list[Manifest]:
    def probe(*flags: str) -> Manifest:
        command = ["fairtick", "status", *flags, image.STATUS_PATH]
        return {"exec": {"command": command}, "timeoutSeconds": 15}

    pod = _pod(deployment, peer, alive=probe("--alive"), ready=probe(), cpu="50m", memory="128Mi")
    pod["metadata"]["annotations"]["fairtick/description"] = edition
    receipts = _object("v1", "PersistentVolumeClaim", deployment, peer) | {"spec": _claim("1Gi")}
    claimed = {"claimName": _name(deployment, peer)}
    pod["spec"]["volumes"].append({"name": "receipts", "persistentVolumeClaim": claimed})
    mount = {"name": "receipts", "mountPath": image.RECEIPTS_MOUNT}
    pod["spec"]["containers"][0]["volumeMounts"].append(mount)
    _mount_market(pod, market_volume)
    arguments = image.peer_arguments(peer, _KEY_PATH, _name(deployment, deployment.coordinator))
    pod["spec"]["containers"][0] |= {
        # Brackets suit an address of either family.
        "args": [*arguments, f"--advertise=[$(POD_IP)]:{PEER_PORT}"],
        "env": [_from_pod("POD_IP", "status.podIP")],
        "ports": [{"name": "peer", "containerPort": PEER_PORT}],
    }
    workload = _object("apps/v1", "Deployment", deployment, peer)
    workload["spec"] = {
        "replicas": 1,
        # Two pods with one key would take turns at being the member.
        "strategy": {"type": "Recreate"},
        "selector": {"matchLabels": _labels(deployment, peer)},
        "template": pod,
    }
    return [receipts, workload]


def _claim(size: str) -> Manifest:
    return {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": size}}}


def _from_pod(variable: str, field: str) -> Manifest:
    return {"name": variable, "valueFrom": {"fieldRef": {"fieldPath": field}}}


def _pod(
    deployment: Deployment, node: Node, *, alive: Manifest, ready: Manifest, cpu: str, memory: str
) -> Manifest:
    container = {
        "name": "fairtick",
        "image": image.image_name(deployment),
        "resources": {"requests": {"cpu": cpu, "memory": memory}},
        # A large data file is slow to read, and a large game slow to solve. Neither is a hang.
        "startupProbe": alive | {"periodSeconds": 10, "failureThreshold": 180},
        "livenessProbe": alive | {"periodSeconds": 60, "failureThreshold": 10},
        "readinessProbe": ready | {"periodSeconds": 20},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [
            {"name": "key", "mountPath": _KEY_MOUNT, "readOnly": True},
            {"name": "tmp", "mountPath": "/tmp"},
        ],
    }
    return {
        "metadata": {
            "labels": _labels(deployment, node),
            "annotations": {"fairtick/public-key": node.public_key},
        },
        "spec": {
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "securityContext": {
                "runAsNonRoot": True,
                "runAsUser": image.USER,
                "runAsGroup": image.USER,
                "fsGroup": image.USER,
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [container],
            "volumes": [
                {
                    "name": "key",
                    "secret": {"secretName": _name(deployment, node), "defaultMode": 0o440},
                },
                {"name": "tmp", "emptyDir": {}},
            ],
        },
    }


def _mount_market(pod: Manifest, volume: Manifest) -> None:
    pod["spec"]["volumes"].append(volume)
    mount = {"name": "market", "mountPath": image.MARKET_MOUNT, "readOnly": True}
    pod["spec"]["containers"][0]["volumeMounts"].append(mount)


def _fits(files: dict[str, Content]) -> bool:
    sizes = (c.stat().st_size if isinstance(c, Path) else len(c) for c in files.values())
    return (
        sum(sizes) + sum(_ENTRY_BYTES + len(name.encode()) for name in files) <= _MAX_CONFIG_BYTES
    )


def _config_map(deployment: Deployment, name: str, files: dict[str, Content]) -> Manifest:
    metadata = {"name": name, "labels": _labels(deployment)}
    manifest: Manifest = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata}
    for path, source in files.items():
        content = source.read_bytes() if isinstance(source, Path) else source
        if re.fullmatch(rb"[\n -~]*", content):
            part, text = "data", content.decode()
        else:
            part, text = "binaryData", base64.b64encode(content).decode()
        manifest.setdefault(part, {})[_config_key(path)] = text
    return manifest


def _config_volume(config_map: Manifest, files: dict[str, Content]) -> Manifest:
    items = [{"key": _config_key(path), "path": path} for path in files]
    return {"name": "market", "configMap": {"name": config_map["metadata"]["name"], "items": items}}


def _config_key(path: str) -> str:
    """A key cannot hold a slash, nor most other characters."""
    if re.fullmatch(r"\w[\w.]{0,200}", path, re.ASCII):
        return path
    return f"file-{hashlib.sha256(path.encode()).hexdigest()[:16]}"


def _object(version: str, kind: str, deployment: Deployment, node: Node) -> Manifest:
    metadata = {"name": _name(deployment, node), "labels": _labels(deployment, node)}
    return {"apiVersion": version, "kind": kind, "metadata": metadata}


def _name(deployment: Deployment, node: Node) -> str:
    return f"{deployment.hosts.name}-{node.slug}"


def _labels(deployment: Deployment, node: Node | None = None) -> dict[str, str]:
    labels = {"name": "fairtick", "instance": deployment.hosts.name}
    labels |= {"component": node.slug} if node else {}
    return {f"app.kubernetes.io/{key}": value for key, value in labels.items()}


def _send_command(pod: str, files: dict[str, Content]) -> str:
    names = (DATA_FOLDER if name.startswith(f"{DATA_FOLDER}/") else name for name in files)
    sent = dict.fromkeys(names)
    unpack = f"tar -xmf - -C {_MARKET_ON_VOLUME}"
    if DATA_FOLDER in sent:
        # The old files go, but only once all the new ones have arrived.
        script = (
            f"cd {_MARKET_ON_VOLUME} && cat >.sent && tar -tf .sent ./{MARKET_FILE} && "
            f"rm -rf {DATA_FOLDER} && tar -xmf .sent && rm .sent"
        )
        unpack = shlex.join(["sh", "-c", script])
    pack = shlex.join(["tar", "-cf", "-", "-C", "coordinator", *(f"./{name}" for name in sent)])
    return f"{pack} | kubectl exec -i {pod} -- {unpack}"


def _advice(deployment: Deployment, output: Output, files: dict[str, Content]) -> list[str]:
    pod = f"{_name(deployment, deployment.coordinator)}-0"
    steps = [
        f"cd {shlex.quote(str(output.directory))}",
        f"kubectl apply --server-side -f {MANIFESTS}",
    ]
    advice = []
    if deployment.hosts.image is None:
        advice.append(
            f"The cluster needs the image {image.image_name(deployment)}. Build it from the folder "
            f"{output.directory / image.CONTEXT} and load it there, or push it to your registry "
            'and name it in the market file: [hosts] image = "…".'
        )
    if not _fits(files):
        advice.append("The data is too large for a ConfigMap, so it goes to the ledger's volume.")
        steps.append(_send_command(pod, files))
    steps.append(f"kubectl port-forward {pod} {deployment.hosts.page_port}:{PAGE_PORT}")
    advice.append("\n".join(f"  {step}" for step in steps))
    advice.append(
        "Each peer keeps its receipts in a volume. For a member's bill from them:\n\n"
        f"  kubectl exec deploy/{_name(deployment, deployment.peers[0])} -- "
        f"fairtick statement {image.RECEIPTS_MOUNT}"
    )
    if own := [_name(deployment, peer) for peer in deployment.peers if peer.keys is None]:
        advice.append(
            "These members keep their own key, and each pod waits for its Secret:\n\n"
            + "\n".join(f"  kubectl create secret generic {n} --from-file={KEY_FILE}" for n in own)
        )
    if deployment.live:
        advice.append(
            "Send the live feed with:\n\n"
            f"  … | kubectl exec -i {pod} -- sh -c 'cat > {image.FEED_PATH}'"
        )
    return advice
