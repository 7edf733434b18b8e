"""The manifests on a real API server, whose controllers make the pods. No kubelet runs them."""

import base64
import secrets

import pytest

from fairtick.deploy.synthetic import write_market
from tests.deploy.targets.control_plane import control_plane
from tests.deploy.targets.markets import ODD_NAMES, deploy, wait_until, write_homes
from tests.deploy.targets.test_containers import live_market, member_in

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    with control_plane(tmp_path_factory.mktemp("plane")) as plane:
        yield plane


class Namespace:
    """It admits only pods that meet the strictest Pod Security Standard."""

    def __init__(self, plane, out):
        self.plane, self.out, self.name = plane, out, f"market-{secrets.token_hex(4)}"
        plane.kubectl("create", "namespace", self.name)
        strictest = (f"pod-security.kubernetes.io/{how}=restricted" for how in ("enforce", "warn"))
        plane.kubectl("label", "namespace", self.name, *strictest)

    def apply(self, market):
        deploy("kubernetes", market, self.out)
        strictly = ("--validate=strict", "--warnings-as-errors", f"--namespace={self.name}")
        self.plane.kubectl("apply", "--server-side", "-f", self.out / "manifests", *strictly)

    def items(self, kind):
        return self.plane.items(kind, self.name)

    def wait_for_pods(self, number, other_than=()):
        def events():
            return self.plane.kubectl("get", "events", "--namespace", self.name)

        wait_until(lambda: len(self.items("pods").keys() - set(other_than)) == number, events)
        return self.items("pods")


@pytest.fixture
def namespace(plane, tmp_path):
    return Namespace(plane, tmp_path / "out")


def test_every_node_gets_a_pod_with_its_own_key_and_volume(namespace, tmp_path):
    namespace.apply(write_homes(tmp_path, ODD_NAMES))
    pods = namespace.wait_for_pods(1 + len(ODD_NAMES))
    keys, claims, members = namespace.items("secrets"), namespace.items("pvc"), []
    for pod in pods.values():
        slug = pod["metadata"]["labels"]["app.kubernetes.io/component"]
        volumes = {volume["name"]: volume for volume in pod["spec"]["volumes"]}
        key = keys[volumes["key"]["secret"]["secretName"]]["data"]["fairtick.key"]
        assert base64.b64decode(key) == (namespace.out / slug / "fairtick.key").read_bytes()
        lasting = volumes["ledger" if slug == "coordinator" else "receipts"]
        del claims[lasting["persistentVolumeClaim"]["claimName"]]
        if slug != "coordinator":
            members.append(member_in(pod["spec"]["containers"][0]["args"]))
    assert (sorted(members), claims) == (sorted(ODD_NAMES), {})


def test_a_live_market_and_one_too_large_for_a_config_map_are_admitted(namespace, tmp_path):
    namespace.apply(live_market(tmp_path))
    pods = namespace.wait_for_pods(3)
    namespace.out = tmp_path / "large"
    namespace.apply(write_homes(tmp_path, [letter * 200 for letter in "abcdef"], ticks=700))
    assert "fairtick-coordinator-0" in namespace.wait_for_pods(7, other_than=pods)


def test_new_data_replaces_no_pod_and_new_code_replaces_the_peers_but_not_their_volumes(
    namespace, tmp_path
):
    def identities(kind):
        return {name: item["metadata"]["uid"] for name, item in namespace.items(kind).items()}

    def generations():
        return [item["metadata"]["generation"] for item in namespace.items("deploy,sts").values()]

    namespace.apply(write_market("custom", tmp_path / "market", members=2))
    pods, claims = namespace.wait_for_pods(3), identities("pvc")
    (data,) = tmp_path.glob("market/*.csv")
    data.write_text("".join(data.read_text().splitlines(keepends=True)[:-2]))
    namespace.apply(tmp_path / "market/market.toml")
    assert generations() == [1, 1, 1]

    with (tmp_path / "market/game.py").open("a") as game:
        game.write("# A new edition.\n")
    namespace.apply(tmp_path / "market/market.toml")
    assert len(namespace.wait_for_pods(2, other_than=pods)) == 3
    assert identities("pvc") == claims
