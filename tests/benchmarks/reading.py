"""What `fairtick check` costs on clean CSV: beside the first release, and as the files multiply.

Each check is a process of its own, and counts its CPU time, which a busy machine changes least.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from fairtick.deploy.synthetic import homes
from tests.deploy.processes import write_toml
from tests.support import ROOT

FIRST_RELEASE = "7557736"
CHECK = """
import re, sys, time
from fairtick.deploy import cli
assert cli.__file__.startswith(sys.argv[2]), cli.__file__
assert cli.main(["check", "--all", sys.argv[1]]) == 0
print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def table():
    yield "| Synthetic homes | Measure | First | Second | Ratio |\n|---|---|---|---|---|"
    with TemporaryDirectory() as name:
        folder = Path(name)
        now, first = release(folder / "now"), release(folder / "first", FIRST_RELEASE)
        for minutes in (30, 15):
            year = write_homes(folder / f"year {minutes}", 100, 365, minutes, one_file=True)
            work = f"A year of 100, in rows of {minutes} minutes: the first release, then this one"
            yield from compared(work, (first, *year), (now, *year))
        few, many = (write_homes(folder / str(count), count, 30) for count in (100, 1_000))
        work = "30 days in a file for each: 100 files, then 1,000"
        yield from compared(work, (now, *few), (now, *many))


def release(folder, commit=None):
    """A folder in which `import fairtick` finds that commit, or else the working tree."""
    folder.mkdir()
    if commit is None:
        (folder / "fairtick").symlink_to(ROOT)
    else:
        archive = subprocess.check_output(
            ["git", "archive", "--prefix=fairtick/", commit], cwd=ROOT
        )
        subprocess.run(["tar", "-xf", "-"], input=archive, cwd=folder, check=True)
    return folder


def write_homes(folder, count, days, minutes=30, *, one_file=False):
    """The market file, and each home's net kWh."""
    (data := folder / "data").mkdir(parents=True)
    times, load, pv = homes(count, days, minutes)
    stamps = [f"{time:%Y-%m-%dT%H:%M:%SZ}" for time in times]
    names = [f"h{home:04}" for home in range(count)]
    if one_file:
        with (data := data / "homes.csv").open("w") as file:
            file.write("time,member,load_kwh,pv_kwh\n")
            for stamp, loads, pvs in zip(stamps, load.tolist(), pv.tolist(), strict=True):
                rows = zip(names, loads, pvs, strict=True)
                file.writelines(f"{stamp},{name},{used},{made}\n" for name, used, made in rows)
    else:
        for name, loads, pvs in zip(names, load.T.tolist(), pv.T.tolist(), strict=True):
            rows = (",".join(map(str, row)) + "\n" for row in zip(stamps, loads, pvs, strict=True))
            (data / f"{name}.csv").write_text("time,load_kwh,pv_kwh\n" + "".join(rows))
    market = {"game": "energy", "solution": "core", "data": str(data)}
    market |= {"import_price": 0.28, "export_price": 0.06}
    return write_toml(folder / "market.toml", market=market), (load - pv).sum(axis=0)


def compared(work, *sides):
    """The least of three runs. The sides take turns, so a busy spell slows them alike."""
    runs = [[check(*side) for side in sides] for _ in range(3)]
    (first_s, first_mib), (then_s, then_mib) = np.min(runs, axis=0)
    yield f"| {work} | CPU time | {first_s:.1f} s | {then_s:.1f} s | {then_s / first_s:.2f}× |"
    yield f"| | Memory | {first_mib:.0f} MiB | {then_mib:.0f} MiB | {then_mib / first_mib:.2f}× |"


def check(folder, market, net_kwh):
    command = [sys.executable, "-c", CHECK, market, folder]
    *lines, last = subprocess.check_output(command, cwd=folder, text=True).splitlines()
    totals = [line.replace(",", "").split()[-2:] for line in lines if line.startswith("h0")]
    np.testing.assert_allclose([float(a) - float(b) for a, b in totals], net_kwh, atol=0.002)
    cpu_s, peak_kib = map(float, last.split())
    return cpu_s, peak_kib / 1024
