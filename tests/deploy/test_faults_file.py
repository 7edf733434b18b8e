import random
from itertools import groupby

import pytest

from fairtick.deploy.faults import LinkQuality
from fairtick.deploy.faults.links import FaultyLinks
from fairtick.deploy.faults.plan_file import read_faults
from fairtick.protocol import InputError
from fairtick.protocol.wire.messages import COORDINATOR

MEMBERS = ("a", "b", "c")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "faults.toml").write_text(text, encoding)
        return read_faults(tmp_path / "faults.toml", MEMBERS)

    return read


def blocked(faults):
    faulty_links = FaultyLinks((), random.Random(0))
    faulty_links.blockages = faults.outages[0].blockages
    nodes = {"a": "a", "b": "b", "c": "c", COORDINATOR: "0"}
    pairs = ((x, y) for x in nodes for y in nodes if x != y)
    return " ".join(nodes[x] + nodes[y] for x, y in pairs if not faulty_links.delays_s(x, y))


@pytest.mark.parametrize(
    ("lines", "links"),
    [
        ('node = "a"', "ab ac a0 ba ca 0a"),
        ('groups = [["a"], ["b", "coordinator"]]', "ab a0 ba 0a"),
        ('groups = [["a", "b"]]', "ac a0 bc b0 ca cb 0a 0b"),
        ('from = "a"\nto = "Coordinator"', "a0"),
        ('to = "b"', "ab cb 0b"),
    ],
)
def test_what_a_partition_cuts(read, lines, links):
    assert blocked(read(f"[[partition]]\nat_tick = 1\n{lines}")) == links


def test_a_named_link_overrides_the_rest_and_inherits_from_it(read):
    faults = read('[links]\ndelay_ms = 20\n[[link]]\nbetween = ["a", "b"]\ndrop = 1')
    faulty_links = FaultyLinks(faults.links, random.Random(0))
    assert [faulty_links.delays_s(*link) for link in ("ab", "ba", "ac")] == [[], [], [0.02]]


def test_a_file_as_notepad_saves_it(read):
    faults = read('[[crash]]\r\nnode = "b"\r\nat_tick = "5"\r\nfor_s = "2.5"\r\n', "utf-8-sig")
    assert [(o.nodes, o.at_tick, o.for_s) for o in faults.outages] == [(("b",), 5, 2.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[links]\ndrop = 30", r"\[links\] drop must be at most 1"),
        ("[links]\ndorp = 0.1", "did you mean 'drop'"),
        ("[links]\ndelay_ms = [50, 0]", "least, most"),
        ('[[crash]]\nnode = "d"\nat_tick = 1', "'d' is no member"),
        ('[[crash]]\nnode = "a"', "at_tick is missing"),
        ("[[partition]]\nat_tick = 1", "exactly one of"),
        ('[[partition]]\nat_tick = 1\ngroups = [["a"], ["a"]]', "twice"),
        ('[[lie]]\nnode = "coordinator"\nat_tick = 1', "one member"),
    ],
)
def test_a_bad_file_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"faults.toml.*{message}"):
        read(text)


@pytest.mark.parametrize("burst", [1, 5])
def test_frames_are_lost_and_repeated_as_often_as_asked(burst):
    faulty_links = FaultyLinks(
        [LinkQuality(drop=0.3, burst=burst, duplicate=0.5)], random.Random(0)
    )
    copies = [len(faulty_links.delays_s("a", "b")) for _ in range(50_000)]
    runs = [len(list(run)) for count, run in groupby(copies) if count == 0]
    assert sum(runs) / len(copies) == pytest.approx(0.3, abs=0.02)
    assert sum(runs) / len(runs) == pytest.approx(max(burst, 1 / 0.7), rel=0.1)
    assert copies.count(2) / copies.count(1) == pytest.approx(1, abs=0.05)
