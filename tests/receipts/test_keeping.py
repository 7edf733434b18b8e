"""Fetching and keeping receipts, whatever the network, the disk or the coordinator does."""

import re
import shutil
import sqlite3
import struct

import pytest
from msgspec.structs import replace

from fairtick.coordinator import Ledger
from fairtick.coordinator.receipts import issuer
from fairtick.deploy.receipts.history import open_history
from fairtick.peer.receipts.store import ReceiptStore
from fairtick.protocol.wire.codec import decode, encode
from fairtick.protocol.wire.messages import Hello
from fairtick.protocol.wire.receipts import RECEIPTS, ReceiptBatch
from tests.coordinator.billing.ledgers import Books, command, homes
from tests.coordinator.revision.village import corrected, month, renamed
from tests.receipts.member import assert_statement_is_bill, shift, sql, verify
from tests.receipts.post import fetch, post


def size(receipts):
    with open_history(receipts) as history:
        return history.head.size


def rewriting(change):
    """A tap that alters each batch."""

    def tap(source, destination, frame):
        messages = decode(b"market", source, frame)
        changed = [change(one) if isinstance(one, ReceiptBatch) else one for one in messages]
        return next(encode(b"market", source, changed))

    return tap


def test_a_peer_catches_up_in_batches_through_loss_and_logs_little(tmp_path, caplog):
    with Books(directory=tmp_path) as books:
        for sample in homes("abc", days=3):
            books.settle(sample, payoffs=[books.game.table(sample)[-1] / 3] * 3)
    with post(tmp_path, loss=0.3) as network:
        network.serve(tmp_path, "a", "b")
        network.run(8)
    assert size(tmp_path / "a") == size(tmp_path / "b") == 288
    assert_statement_is_bill(tmp_path / "a", tmp_path, "a", "--by", "day")
    earned = re.findall(r"Earned ([\d.]+) in (\d+) ticks", caplog.text)
    assert len(earned) == 4
    with Ledger.open(tmp_path) as ledger:
        due = sum(one.payoffs["a"] + one.payoffs["b"] for one in ledger.settlements())
    assert sum(float(figure) for figure, _ in earned) == pytest.approx(due, abs=0.02)


def test_a_revision_made_while_it_was_away_arrives_with_its_reason(village, caplog):
    village.put(jan=corrected(month(1), "a"))
    village.revise("a's meter was read wrongly")
    fetch(village.folder, village.out, "a")
    assert re.search(r"1 tick settled again.* by \S*\d.*read wrongly", caplog.text)
    assert_statement_is_bill(village.folder / "a", village.out, "a", "--by", "month")
    verify(village.folder / "a", village.out, 0)


def test_receipts_hold_nothing_of_other_members(village):
    held = (village.folder / "a" / "receipts.sqlite").read_bytes()
    with Ledger.open(village.out) as ledger:
        for settlement in ledger.settlements():
            found = [name for name, x in settlement.payoffs.items() if struct.pack(">d", x) in held]
            assert found == ["a"]
        assert ledger.log.secret() not in held
    fetch(village.folder, village.out, "b")
    with open_history(village.folder / "a") as a, open_history(village.folder / "b") as b:
        salts = [one.lines[0].salt for history in (a, b) for one in history.store.receipts()]
    assert len(set(salts)) == len(salts) == 16


def test_a_renamed_member_keeps_its_receipts_and_can_fetch_the_old_ones(village, caplog):
    village.only(**{f"m{n}": renamed(month(n), "a", "ann") for n in (1, 2, 3)})
    village.member("ann", formerly=["a"])
    village.run()
    (village.folder / "a").rename(village.folder / "ann")
    for folder in (village.folder, village.folder / "afresh"):
        fetch(folder, village.out, "ann")
        assert_statement_is_bill(folder / "ann", village.out, "ann", "--by", "month")
        assert "Some lines are for a," in verify(folder / "ann", village.out, 0)
    assert "cannot" not in caplog.text


def test_two_members_made_one_get_the_lines_of_both(village):
    village.put(mar=renamed(month(3), "a", "ann"))
    village.member("a", until=month(2).popitem()[0][0].date())
    village.member("ann", from_=next(iter(month(3)))[0].date())
    village.run()
    fetch(village.folder, village.out, "ann")
    del village.toml["members"]
    village.member("ann", formerly=["a"])
    village.run()
    fetch(village.folder, village.out, "ann")
    assert_statement_is_bill(village.folder / "ann", village.out, "ann", "--by", "month")


def test_a_new_coordinator_key_carries_on_the_same_log(village, caplog):
    village.put(mar=month(3))
    village.run()
    fetch(village.folder, village.out, "a", key="another")
    assert "now signs receipts with the key" in caplog.text
    assert "rewritten" not in caplog.text
    assert "12 settlements" in verify(village.folder / "a", village.out, 0)


def test_a_new_signing_key_under_the_same_key_is_refused(village, caplog):
    village.put(mar=month(3))
    village.run()
    with post(village.folder) as network:
        network.serve(village.out, "a")
        network.serve(village.out, "b", key="fresh")
        network.coordinators["a"] = network.coordinators["b"]
        network.run()
    assert "its signing key has changed" in caplog.text
    assert size(village.folder / "a") == 8


