"""`--meter`: the operator's figures against the member's own export."""

from datetime import timedelta

import pytest

from fairtick.deploy.receipts.meter_watch import MeterWatch
from fairtick.deploy.receipts.own_meter import MeterSource
from fairtick.protocol.rules import Rules
from fairtick.protocol.wire.description import Description
from fairtick.protocol.wire.keys import KeyPair
from tests.coordinator.billing.ledgers import command
from tests.coordinator.revision.village import Village, as_csv, corrected, month, renamed
from tests.receipts.member import assert_statement_is_bill, verify
from tests.receipts.post import fetch

JANUARY, FEBRUARY = (renamed(month(number, "a"), "a", "AT001") for number in (1, 2))
MISREAD = corrected(JANUARY, "AT001")


def against(village, text, status, name="export.csv"):
    (village.folder / name).write_text(text)
    found, out, errors = command("verify", village.folder / "a", "--meter", village.folder / name)
    assert found == status, out + errors
    return out + errors


def test_verify_counts_what_agrees_what_differs_and_what_is_not_covered(village):
    assert "your meter, in 8 ticks" in against(village, as_csv(JANUARY | FEBRUARY), 0)
    text = against(village, as_csv(MISREAD), 1)
    assert "Differs: in the tick at 2025-01-01 12:00" in text
    assert "1.500 kWh less net demand" in text
    assert "your meter, in 3 ticks" in text
    assert "Not checked: 4 ticks" in text
    assert "none of it could be checked" in against(village, as_csv(month(3, "a")), 2)
    assert "give --against" in command("verify", village.folder / "a")[2]


def test_an_export_of_another_pace_unit_and_zone(village):
    times = sorted({time for time, _ in JANUARY})
    halves = [
        (time, JANUARY[time, "AT001"] + JANUARY[later, "AT001"])
        for time, later in zip(times[::2], times[1::2], strict=True)
    ]
    thirds = [
        (time + timedelta(minutes=5 * at), JANUARY[time, "AT001"] / 3)
        for time in times
        for at in range(3)
    ]
    for minutes, rows in ((30, halves), (5, thirds)):
        lines = (f"{time + timedelta(hours=9):%F %R},{1000 * kwh:.0f}\n" for time, kwh in rows)
        (village.folder / "own.csv").write_text("time,net\n" + "".join(lines))
        keys = f'[data]\nunit = "Wh"\nmeter_minutes = {minutes}'
        toml = f'[market]\ndata = "own.csv"\ntimezone = "Asia/Tokyo"\n{keys}'
        assert "your meter, in 4 ticks" in against(village, toml, 0, "meter.toml")


def test_among_several_meters_the_members_own_is_taken(village):
    assert "in 4 ticks" in against(village, as_csv(month(1, "cba")), 0)
    assert "none is called 'a'" in against(village, as_csv(month(1, "bc")), 2)


def test_the_peer_follows_the_export_and_the_receipts(village, caplog):
    export, receipts = village.folder / "export.csv", village.folder / "a"
    export.write_text(as_csv(MISREAD))
    watch = MeterWatch(export, receipts, "a")
    watch.look()
    assert "agrees with 3 ticks, and does not cover 4" in caplog.text
    for text in ("broken", as_csv(FEBRUARY)):
        export.write_text(text)
        watch.look()
    assert "Going on with the meter's earlier figures" in caplog.text
    assert "agrees with 7 ticks." in caplog.text
    assert caplog.text.count("Meter: in the tick at 2025-01-01 12:00") == 1
    assert (receipts / "meter.msgpack").stat().st_mode & 0o077 == 0

    verify(receipts, village.out, 1)
    command("statement", receipts, "--out", page := village.folder / "page.html")
    assert "differ from your meter&#39;s in 1 tick" in page.read_text()

    village.put(jan=corrected(month(1), "a"), feb=corrected(month(2), "a"))
    village.revise()
    fetch(village.folder, village.out, "a")
    with watch.running():
        pass
    assert "Meter: in the tick at 2025-02-01 12:00" in caplog.text
    assert "2025-01-01" not in verify(receipts, village.out, 1)


def test_sealed_ticks_give_a_statement_and_a_row_that_was_left_out_shows(tmp_path):
    village = Village(tmp_path, privacy="sealed")
    rows = month(1, "abcd")
    village.put(jan={key: "" if key == min(rows) else kwh for key, kwh in rows.items()})
    village.run()
    fetch(tmp_path, village.out, "a")
    assert_statement_is_bill(tmp_path / "a", village.out, "a")
    assert "Agrees: 4 settlements" in verify(tmp_path / "a", village.out, 0)
    text = against(village, as_csv(JANUARY), 1)
    assert "your net demand as 0.000 kWh" in text
    assert "your meter, in 3 ticks" in text


def test_an_export_with_a_repeated_hour_is_not_refused_before_the_zone_is_known(tmp_path):
    hours = (0, 1, 2, 2, 3, 4)
    lines = (f"2025-10-26 {hour:02}:00,{at}\n" for at, hour in enumerate(hours))
    (export := tmp_path / "export.csv").write_text("time,net_kwh\n" + "".join(lines))
    MeterWatch(export, tmp_path, "a")
    assert MeterSource(export).read(("a",), "Europe/Berlin")["kwh"].tolist() == [*range(6)]


@pytest.mark.parametrize(
    ("game", "text", "flags", "cause"),
    [
        ("energy", None, ["--receipts", "r"], "export.csv: there is no such file"),
        ("energy", "time,net\n2025-01-01 12:00,1\n", ["--receipts", "r"], "name a TOML file"),
        ("energy", as_csv(JANUARY), [], "--meter needs --receipts"),
        ("forecast", as_csv(JANUARY), ["--receipts", "r"], "has no meters"),
    ],
    ids=["missing", "no unit", "no receipts", "no energy"],
)
def test_a_peer_refuses_a_meter_that_it_cannot_use(tmp_path, monkeypatch, game, text, flags, cause):
    monkeypatch.chdir(tmp_path)
    (keys := KeyPair.generate()).save(tmp_path / "key")
    description = Description(Rules(game, "core"), keys.public, "127.0.0.1:1")
    (tmp_path / "m.json").write_text(description.to_json())
    if text:
        (tmp_path / "export.csv").write_text(text)
    monkeypatch.setattr("fairtick.deploy.commands.peer.room_for_sockets", pytest.fail)
    status, _, errors = command(
        "peer", "m.json", "--member", "a", "--key", "key", "--meter", "export.csv", *flags
    )
    assert (status, cause in errors) == (2, True), errors
