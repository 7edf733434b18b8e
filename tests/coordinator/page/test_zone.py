import json
from datetime import UTC, datetime

import msgspec
import pytest

from fairtick.coordinator.page.view import render_page
from tests.coordinator.billing.ledgers import command
from tests.coordinator.page.snapshots import snapshot_of

NOON = datetime(2025, 6, 1, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("zone", "shown", "day", "now", "newest"),
    [
        ("Europe/Berlin", "Europe/Berlin", "2025-06-01", "14:00", "12:00"),
        ("Pacific/Kiritimati", "Pacific/Kiritimati", "2025-06-02", "02:00", "00:00"),
        ("No/Where", "UTC", "2025-06-01", "12:00", "10:00"),
    ],
)
def test_people_see_the_markets_zone_and_programs_utc(tmp_path, zone, shown, day, now, newest):
    snapshot = snapshot_of("ab", taken_at=NOON, timezone=zone)
    page = render_page(snapshot).decode()
    assert f"as of {day} {now}:00</span> {shown}" in page
    assert f"{day}, in {shown}" in page and f" {newest}</td>" in page

    (tmp_path / "status.json").write_bytes(msgspec.json.encode(snapshot))
    assert f"Newest tick: 40, of {day} {newest}:00 {shown}." in command("status", tmp_path)[1]
    fields = json.loads(command("status", tmp_path, "--json")[1])
    assert fields["recent"][0]["time"] == "2025-06-01T10:00:00Z"
