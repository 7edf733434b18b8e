"""What the launcher and a child tell each other, as lines of JSON on a private socket.

Keys travel this way and never touch the disk. A child ends when the socket closes.
"""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

import msgspec

from ...protocol.wire.description import Description
from ..faults.plan import Blockage, Faults

MAX_LINE_BYTES = 64 << 20


class _Order(msgspec.Struct, tag=True):
    pass


class BePeer(_Order):
    name: str
    secret_key: str
    description: Description
    code_folder: str
    faults: Faults


class BeCoordinator(_Order):
    market_fd: int
    directory: str
    expected: int | None
    secret_key: str
    member_keys: dict[str, str]
    listener_fd: int
    page_fd: int | None
    faults: Faults
    faults_due: set[int]


class Partition(_Order):
    blockages: tuple[Blockage, ...]


class Reached(_Order):
    """From the coordinator: it waits before this tick. To it: go on."""

    tick: int


class Progress(_Order):
    settled: int
    expected: int | None


class Traffic(_Order):
    """What the faults have done to the child's frames since it last said."""

    counts: dict[str, int]


class Failed(_Order):
    reason: str
    bad_input: bool


Order = BePeer | BeCoordinator | Partition | Reached | Progress | Traffic | Failed


def send(writer: asyncio.StreamWriter, order: Order) -> None:
    if not writer.is_closing():
        writer.write(msgspec.json.encode(order) + b"\n")


async def orders(reader: asyncio.StreamReader) -> AsyncIterator[Order]:
    decoder: msgspec.json.Decoder[Any] = msgspec.json.Decoder(Order)
    try:
        while (line := await reader.readline()).endswith(b"\n"):
            yield decoder.decode(line)
    except ConnectionError:
        return
