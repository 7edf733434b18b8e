"""A market of real processes in which no member opens a port."""

import re
from contextlib import ExitStack

import pytest

from fairtick.protocol.wire.keys import KeyPair
from tests.deploy.processes import background, settlements, succeed, wait_for, write_homes

MEMBERS = ["ann", "Haus 3", "École"]
TICKS = 30


@pytest.mark.parametrize("privacy", ["public", "sealed"])
def test_every_tick_is_final_when_every_member_only_dials_out(tmp_path, privacy):
    keys = {name: KeyPair.generate() for name in ["coordinator", *MEMBERS]}
    for name, pair in keys.items():
        pair.save(tmp_path / f"{name}.key")
    market = write_homes(
        tmp_path,
        MEMBERS,
        TICKS,
        market={"privacy": privacy},
        keys={name: keys[name].public for name in MEMBERS},
        # So long that no peer is ever asked to do its neighbours' work.
        timing={"deadline_s": 600, "silence_s": 6},
    )
    coordinator = ("coordinator", market, "--key", tmp_path / "coordinator.key")
    (description := tmp_path / "market.json").write_text(succeed(*coordinator, "--describe").stdout)
    out = tmp_path / "out"
    with ExitStack() as stack:
        hub = stack.enter_context(background(*coordinator, "--out", out, "--bind", "127.0.0.1:0"))
        address = next(filter(None, (re.search(r"127\.0\.0\.1:\d+", line) for line in hub.stderr)))[
            0
        ]
        for name in MEMBERS:
            peer = ("peer", description, "--member", name, "--key", tmp_path / f"{name}.key")
            stack.enter_context(background(*peer, "--coordinator", address, "--dial-only"))
        wait_for(lambda: sum(s.status == "final" for s in settlements(out)) == TICKS, "all ticks")
    assert sum(s.value for s in settlements(out)) > 0
    succeed("audit", out)
