"""The operator's commands on a sealed day of 1,000 synthetic homes, beside one of 10,000.

The ledger is written directly, by the core. Times are the processor's, without start-up.
"""

import logging
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import msgspec

from fairtick.coordinator.billing.invoices.pdf import InvoicePdf
from fairtick.coordinator.page.metrics import render_metrics
from fairtick.coordinator.page.view import render_page
from fairtick.coordinator.receipts.issuer import ReceiptIssuer
from fairtick.deploy import synthetic
from fairtick.protocol.wire.receipts import ReceiptRequest
from tests.benchmarks.rows import duration_text
from tests.coordinator.billing.invoices.community import ACCOUNT, FEES, ISSUER
from tests.coordinator.billing.ledgers import SEALED, Books, command, homes, metering_points
from tests.coordinator.page.snapshots import snapshot_of
from tests.receipts.post import IdleCoordinator

SIZES, TICKS = (1_000, 10_000), 48
MARKET = """[market]
game = "energy"
solution = "core"
privacy = "sealed"
data = "homes.csv"
synthetic = true
import_price = 0.3
export_price = 0.1
"""


def table():
    logging.disable(logging.WARNING)
    measure(30)  # This loads the libraries.
    small, large = map(measure, SIZES)
    yield f"| A day of {TICKS} ticks | {SIZES[0]:,} homes | {SIZES[1]:,} homes | Ratio |"
    yield "|---|--:|--:|--:|"
    for work, figure in small.items():
        text = "{:,.0f}".format if work.startswith("Bytes") else duration_text
        yield f"| {work} | {text(figure)} | {text(large[work])} | {large[work] / figure:.1f}× |"


def measure(size):
    names = metering_points(size)
    with TemporaryDirectory() as name:
        folder, found = Path(name), {}
        market = write_data(folder, names)
        with Books(SEALED, folder, minutes=30) as books:
            for sample in homes(names, minutes=30):
                books.settle(sample)
            found["One entry's receipts, for all"] = time_s(serve_all, books, names)
        ledger_bytes = (folder / "ledger.sqlite").stat().st_size
        found["Bytes of ledger for a member in a tick"] = ledger_bytes / size / TICKS

        snapshot = snapshot_of(names, hops=(1, 2))
        (folder / "status.json").write_bytes(msgspec.json.encode(snapshot))
        found["`status`"] = time_s(succeed, "status", folder)
        found["The status page"] = time_s(render_page, snapshot)
        found["The metrics"] = time_s(render_metrics, snapshot)
        found["Bytes of the status page"] = len(render_page(snapshot))

        solutions = ("--solution", "core", "--solution", "pro_rata")
        for work, arguments in {
            "`check`": ("check", market),
            "`compare`, core and pro rata": ("compare", market, *solutions),
            "`bills`": ("bills", folder),
            "`export`": ("export", folder),
            "`audit`": ("audit", folder),
            "`explain --tick`": ("explain", folder, names[0], "--tick", 24),
            "`report`": ("report", folder),
        }.items():
            found[work] = time_s(succeed, *arguments)
        found["Bytes of the report"] = (folder / "report.html").stat().st_size

        # Each PDF is made by itself, and 10,000 would take minutes.
        where = ("--period", "2025-06", "--out", folder / "invoices", "--market", market)
        with patch.object(InvoicePdf, "render", return_value=b""):
            found["`invoice`, without typesetting"] = time_s(succeed, "invoice", folder, *where)
    return found


def write_data(folder, names):
    times, load, pv = synthetic.homes(len(names), minutes=30)
    with (folder / "homes.csv").open("w") as file:
        file.write("time,member,load_kwh,pv_kwh\n")
        for start, *figures in zip(times, load.tolist(), pv.tolist(), strict=True):
            rows = zip(names, *figures, strict=True)
            file.writelines(f"{start},{name},{used},{made}\n" for name, used, made in rows)
    tables = "".join(f"[members.{name}]\n{ACCOUNT}" for name in names)
    (folder / "market.toml").write_text(MARKET + FEES + ISSUER + tables)
    return folder / "market.toml"


def serve_all(books, names):
    issuer, served, now_s = ReceiptIssuer(IdleCoordinator(books, "key")), 0, 0
    for name in names:
        issuer.receive(name, ReceiptRequest(0, 1), now_s)
    while served < len(names):
        now_s += 1
        served += sum(len(batch.receipts[0].lines) for _, batch in issuer.poll(now_s))


def succeed(*arguments):
    status, _, errors = command(*arguments)
    assert status == 0, errors


def time_s(call, *arguments):
    started_s = time.process_time()
    call(*arguments)
    return time.process_time() - started_s