def _with_first(batch, **changes):
    if not batch.receipts:
        return batch
    return replace(batch, receipts=(replace(batch.receipts[0], **changes), *batch.receipts[1:]))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda b: replace(b, head=replace(b.head, signature=bytes(64))), "signature"),
        (lambda b: _with_first(b, entry=b"\xc1"), "an entry cannot be read"),
        (lambda b: _with_first(b, lines=b.receipts and b.receipts[1].lines), "not in its entry"),
        (lambda b: replace(b, receipts=b.receipts[::-1]), "does not go on from"),
    ],
)
def test_receipts_that_do_not_check_are_refused(village, caplog, change, complaint):
    village.put(mar=month(3))
    village.run()
    with post(village.folder) as network:
        network.serve(village.out, "a")
        network.tap = rewriting(change)
        network.run()
        assert caplog.text.count(complaint) == 1
        assert size(village.folder / "a") == 8
        network.tap = rewriting(lambda batch: batch)
        network.run()
    assert size(village.folder / "a") == 12


def test_a_withheld_line_shows_in_the_statement_and_against_the_ledger(village, caplog):
    village.put(mar=month(3))
    village.run()
    with post(village.folder) as network:
        network.serve(village.out, "a")
        network.tap = rewriting(lambda batch: _with_first(batch, lines=()))
        network.run()
    command("statement", village.folder / "a")
    assert "says that you were no member in 1 tick" in caplog.text
    assert re.search(
        r"tick 8 .*you have a line in the ledger", verify(village.folder / "a", village.out, 1)
    )


def test_rows_that_changed_under_the_log_stop_nobody_and_are_told(village, caplog):
    sql(village.out, shift(2, "b", "c"))
    fetch(village.folder, village.out, "b")
    assert "entry 2 of the log: its rows have changed" in caplog.text
    assert "gave no lines for 1 settlement" in verify(village.folder / "b", village.out, 1)


def test_a_damaged_store_is_put_aside_and_fetched_again(village, caplog):
    path = village.folder / "a" / "receipts.sqlite"
    path.write_bytes(b"SQLite format 3\0" + bytes(5_000))
    status, _, errors = command("statement", path.parent)
    assert (status, str(path) in errors) == (2, True)
    fetch(village.folder, village.out, "a")
    assert "is damaged" in caplog.text
    assert path.with_name("damaged-1.sqlite").exists()
    assert "damaged-1.sqlite, which was damaged" in verify(path.parent, village.out, 0)


def test_an_edited_receipt_gives_no_statement(village):
    path = village.folder / "a" / "receipts.sqlite"
    with Ledger.open(village.out) as ledger:
        payoff = struct.pack(">d", next(ledger.settlements()).payoffs["a"])
    path.write_bytes(path.read_bytes().replace(payoff, struct.pack(">d", 99)))
    status, text, errors = command("statement", path.parent)
    assert (status, text) == (2, "")
    assert "damaged: a line is not in its entry" in errors


def test_a_full_disk_is_told_once_and_the_agent_goes_on(village, caplog, monkeypatch):
    def full(*arguments, **changes):
        raise sqlite3.OperationalError("database or disk is full")

    hellos = []

    def note(source, destination, frame):
        hellos.extend(one for one in decode(b"market", source, frame) if isinstance(one, Hello))
        return frame

    with post(village.folder) as network:
        network.serve(village.out, "b")
        network.tap = note
        with monkeypatch.context() as patch:
            patch.setattr(ReceiptStore, "update", full)
            network.run(35)
        assert caplog.text.count("cannot write (database or disk is full)") == 1
        assert len(hellos) > 250
        assert RECEIPTS not in hellos[-1].features
        network.run(30)
    assert "Keeping receipts again" in caplog.text
    assert size(village.folder / "b") == 8


def test_another_members_folder_is_left_alone(village, caplog):
    shutil.copytree(village.folder / "a", village.folder / "b")
    fetch(village.folder, village.out, "b")
    assert "these are the receipts of 'a'" in caplog.text
    assert_statement_is_bill(village.folder / "b", village.out, "a")


def test_while_ticks_are_open_receipts_get_one_turn_in_a_beat(village, monkeypatch):
    monkeypatch.setattr(issuer, "_TURN_WORK", 1)
    times_s = []

    def note(batch):
        times_s.append(network.now_s)
        return batch

    with post(village.folder) as network:
        network.serve(village.out, "b").open_ticks = 1
        network.tap = rewriting(note)
        network.run(2)
    assert size(village.folder / "b") == 8
    assert min(b - a for a, b in zip([0, *times_s], times_s, strict=False)) >= 0.099


def test_a_tick_that_does_not_balance_gives_no_half_bill(village, caplog):
    village.put(mar=month(3))
    village.run()
    sql(village.out, shift(9, "a", "nobody"))
    for name in "ab":
        fetch(village.folder, village.out, name)
        assert "gave no lines for 1 settlement" in verify(village.folder / name, village.out, 1)
    assert "tick 9 pays out" in caplog.text
