"""What receipts cost when every member keeps them, as processor time with no sockets."""

import logging
import sqlite3
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from fairtick.protocol import Rules
from tests.benchmarks.rows import duration_text
from tests.coordinator.billing.ledgers import Books, command, homes
from tests.receipts.post import post

RULES = Rules("energy", "pro_rata", rule="pro_rata")
TICKS = 20


def table():
    logging.disable(logging.WARNING)
    yield "| Members | Coordinator | A peer | In the ledger | In a peer's folder |"
    yield "|--:|--:|--:|--:|--:|"
    for members in (10, 100, 10_000):
        with TemporaryDirectory() as folder:
            yield f"| {members:,} | {' | '.join(one_tick(Path(folder), members))} |"
    yield "\n| A year of quarter hours, 10 members | Time |\n|---|--:|"
    with TemporaryDirectory() as folder:
        yield from (f"| {work} | {duration_text(own_s)} |" for work, own_s in year(Path(folder)))


def one_tick(folder, members):
    """Each tick comes by itself, and is fetched at once. At most 100 members run a peer."""
    names = [f"home {number}" for number in range(members)]
    keepers, spent_s = names[:100], Counter()
    with Books(RULES, folder) as books, post(folder) as network:
        network.serve(folder, *keepers)
        timed(network.coordinators[names[0]], spent_s)
        timed(network.peers[names[0]], spent_s)
        network.run(5)
        spent_s.clear()
        network.run(0.4 * TICKS)
        idle_s = spent_s.copy()
        spent_s.clear()
        for sample in homes(names, minutes=30)[14 : 14 + TICKS]:
            books.settle(sample)
            books.commit()
            network.run(0.4)
        spent_s.subtract(idle_s)
    yield from (duration_text(spent_s[name] / TICKS) for name in ("", names[0]))
    yield row_bytes(folder / "ledger.sqlite", "log_entries", "entry")
    yield row_bytes(folder / names[0] / "receipts.sqlite", "receipts", "receipt")


def timed(endpoint, spent_s):
    step = endpoint.step

    def timed_step(frames, now_s):
        started_s = time.process_time()
        sent = step(frames, now_s)
        spent_s[endpoint.name] += time.process_time() - started_s
        return sent

    endpoint.step = timed_step


def row_bytes(path, table, column):
    with closing(sqlite3.connect(path)) as db:
        query = f"SELECT count(*), avg(length({column}) + length(nodes)) FROM {table}"
        rows, mean = db.execute(query).fetchone()
    assert rows == TICKS
    return f"{mean:.0f} bytes"


def year(folder):
    names = [f"home {number}" for number in range(10)]
    with Books(RULES, folder) as books:
        for sample in homes(names, days=365):
            books.settle(sample)
    receipts, marks_s = folder / names[0], [time.process_time()]

    def lap(work):
        marks_s.append(time.process_time())
        return work, marks_s[-1] - marks_s[-2]

    with post(folder) as network:
        network.serve(folder, names[0])
        network.run(50)
    yield lap("A peer fetches it all, with the coordinator's work")
    with post(folder) as network:
        network.serve(folder, names[0])
        network.run(0.1)
    yield lap("Both start again")
    status, text, _ = command("statement", receipts)
    assert (status, ",35040," in text) == (0, True)
    yield lap("`statement`")
    assert command("verify", receipts, "--against", folder)[0] == 0
    yield lap("`verify` against the ledger")
