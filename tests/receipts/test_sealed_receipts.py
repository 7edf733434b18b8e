"""What a receipt shows of other members, and what it costs, in a sealed market."""

from contextlib import closing
from unittest.mock import patch

import pytest

from fairtick.coordinator.ledger.writer import LedgerWriter
from fairtick.coordinator.receipts import batches
from fairtick.coordinator.receipts.issuer import ReceiptIssuer
from fairtick.coordinator.receipts.lines import LineReader, LineTree
from fairtick.protocol.receipts.merkle import leaf_hash
from fairtick.protocol.wire.packing import pack
from fairtick.protocol.wire.receipts import Receipt, ReceiptRequest
from tests.coordinator.billing.ledgers import ENERGY, SEALED, Books, homes, market, metering_points
from tests.receipts.post import IdleCoordinator, post


@pytest.mark.parametrize("rules", [ENERGY, SEALED])
def test_only_a_public_market_tells_a_member_other_names(tmp_path, rules):
    names, heard = metering_points(4), []
    with Books(rules, tmp_path) as books:
        books.settle(homes(names)[48])

    def tap(source, destination, frame):
        heard.extend([frame] if destination == names[0] and not source else [])
        return frame

    with post(tmp_path) as network:
        network.serve(tmp_path, *names)
        network.tap = tap
        network.run()
    named = [name for name in names if name.encode() in b"".join(heard)]
    assert named == ([names[0]] if rules.is_sealed else [names[0], names[1], names[3]])


def test_a_member_who_guesses_its_neighbours_line_cannot_confirm_it():
    with Books(SEALED) as books:
        for _ in range(2):
            books.settle(market({"a": 1, "b": -1}))
        first, second = (LineReader(books).read(books.log.place(place)) for place in range(2))
    own, other = LineTree(first, b"secret").proofs(("a", "b"))
    assert own.path == (leaf_hash(other.salt + other.line),)
    # The same line has another salt in each tick, and none follows without the secret.
    (later,), (guess,) = (
        LineTree(*how).proofs(("b",)) for how in ((second, b"secret"), (first, b""))
    )
    assert later.line == guess.line == other.line
    assert len({own.salt, other.salt, later.salt, guess.salt}) == 4


def test_a_receipt_grows_by_one_hash_when_the_market_doubles():
    def receipt_bytes(size):
        names = metering_points(size)
        with Books(SEALED) as books:
            books.settle(market({name: (-1) ** at for at, name in enumerate(names)}))
            tree = LineTree(LineReader(books).read(books.log.place(0)), b"secret")
        return len(pack(Receipt(pack(tree.entry), tree.proofs((names[0],)))))

    assert receipt_bytes(2_048) - receipt_bytes(256) == 3 * len(pack(bytes(32)))


def test_members_at_different_places_do_not_each_have_an_entry_hashed(tmp_path, monkeypatch):
    """Scaled down: as in a large market, few entries fit in memory."""
    monkeypatch.setattr(batches, "_WORK_KEPT", 0)
    names, entries = metering_points(120), 12
    with Books(SEALED, tmp_path) as books:
        for sample in homes(names)[:entries]:
            books.settle(sample)
    with (
        closing(LedgerWriter(tmp_path, SEALED, durable=False)) as ledger,
        patch.object(batches, "LineTree", wraps=LineTree) as hashed,
    ):
        issuer, served = ReceiptIssuer(IdleCoordinator(ledger, "key")), set()
        for at, name in enumerate(names):
            issuer.receive(name, ReceiptRequest(at % entries, 1), 0)
        for now_s in range(len(names)):
            served |= {name for name, batch in issuer.poll(now_s) if batch.receipts[0].lines}
    assert served == set(names) and hashed.call_count <= 2 * entries
