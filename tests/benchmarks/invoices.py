"""Invoicing a year of 100 synthetic homes, beside `bills`. The audit is left out."""

import logging
import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from fairtick.deploy.synthetic import homes
from fairtick.protocol import Rules
from tests.coordinator.billing.invoices.community import ACCOUNT, FEES, HEAD, ISSUER
from tests.coordinator.billing.ledgers import Books, command, market

NAMES = [f"home {number}" for number in range(100)]


def table():
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as name, patch("fairtick.deploy.commands.invoice._audit"):
        folder = Path(name)
        year = write_year(folder)
        shutil.copytree(folder / "run", folder / "copy")

        def invoice(run, period):
            where = ("--out", folder / period, "--market", folder / "market.toml")
            return "invoice", folder / run, "--period", period, *where

        found = {
            "`bills` for the year": time_s(("bills", folder / "run")),
            "`invoice` for the year": time_s(invoice("run", year)),
            "`invoice` for each month": time_s(
                *(invoice("copy", f"{year}-{m}") for m in range(1, 13))
            ),
        }
    yield "| Command | Time | Ratio |\n|---|---|---|"
    for label, own_s in found.items():
        yield f"| {label} | {own_s:.0f} s | {own_s / next(iter(found.values())):.1f}× |"


def write_year(folder):
    """The payoffs are worked out centrally, which is far quicker than running the peers."""
    times, load, pv = homes(len(NAMES), 365, 15, seed=1)
    start = times[0].replace(month=1, day=1)
    (folder / "run").mkdir()
    with Books(Rules("energy", "pro_rata", rule="pro_rata"), folder / "run", start=start) as books:
        for net_kwh in load - pv:
            books.settle(market(dict(zip(NAMES, net_kwh, strict=True))))
    tables = "".join(f'[members."{name}"]\n{ACCOUNT}' for name in NAMES)
    (folder / "market.toml").write_text(HEAD + FEES + ISSUER + tables)
    return str(start.year)


def time_s(*commands):
    started_s = time.monotonic()
    for arguments in commands:
        status, _, errors = command(*arguments)
        assert status == 0, errors
    return time.monotonic() - started_s
