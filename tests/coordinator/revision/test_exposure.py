"""A revision of sealed ticks stops if two totals would differ by a home or two."""

import asyncio
import re
from contextlib import closing
from datetime import date

import pytest

from fairtick.coordinator.ledger.writer import lock_folder
from fairtick.coordinator.revision.reconcile import DiffersError
from fairtick.coordinator.revision.requests import answer_requests
from fairtick.coordinator.server import MarketServer
from fairtick.coordinator.startup import begin_run, open_for, open_ledger
from fairtick.protocol.wire.keys import KeyPair
from fairtick.protocol.wire.sockets import listen
from tests.coordinator.billing.ledgers import command
from tests.coordinator.revision.test_live import HEADER, Run, lines
from tests.coordinator.revision.village import corrected, month, renamed, without

# c, f and i sell, and the others buy.
ROWS = month(1, "abcdefi")


@pytest.fixture
def sealed(village):
    village.market |= {"privacy": "sealed", "solution": "core"}
    village.put(jan=ROWS)
    return village


def correcting(names, rows=ROWS):
    for name in names:
        rows = corrected(rows, name, by=0.5)
    return rows


def exposed(village, *, exposing=False):
    """What stops a revision; empty if it goes into the ledger."""
    opened = open_for(village.save(), village.out)
    with closing(open_ledger(opened, village.out, durable=False)) as ledger:
        before = ledger.corrections()
        try:
            begin_run(opened, ledger, "corrected", exposing=exposing)
        except DiffersError as error:
            assert ledger.corrections() == before
            return str(error)
    return ""


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        ("a", "In 1 tick (2025-01-01 12:00), a peer can subtract"),
        ("ab", "the demand of a and b has"),
        ("abdc", "the surplus of c has"),
        ("abd", ""),
        ("abdcfi", ""),
    ],
)
def test_three_homes_on_a_side_hide_each_other(sealed, names, shown):
    sealed.run()
    sealed.put(jan=correcting(names))
    text = exposed(sealed)
    assert shown in text
    assert text.count("a peer can") == bool(shown)


def test_a_watt_hour_hides_no_kilowatt_hour(sealed):
    sealed.run()
    sealed.put(jan=corrected(corrected(correcting("a"), "b", by=0.001), "d", by=0.001))
    assert "the demand of a has" in exposed(sealed)


def test_what_is_written_for_one_member_has_no_others_correction(sealed, tmp_path):
    sealed.run()
    sealed.put(jan=correcting("abd"))
    sealed.run("--revise", "read again")
    assert "net kWh of a from" in (audit := command("audit", sealed.out)[1])
    assert ", b from" in audit
    command("report", sealed.out, "--member", "a", "--out", page := tmp_path / "a.html")
    explained = [command("explain", sealed.out, "a", *more)[1] for more in ([], ["--tick", 0])]
    for text in (*explained, page.read_text()):
        assert re.search(r"kWh of a from \S+ to \S+ and 2 other members", " ".join(text.split()))
        assert " b from" not in text
    assert "net kWh of 3 other members" in " ".join(command("explain", sealed.out, "e")[1].split())


def test_the_operator_is_told_at_once_and_may_accept(sealed, caplog):
    sealed.run()
    sealed.put(jan=correcting("a"))
    assert "needs --accept-exposure" in sealed.refusal()
    assert "the demand of a has" in sealed.refusal("--revise", "why")
    sealed.run("--revise", "why", "--accept-exposure")
    assert "This exposes sealed figures" in caplog.text
    sealed.market["import_price"] = 0.4
    sealed.revise("a price, which shows nothing more of a")
    sealed.assert_as_clean()


def test_every_earlier_version_counts(sealed):
    sealed.run()
    sealed.put(jan=correcting("abd"))
    assert not exposed(sealed)
    sealed.put(jan=correcting("e"))
    assert "the demand of e has" in exposed(sealed)


def test_members_who_come_go_or_are_renamed(sealed):
    sealed.put(jan=without(ROWS, "a"))
    sealed.run()
    sealed.put(jan=ROWS)
    assert "In 4 ticks" in exposed(sealed)
    sealed.put(jan=renamed(without(ROWS, "a"), "b", "bob"))
    sealed.member("bob", formerly=["b"])
    assert not exposed(sealed)
    sealed.member("c", until=date(2025, 1, 10))
    assert "In 2 ticks (2025-01-15 12:00 and 2025-01-15 12:15)" in exposed(sealed)


def test_ticks_of_another_length_are_summed(sealed):
    sealed.run()
    sealed.toml["data"] = {"interval_minutes": 30}
    sealed.put(jan=correcting("a"))
    assert "the demand of a has" in exposed(sealed)
    sealed.put(jan=ROWS)
    assert not exposed(sealed)


def test_one_homes_fixed_share_shows_its_demand(sealed):
    sealed.market["solution"] = "fixed_shares"
    for name in "abcdefi":
        sealed.member(name, share=0.01)
    sealed.run()
    sealed.member("a", share=0.9)
    assert "the allotment of a has" in exposed(sealed)


def test_sealed_ticks_do_not_become_public_unasked(sealed):
    sealed.run()
    sealed.change(date(2025, 1, 10), privacy="public")
    assert "In 2 ticks (2025-01-15 12:00 and 2025-01-15 12:15), the rows of a" in exposed(sealed)
    assert not exposed(sealed, exposing=True)
    sealed.market["import_price"] = 0.4
    assert not exposed(sealed)


def test_a_ledger_becomes_sealed_from_a_date(village):
    village.put(jan=ROWS)
    village.run()
    village.change(date(2025, 2, 1), privacy="sealed")
    village.put(jan=correcting("a"), feb=(february := month(2, "abcdefi")))
    village.revise("January is public, so it has nothing to hide")
    village.put(feb=corrected(february, "a"))
    assert "In 1 tick (2025-02-01 12:00)" in exposed(village)


def test_the_own_prices_of_ticks_that_the_data_does_not_reach_cannot_be_sealed(village):
    (village.folder / "own.csv").write_text("member,bid\na,0.25\n")
    village.market["prices"] = "own.csv"
    village.put(jan=ROWS)
    village.run()
    del village.market["prices"]
    village.only(feb=month(2, "abcdefi"))
    village.change(date(2025, 1, 10), privacy="sealed")
    assert "tick 2 (2025-01-15T12:00:00Z)" in village.refusal("--revise", "why")


def test_a_running_coordinator_holds_a_late_line_until_it_is_accepted(sealed):
    sealed.market["members"] = ["a", "b"]
    with closing(Run(sealed)) as run, lock_folder(sealed.out), listen("127.0.0.1:0") as listener:
        run.send(HEADER + lines(0, a=1))
        run.wait()
        run.send(lines(0, b=2))

        async def revise():
            keys = {name: KeyPair.generate().public for name in "ab"}
            opened = open_for(sealed.path, sealed.out)
            server = MarketServer(opened, run.ledger, None, KeyPair.generate(), keys, listener)
            answering = asyncio.create_task(answer_requests(sealed.out, server._revise))
            with closing(server.service.links):
                status, _, errors = await asyncio.to_thread(command, "revise", sealed.out, "late")
                assert (status, "late lines are kept" in errors) == (2, True)
                assert run.figures() == [{"a": 1}]
                await asyncio.to_thread(command, "revise", sealed.out, "late", "--accept-exposure")
            answering.cancel()

        asyncio.run(revise())
        assert run.figures() == [{"a": 1, "b": 2}]
