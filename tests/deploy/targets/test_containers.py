"""The Compose file and the manifests, against their published schemas and against each other."""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import kubernetes_validate
import pytest
import yaml

from fairtick.coordinator.market.opening import open_market
from fairtick.deploy.synthetic import write_market
from fairtick.protocol.wire.keys import KeyPair
from tests.deploy.targets.markets import (
    MARKET,
    ODD_NAMES,
    deploy,
    files_in,
    folders_by_member,
    listed_keys,
    refusal,
    write_homes,
)
from tests.support import ROOT

OWN = KeyPair.from_secret("11" * 32)
KUBERNETES_RELEASE = "1.34"


def member_in(arguments):
    """As Compose and Kubernetes read it: $$ is a dollar, and any other starts a variable."""
    (word,) = (word for word in arguments if word.startswith("--member="))
    return re.sub(r"\$\$|\$", lambda found: found[0][1:] or "<variable>", word[len("--member=") :])


def live_market(folder):
    (folder / "live.toml").write_text(
        MARKET.replace("homes.csv", "-")
        + f'members = ["a", "b"]\n[keys]\nb = "{OWN.public}"\n'
        + '[hosts]\nname = "no"\nimage = "example.org/fairtick:1"\n'
        + '[hosts.coordinator]\naddress = "market.example.org:17400"\npage_port = 9000'
        + '\npage_hosts = ["status.example.org"]'
    )
    return folder / "live.toml"


