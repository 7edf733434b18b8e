"""A peer under a low limit on open files. Each runs in a process of its own, to have its own."""

import resource
import socket
import subprocess
import sys

import pytest

from fairtick.protocol.rules import Rules
from fairtick.protocol.wire.description import Description
from fairtick.protocol.wire.keys import KeyPair
from tests.support import fairtick

# The peer is told of 100 members, who all listen at one socket of ours, and dials them.
DIAL_EVERYONE = """
import asyncio, resource, socket
from fairtick.peer.service import PeerService
from fairtick.protocol.errors import RunError
from fairtick.protocol.rules import Rules
from fairtick.protocol.wire.description import Description
from fairtick.protocol.wire.keys import KeyPair
from fairtick.protocol.wire.messages import Contact, Directory

async def main(listener):
    address, key = "127.0.0.1:%d" % listener.getsockname()[1], KeyPair.generate().public
    description = Description(Rules("energy", "core"), key, address)
    peer = PeerService("a", description, KeyPair.generate(), None, "")
    peer.agent.directory = Directory(1, tuple(Contact(f"m{i}", key, address) for i in range(100)))
    peer.shell.before_send()
    print("limit", resource.getrlimit(resource.RLIMIT_NOFILE)[0])
    try:
        for contact in peer.agent.directory.contacts:
            peer.shell.links.send(contact.name, b"")
        print("dialled")
    except RunError as error:
        print(error)
    peer.shell.links.close()

asyncio.run(main(socket.create_server(("127.0.0.1", 0))))
"""


def limited(soft, hard):
    if 0 <= resource.getrlimit(resource.RLIMIT_NOFILE)[1] < hard:
        pytest.skip(f"the limit on open files is below {hard}")
    return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def dial_everyone(soft, hard):
    command = [sys.executable, "-c", DIAL_EVERYONE]
    return subprocess.check_output(command, preexec_fn=limited(soft, hard), text=True).splitlines()


def test_a_peer_raises_its_limit_to_suit_its_market():
    assert dial_everyone(64, 1_024) == ["limit 528", "dialled"]


def test_a_limit_below_the_most_that_a_peer_could_need_is_no_reason_to_stop():
    assert dial_everyone(64, 400) == ["limit 400", "dialled"]


def test_a_peer_that_runs_out_later_says_what_to_do():
    assert "at the limit of 64; raise it with `ulimit -n 1024`" in dial_everyone(64, 64)[1]


@pytest.mark.parametrize("limit", [6, 12, 20])
def test_a_peer_that_cannot_start_says_so_without_a_traceback(tmp_path, limit):
    keys = KeyPair.generate()
    keys.save(tmp_path / "a.key")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        description = Description(Rules("energy", "core"), keys.public, address)
        (tmp_path / "market.json").write_text(description.to_json())
        arguments = ("market.json", "--member", "a", "--key", "a.key", "--bind", "127.0.0.1:0")
        done = fairtick("peer", *arguments, cwd=tmp_path, preexec_fn=limited(limit, limit))
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    assert line.startswith(f"fairtick: out of open files at the limit of {limit};")
