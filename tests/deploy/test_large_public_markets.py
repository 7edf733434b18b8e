"""Above 20 players, what peers report and what the ledger keeps grow only as the market does."""

import pytest

from fairtick.protocol import Network
from tests.markets import make_market, simulate

MARKETS = {
    "fourier": {"game": "energy", "solution": "shapley"},
    "clearing price": {"game": "energy", "solution": "core"},
    "pairs": {"game": "bilateral", "solution": "core"},
}


def market(name, members=21):
    return make_market(**MARKETS[name], members=members, ticks=1, network=Network("regular"))


@pytest.mark.parametrize("name", ["fourier", "pairs"])
def test_three_times_the_members_take_three_times_the_ledger(name):
    def stored_bytes(members):
        db = simulate(market(name, members)).coordinator.ledger._db
        tables = db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        cells = (
            cell for (one,) in tables for row in db.execute(f"SELECT * FROM {one}") for cell in row
        )
        return sum(len(cell) if isinstance(cell, str | bytes) else 8 for cell in cells)

    assert stored_bytes(63) < 3 * stored_bytes(21)
