"""Markets to deploy, and a look at what was written."""

import contextlib
import csv
import io
import time
import tomllib
from decimal import Decimal

from fairtick.deploy.cli import main
from fairtick.protocol.wire.keys import KeyPair

ODD_NAMES = [
    *("Haus 3", "haus-3", "École", "ecole", "no", "y", "1e3", "007", "coordinator", "A", "a", "-x"),
    *("a$b", "${HOME}", "$(POD_IP)", "$$", "100%", "%h", "`date`", "it's", 'say "hi"', "a: b #c"),
    *(
        "back\\",
        "../up",
        "two\nlines",
        "a\u2028b",
        "{{ x }}",
        "🏠",
        "🏡",
        "x" * 200,
        "x" * 199 + "y",
    ),
    "a-secret",
]
MARKET = """\
[market]
game = "energy"
solution = "core"
data = "homes.csv"
import_price = 0.28
export_price = 0.06
"""


def write_homes(folder, names=("a", "b", "c"), more="", ticks=3):
    """A synthetic energy market, in which every other home has power to spare."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "homes.csv").open("w", newline="", encoding="utf-8") as file:
        rows = csv.writer(file)
        rows.writerow(["time", "member", "load_kwh", "pv_kwh"])
        for tick in range(ticks):
            start = f"2026-06-{1 + tick // 24:02}T{tick % 24:02}:00:00Z"
            rows.writerows(
                [start, name, 1 + tick % 5 / 8, at % 2 * 3] for at, name in enumerate(names)
            )
    path = folder / "market.toml"
    path.write_text(MARKET + more, encoding="utf-8")
    return path


def call(*arguments):
    """The command's exit status, output and error message, without a new process."""
    stdout, stderr = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        status = main(list(map(str, arguments)))
    return status, stdout.getvalue(), stderr.getvalue()


def deploy(target, market, out, *flags):
    status, said, error = call("deploy", target, market, "--out", out, *flags)
    assert status == 0, error
    return said


def refusal(target, market, out):
    status, _, error = call("deploy", target, market, "--out", out)
    assert status == 2
    return error


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def listed_keys(out):
    return tomllib.loads((out / "coordinator/market.toml").read_text(encoding="utf-8"))["keys"]


def folders_by_member(out):
    """Found through the keys, and so without trusting how folders are named."""
    folders = {KeyPair.load(path).public: path.parent for path in out.glob("*/fairtick.key")}
    return {member: folders.get(key) for member, key in listed_keys(out).items()}


def wait_until(condition, explain, timeout_s=180):
    """The limit only ends a test that would otherwise hang."""
    give_up = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < give_up, explain()
        time.sleep(0.3)


def assert_same_bill(statement, bills, member):
    """A member's statement, from its receipts, is its row of the operator's bills."""
    (own,) = csv.DictReader(statement.splitlines())
    (row,) = (row for row in csv.DictReader(bills.splitlines()) if row["member"] == member)
    assert own.keys() == row.keys()
    # The operator's rounding makes all members' bills add up, which can move a cent.
    for column in own.keys() - {"member", "status"}:
        assert abs(Decimal(own[column]) - Decimal(row[column])) <= Decimal("0.01"), column
