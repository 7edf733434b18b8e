"""How many members a market and its ledger take, and the room that each needs."""

import pytest

from fairtick.coordinator.market.opening import open_market
from fairtick.deploy import synthetic
from fairtick.protocol import InputError
from tests.coordinator.billing.ledgers import SEALED, Books, homes, market, metering_points
from tests.coordinator.data.markets import ENERGY, HOMES, at, feed_of, write
from tests.receipts.post import fetch

SEALING = 'privacy = "sealed"\n'
CROWD = f"members = {[f'm{number}' for number in range(5_001)]}\n"
FROM_JULY = "[[change]]\nfrom = 2025-07-01\n"


@pytest.mark.parametrize(
    ("keys", "refusal"),
    [
        (SEALING, None),
        ("", 'market can have 5,000 members; use privacy = "sealed"'),
        (FROM_JULY + SEALING, "toml: there are 5,001 members"),
        (FROM_JULY + SEALING + "[members.m0]\nfrom = 2025-07-01", None),
        (SEALING + FROM_JULY + 'privacy = "public"', "from 2025-07-01: there are 5,001 members"),
    ],
)
def test_each_public_stretch_has_the_public_limit(tmp_path, keys, refusal):
    path = write(tmp_path, "-", ENERGY + CROWD + keys)
    if refusal:
        with pytest.raises(InputError, match=refusal):
            open_market(path)
    else:
        assert len(open_market(path).feed.members) == 5_001


def test_a_sealed_markets_data_may_name_more_members_than_a_public_ones(tmp_path):
    data = "time,member,net_kwh\n" + "".join(f"{at(0)},m{n},{n % 3 - 1}\n" for n in range(5_001))
    assert len(feed_of(tmp_path, data, ENERGY + SEALING).members) == 5_001


def test_a_tick_may_have_more_players_than_a_message():
    names = tuple(map(str, range(100_000)))
    with Books(SEALED) as books:
        books.publish(market(dict.fromkeys(names, 1.0)))
        assert books.tick(0).sample.players == names


def test_a_live_day_with_receipts_takes_under_200_bytes_for_a_member_in_a_tick(tmp_path):
    names = metering_points(80)
    times, load, pv = synthetic.homes(len(names), minutes=30)
    feed = feed_of(tmp_path, "-", f"{ENERGY}{SEALING}members = {names}")
    feed.push(HOMES.encode(), 0)
    with Books(SEALED, tmp_path, minutes=30) as books:
        for time, *figures in zip(times, load, pv, strict=True):
            rows = zip(names, *figures, strict=True)
            feed.push("".join(f"{time},{name},{a},{b}\n" for name, a, b in rows).encode(), 0)
            books.add_entries(feed.take_entries())
        for sample in homes(names, minutes=30):
            books.settle(sample)
    fetch(tmp_path, tmp_path, names[0])
    with Books(SEALED, tmp_path) as books:
        assert books.journal(0) and books.log.head().size == 48
    assert (tmp_path / "ledger.sqlite").stat().st_size < 200 * len(names) * len(times)