@pytest.fixture(scope="module")
def projects(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compose")
    deploy("compose", write_homes(folder, ODD_NAMES), folder / "odd")
    deploy("compose", live_market(folder), folder / "live")
    return folder / "odd", folder / "live"


def services_of(project):
    return yaml.safe_load((project / "compose.yaml").read_text(encoding="utf-8"))["services"]


def test_compose_files_fit_the_published_schema(projects):
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    files = [project / "compose.yaml" for project in projects]
    checked = subprocess.run([*check, *files], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


def test_compose_itself_reads_the_files(projects):
    if not shutil.which("docker-compose"):
        pytest.skip("docker-compose is not installed")
    for project in projects:
        read = subprocess.run(["docker-compose", "config"], cwd=project, capture_output=True)
        assert (read.returncode, read.stderr) == (0, b"")


def test_each_container_mounts_its_own_folder_and_can_read_its_key(projects):
    services, folders = services_of(projects[0]), folders_by_member(projects[0])
    assert len(services) == len(ODD_NAMES) + 1
    for slug, service in services.items():
        sources = [volume.partition(":")[0] for volume in service["volumes"]]
        assert sources == [f"./{slug}", "ledger" if slug == "coordinator" else f"receipts-{slug}"]
        assert slug == "coordinator" or folders[member_in(service["command"])].name == slug
        user = int(re.search(r"\d+", service["user"])[0])
        assert user != 0
        folder = projects[0] / slug
        assert {path.stat().st_uid for path in (folder, *folder.iterdir())} == {user}
    assert services["coordinator"]["ports"] == ["127.0.0.1:8740:8740"]


def values_of(flag, arguments):
    return [word.removeprefix(f"{flag}=") for word in arguments if word.startswith(f"{flag}=")]


def test_each_peers_receipts_go_to_a_volume_that_no_other_market_or_peer_has(projects):
    names = []
    for project in projects:
        written = yaml.safe_load((project / "compose.yaml").read_bytes())
        del written["services"]["coordinator"]
        for service in written["services"].values():
            volume, folder = service["volumes"][-1].split(":")
            assert values_of("--receipts", service["command"]) == [folder]
            names.append(written["volumes"][volume]["name"])
    assert len(set(names)) == len(ODD_NAMES) + 2


def test_the_page_is_told_its_names_in_every_container(projects, tmp_path):
    odd, live = (
        values_of("--page-host", services_of(p)["coordinator"]["command"]) for p in projects
    )
    assert (odd, live) == (["coordinator"], ["coordinator", "status.example.org"])
    deploy("kubernetes", live_market(tmp_path), tmp_path / "out")
    pod = manifests_of(tmp_path / "out")["StatefulSet", "no-coordinator"]["spec"]["template"]
    names = values_of("--page-host", pod["spec"]["containers"][0]["args"])
    assert (names[0], names[-1]) == ("no-coordinator", "status.example.org")


@pytest.mark.parametrize("name", ["status.example.org:80", "*", "$(POD_IP)", "http://a"])
def test_a_page_host_must_be_a_name(name, tmp_path):
    market = write_homes(tmp_path, more=f'[hosts.coordinator]\npage_hosts = ["{name}"]')
    assert "page_hosts must be names like" in refusal("compose", market, tmp_path / "out")


def test_a_member_with_its_own_key_dials_in_until_the_key_is_put_in_its_folder(tmp_path):
    out = tmp_path / "out"
    deploy("compose", live_market(tmp_path), out)
    assert services_of(out)["peer-b"]["profiles"]
    assert services_of(out)["coordinator"]["ports"] == ["127.0.0.1:9000:8740", "17400:7400"]
    description = json.loads((out / "peer-b/market.json").read_text())
    assert description["coordinator_address"] == "market.example.org:17400"
    OWN.save(out / "peer-b/fairtick.key")
    deploy("compose", live_market(tmp_path), out)
    assert "profiles" not in services_of(out)["peer-b"]


def test_the_build_context_holds_the_whole_package_and_its_needs(projects):
    context = projects[0] / "image"
    ours, theirs = (tomllib.loads((f / "pyproject.toml").read_text()) for f in (context, ROOT))
    assert ours["project"]["scripts"] == theirs["project"]["scripts"]
    assert any(need.startswith("pyzmq") for need in ours["project"]["dependencies"])
    assert not any(need.startswith("pytest") for need in ours["project"]["dependencies"])
    for pattern in ("*.py", *theirs["tool"]["setuptools"]["package-data"]["*"]):
        for top in theirs["tool"]["setuptools"]["package-dir"].values():
            for path in (ROOT / top).rglob(pattern):
                assert (context / path.relative_to(ROOT)).exists()


def manifests_of(out):
    """Every object by its kind and name, each checked against its schema."""
    found = {}
    for path in sorted((out / "manifests").iterdir()):
        for manifest in yaml.safe_load_all(path.read_text(encoding="utf-8")):
            key = (manifest["kind"], manifest["metadata"]["name"])
            assert key not in found
            assert re.fullmatch(r"[a-z][a-z0-9-]{0,61}[a-z0-9]", key[1])
            found[key] = manifest
    return found


def mounted(manifests, workload, root):
    """Lay out a pod's Secrets and ConfigMaps under `root` as the kubelet would."""
    pod = workload["spec"]["template"]["spec"]
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    for mount in pod["containers"][0]["volumeMounts"]:
        volume, files = volumes.get(mount["name"], {}), {}
        if secret := volume.get("secret"):
            texts = manifests["Secret", secret["secretName"]]["stringData"]
            files = {name: text.encode() for name, text in texts.items()}
        if claim := volume.get("persistentVolumeClaim"):
            assert ("PersistentVolumeClaim", claim["claimName"]) in manifests
            assert values_of("--receipts", pod["containers"][0]["args"]) == [mount["mountPath"]]
        if config := volume.get("configMap"):
            source = manifests["ConfigMap", config["name"]]
            held = {key: text.encode() for key, text in source.get("data", {}).items()}
            held |= {k: base64.b64decode(v) for k, v in source.get("binaryData", {}).items()}
            assert all(re.fullmatch(r"[\w.-]+", key, re.ASCII) for key in held)
            files = {item["path"]: held[item["key"]] for item in config["items"]}
        for name, content in files.items():
            path = root / mount["mountPath"][1:] / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    return pod["containers"][0]["args"]


def key_of(arguments, root):
    (path,) = (word.removeprefix("--key=/") for word in arguments if word.startswith("--key="))
    return KeyPair.load(root / path).public


def assert_valid(manifests):
    for manifest in manifests.values():
        kubernetes_validate.validate(manifest, KUBERNETES_RELEASE, strict=True)


def test_each_pod_finds_its_own_name_key_and_files(tmp_path):
    out = tmp_path / "out"
    deploy("kubernetes", write_homes(tmp_path, ODD_NAMES), out)
    manifests, keys = manifests_of(out), {}
    for (kind, name), workload in manifests.items():
        if kind == "Deployment":
            arguments = mounted(manifests, workload, tmp_path / name)
            assert files_in(tmp_path / name).keys() == {"key/fairtick.key", arguments[1][1:]}
            assert "--coordinator=fairtick-coordinator:7400" in arguments
            keys[member_in(arguments)] = key_of(arguments, tmp_path / name)
    assert keys == listed_keys(out)
    coordinator = manifests["StatefulSet", "fairtick-coordinator"]
    arguments = mounted(manifests, coordinator, tmp_path / "pod")
    assert open_market(tmp_path / "pod" / arguments[1][1:]).feed.members == tuple(ODD_NAMES)
    selector = manifests["Service", "fairtick-coordinator"]["spec"]["selector"]
    assert selector == coordinator["spec"]["template"]["metadata"]["labels"]


def test_manifests_fit_the_published_schemas(tmp_path):
    custom = write_market("custom", tmp_path / "custom", members=1)
    (custom.parent / "game.py").rename(custom.parent / "spiel_ä.py")
    custom.write_text(custom.read_text().replace('"game:', '"spiel_ä:'), encoding="utf-8")
    for number, market in enumerate((live_market(tmp_path), custom)):
        deploy("kubernetes", market, tmp_path / str(number))
        assert_valid(manifests := manifests_of(tmp_path / str(number)))
    mounted(manifests, manifests["StatefulSet", "fairtick-coordinator"], tmp_path / "pod")
    assert len(open_market(tmp_path / "pod/market/market.toml").feed) == 24

    manifests["StatefulSet", "fairtick-coordinator"]["spec"]["replcas"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        assert_valid(manifests)


def test_data_too_large_for_a_config_map_goes_by_the_printed_command(tmp_path):
    names, out = [letter * 200 for letter in "abcdef"], tmp_path / "out"
    said = deploy("kubernetes", write_homes(tmp_path, names, ticks=700), out)
    assert max(path.stat().st_size for path in out.glob("manifests/*")) < 20_000
    coordinator = manifests_of(out)["StatefulSet", "fairtick-coordinator"]
    assert_valid({"coordinator": coordinator})

    # Play the pod, with a folder in place of its volume and a program that prints its arguments.
    def local(text):
        return text.replace("/ledger", str(tmp_path / "volume")).replace("$$", "$")

    (tmp_path / "fairtick").symlink_to(shutil.which("echo"))
    container = coordinator["spec"]["template"]["spec"]["containers"][0]
    with subprocess.Popen(
        [local(word) for word in (*container["command"], *container["args"])],
        env={"PATH": f"{tmp_path}:{os.defpath}"},
        stdout=subprocess.PIPE,
        text=True,
    ) as pod:
        try:
            assert "Waiting" in pod.stdout.readline()
            send = re.sub("kubectl exec .*? -- ", "", re.search("tar -cf .*", said)[0])
            subprocess.run(local(send), shell=True, cwd=out, check=True)
            market = pod.stdout.readline().split()[1]
        finally:
            pod.kill()
    assert len(open_market(market).feed) == 700
    assert not list((tmp_path / "volume").rglob("*.key"))
