"""A node in a process of its own, which stops reading once it has heard from a member.

A line on its standard input ends that "computation". It reads on until `last` comes, and then
prints what it has dropped.
"""

import asyncio
import json
import sys

from fairtick.protocol.wire.keys import KeyPair
from fairtick.protocol.wire.links import Links
from fairtick.protocol.wire.messages import Contact
from fairtick.protocol.wire.sockets import listen, listening_address


async def read_until(links, wanted):
    while wanted not in [data for _, data in links.receive()]:
        await asyncio.sleep(0 if links.has_more() else 0.01)


async def main(*member_keys):
    keys, listener = KeyPair.generate(), listen("127.0.0.1:0")
    links = Links(keys, listener)
    links.admit(Contact(f"m{i}", key, "") for i, key in enumerate(member_keys))
    print(keys.public, listening_address(listener), flush=True)
    await read_until(links, b"first")
    print("computing", flush=True)
    sys.stdin.readline()
    await read_until(links, b"last")
    print(json.dumps(links.dropped), flush=True)
    links.close()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
