"""A year of 15-minute data for 100 homes, read in a process of its own to measure its memory."""

import json
import subprocess
import sys

import pytest

from fairtick.deploy.synthetic import homes
from tests.coordinator.data.markets import HOMES, write

READ = """
import json, re, sys, time
from fairtick.coordinator.market.opening import open_market
feed = open_market(sys.argv[1]).feed
cpu_s = time.process_time()
net_kwh = sum(reading.sample.columns["quantity_kwh"].sum() for reading in feed)
peak_kib = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps({"ticks": len(feed), "net_kwh": net_kwh, "cpu_s": cpu_s, "mib": peak_kib >> 10}))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("days", [91, 365])
def test_a_large_file_is_read_in_under_500_mib(tmp_path, days):
    times, load, pv = homes(100, days, 15)
    with (tmp_path / "year.csv").open("w") as file:
        file.write(HOMES)
        for time, loads, pvs in zip(times, load, pv, strict=True):
            rows = enumerate(zip(loads.tolist(), pvs.tolist(), strict=True))
            stamp = time.isoformat()
            file.writelines(f"{stamp},h{home},{used},{made}\n" for home, (used, made) in rows)
    command = [sys.executable, "-c", READ, write(tmp_path, tmp_path / "year.csv")]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    print(f"\n{load.size:,} rows: {found['cpu_s']:.1f} s of CPU, {found['mib']} MiB at the peak")
    assert (found["ticks"], found["net_kwh"]) == (len(times), pytest.approx((load - pv).sum()))
    assert found["mib"] < 500
