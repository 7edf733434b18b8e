"""Which files a glob finds among what systems leave beside them."""

import pytest

from fairtick.coordinator.data.files import data_files
from fairtick.coordinator.market.market_file import market_from

FILES = ["ann.csv", "June/bob.csv", "~$ann.csv", ".sync/cy.csv"]
FILES += ["__MACOSX/ann.csv", "June/__MACOSX/deep/bob.csv", "~$old/dee.csv"]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("exports/**/*.csv", ["June/bob.csv", "ann.csv"]),
        ("exports/**", ["June/bob.csv", "ann.csv"]),
        ("../.home/exports/*/*.csv", ["June/bob.csv"]),
        ("exports/__MACOSX/*.csv", ["__MACOSX/ann.csv"]),
        ("exports/.s*/*.csv", [".sync/cy.csv"]),
    ],
)
def test_a_glob_passes_over_litter_that_it_does_not_name(tmp_path, pattern, expected):
    exports = tmp_path / ".home/exports"
    for name in FILES:
        (exports / name).parent.mkdir(parents=True, exist_ok=True)
        (exports / name).touch()
    keys = {"game": "energy", "solution": "shapley", "data": pattern}
    found = data_files(market_from({"market": keys}, exports.parent / "market.toml"))
    assert [path.resolve() for path in found] == [exports / name for name in expected]
