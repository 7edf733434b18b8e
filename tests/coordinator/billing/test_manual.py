import re

from tests.coordinator.billing.ledgers import command
from tests.support import ROOT


def test_the_manuals_export_gives_the_manuals_bills(tmp_path):
    page = (ROOT / "docs" / "bills.md").read_text(encoding="utf-8")
    export, market = re.findall(r"```\w*\n(.*?)```", page, re.DOTALL)[:2]
    (tmp_path / "export.csv").write_text(export)
    (tmp_path / "market.toml").write_text(market)
    rows = re.findall(r"^\| ((?:month|2025-).*) \|$", page, re.MULTILINE)
    expected = [row.split(" | ") for row in rows]

    assert command("simulate", tmp_path / "market.toml", "--out", tmp_path / "results")[0] == 0
    _, bills, _ = command("bills", tmp_path / "results", "--by", "month")

    assert [line.split(",")[: len(expected[0])] for line in bills.splitlines()] == expected
