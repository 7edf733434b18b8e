"""A rewritten past, and two histories shown to two members."""

import json
import shutil

import pytest
from msgspec.structs import replace

from fairtick.protocol.receipts.proofs import sign_head
from fairtick.protocol.wire.codec import decode, encode
from fairtick.protocol.wire.messages import Ask, Sum
from fairtick.protocol.wire.receipts import HeldHead
from fairtick.protocol.wire.signing import Signer
from tests.coordinator.billing.ledgers import command
from tests.coordinator.revision.village import corrected, month
from tests.receipts.member import assert_statement_is_bill, shift, sql, verify
from tests.receipts.post import fetch, post


def proofs(receipts):
    return sorted(receipts.glob("proof-*.json"))


def introduce(network, one, other):
    """As a job would."""
    network.peers[one].machine.poll(network.now_s)
    network.peers[one].machine.receive(other, Sum(1), network.now_s)


@pytest.fixture
def restored(village):
    """March was settled and receipted, and then the ledger went back to a backup of February."""
    backup = village.folder / "backup.sqlite"
    assert command("backup", village.out, backup)[0] == 0
    village.put(mar=month(3))
    village.run()
    fetch(village.folder, village.out, "a", "b")
    shutil.rmtree(village.out)
    village.out.mkdir()
    shutil.copy(backup, village.out / "ledger.sqlite")
    return village


def test_a_restore_that_settles_alike_leaves_no_mark(restored, caplog):
    receipts = restored.folder / "a"
    assert "an older copy" in verify(receipts, restored.out, 0)
    fetch(restored.folder, restored.out, "a")
    assert "has 8 entries, though it has signed 12" in caplog.text
    assert "So did the coordinator" in verify(receipts, restored.out, 1)
    restored.run()
    fetch(restored.folder, restored.out, "a")
    verify(receipts, restored.out, 0)


def test_invoices_that_a_restore_has_lost_are_named(village):
    backup, receipts = village.folder / "backup.sqlite", village.folder / "a"
    assert command("backup", village.out, backup)[0] == 0
    closing = ("--period", "2025-01", "--out", village.folder / "invoices")
    assert command("invoice", village.out, *closing)[0] == 0
    fetch(village.folder, village.out, "a")
    shutil.rmtree(village.out)
    village.out.mkdir()
    shutil.copy(backup, village.out / "ledger.sqlite")
    village.put(mar=month(3))
    village.run()
    fetch(village.folder, village.out, "a", seconds=2)
    assert "lacks the invoices of 2025-01" in verify(receipts, village.out, 1)


@pytest.mark.parametrize("later", [{}, {"apr": month(4)}])
def test_a_restore_that_settles_otherwise_is_proved_and_both_are_kept(restored, caplog, later):
    receipts = restored.folder / "a"
    before = command("statement", receipts)[1]
    restored.put(mar=corrected(month(3), "a"), **later)
    restored.run()
    fetch(restored.folder, restored.out, "a", seconds=2)
    assert "restored from a backup" in caplog.text
    assert "part at entry 8" in caplog.text
    (proof,), (earlier,) = proofs(receipts), receipts.glob("earlier-*")
    assert "Two histories were signed" in command("proof", proof)[1]
    assert command("statement", earlier)[1] == before
    assert_statement_is_bill(receipts, restored.out, "a")
    assert "your figures have changed in 1 tick" in verify(receipts, restored.out, 1)
    assert "another signed history" in verify(earlier, restored.out, 1)

    # A neighbour that is still on the old history shows nothing new.
    proof.unlink()
    with post(restored.folder) as network:
        network.serve(restored.out, "a", "b")
        network.tap = lambda source, to, frame: None if {source, to} == {"", "b"} else frame
        introduce(network, "b", "a")
        network.run()
    assert proofs(restored.folder / "b")
    verify(receipts, restored.out, 0)


@pytest.mark.parametrize("later", [{}, {"apr": month(4)}])
def test_neighbours_find_two_histories_with_no_help_from_the_coordinator(village, caplog, later):
    other = shutil.copytree(village.out, village.folder / "other")
    village.put(mar=month(3))
    village.run()
    village.put(mar=corrected(month(3), "b"), **later)
    village.run(out=other)
    with post(village.folder) as network:
        network.serve(village.out, "a")
        network.serve(other, "b")
        network.run()
        assert not proofs(village.folder / "a")
        introduce(network, "a", "b")
        network.run(8)
    assert caplog.text.count("has signed one history for") == 2
    for name, ledger in (("a", village.out), ("b", other)):
        (proof,) = proofs(village.folder / name)
        assert command("proof", proof)[0] == 0
        assert "has signed two histories" in verify(village.folder / name, ledger, 1)


def test_a_neighbour_that_is_behind_or_invents_a_head_proves_nothing(village, caplog):
    behind = shutil.copytree(village.out, village.folder / "behind")
    village.put(mar=month(3))
    village.run()
    heads = []

    def note(source, destination, frame):
        heads.extend(m.head for m in decode(b"market", source, frame) if isinstance(m, HeldHead))
        return frame

    with post(village.folder) as network:
        network.serve(village.out, "a", "c")
        network.serve(behind, "b")
        network.tap = note
        introduce(network, "a", "b")
        network.run(3)
        assert {head.size for head in heads} == {8, 12}
        for head in (replace(heads[-1], root=bytes(32)), sign_head(Signer(b"b"), 8, bytes(32))):
            network.peers["a"].step(
                [("b", *encode(b"market", "b", [HeldHead(head)]))], network.now_s
            )
            network.run(0.2)
    assert not any(proofs(village.folder / name) for name in "abc")
    assert "which the coordinator has never used here" in caplog.text


def test_a_head_never_shares_a_frame_and_a_deaf_neighbour_is_soon_left_alone(village):
    frames = []

    def note(source, destination, frame):
        frames.extend([decode(b"market", source, frame)] * (destination == "old"))
        return frame

    with post(village.folder) as network:
        network.serve(village.out, "a")
        network.tap, agent = note, network.agents["a"]
        introduce(network, "a", "old")
        poll = agent.poll
        agent.poll = lambda now_s: poll(now_s) + [("old", Ask(()))] * (now_s % 0.2 < 0.1)
        network.run(20)
    assert [len(one) for one in frames if any(isinstance(m, HeldHead) for m in one)] == [1] * 3


def test_an_altered_proof_proves_nothing(village):
    sql(village.out, shift(1, "a", "b"))
    verify(village.folder / "a", village.out, 1)
    path = village.folder / "a" / "ledger-proof.json"
    status, text, _ = command("proof", path)
    assert (status, "tick 1 (2025-01-01T12:15:00Z), revision 0, final, a:" in text) == (0, True)
    sound = json.loads(path.read_text())
    fork = {"shorter": sound["head"], "longer": sound["head"], "root": "AAAA", "path": []}
    for change in (
        {"head": sound["head"] | {"size": 7}},
        {"receipts": [sound["receipts"][0] | {"place": 0}]},
        {"receipts": []},
        {"fork": fork},
        {"fork": fork | {"root": sound["head"]["root"]}},
    ):
        path.write_text(json.dumps(sound | change))
        status, text, _ = command("proof", path)
        assert (status, "proves nothing" in text) == (1, True)
    path.write_text("{}")
    assert command("proof", path)[0] == 2
