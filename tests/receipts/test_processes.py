"""Receipts on real processes."""

import re
from contextlib import ExitStack

from fairtick.protocol.wire.keys import KeyPair
from tests.coordinator.billing.ledgers import command
from tests.deploy.processes import background, write_homes
from tests.receipts.member import assert_statement_is_bill, verify, write_bills

MEMBERS = ["ann", "Haus 3", "dan"]


def test_peers_have_all_their_receipts_when_the_coordinator_is_done(tmp_path):
    keys = {name: KeyPair.generate() for name in ("coordinator", *MEMBERS)}
    for name, pair in keys.items():
        pair.save(tmp_path / f"{name}.key")
    public, out = {name: keys[name].public for name in MEMBERS}, tmp_path / "out"
    assert command("simulate", write_homes(tmp_path, MEMBERS, 10), "--out", out)[0] == 0
    market = write_homes(tmp_path, MEMBERS, 60, keys=public)
    serve = ("coordinator", market, "--key", tmp_path / "coordinator.key")
    (description := tmp_path / "market.json").write_text(command(*serve, "--describe")[1])
    (tmp_path / "dan").write_text("A file is in the way.")

    with ExitStack() as stack:
        flags = ("--out", out, "--bind", "127.0.0.1:0", "--until-done")
        coordinator = stack.enter_context(background(*serve, *flags))
        address = re.search(r"127\.0\.0\.1:\d+", coordinator.stderr.readline())[0]
        peers = [
            stack.enter_context(
                background(
                    *("peer", description, "--member", name, "--key", tmp_path / f"{name}.key"),
                    *("--coordinator", address, "--bind", "127.0.0.1:0"),
                    *("--receipts", tmp_path / name, "--meter", tmp_path / "homes.csv"),
                )
            )
            for name in MEMBERS
        ]
        assert coordinator.wait(90) == 0
        assert_statement_is_bill(tmp_path / "ann", out, "ann")
        for peer in peers:
            peer.terminate()
        logs = [peer.communicate(timeout=60)[1] for peer in peers]
        assert [peer.returncode for peer in peers] == [0, 0, 0]

    assert ["Earned" in log for log in logs] == [True, True, False]
    assert "export agrees with 60 ticks." in logs[0]
    assert "The peer goes on settling" in logs[2]
    assert "Agrees" in verify(tmp_path / "Haus 3", out, 0)
    verify(tmp_path / "Haus 3", write_bills(out, tmp_path / "bills.csv"), 0)
