"""Frames that are wrong: noise, damaged bytes, and sound msgpack with a field amiss."""

import copy
import random

import msgpack
import numpy as np

ODD_VALUES = [
    *(None, True, 0, 1, 2, 7, -1, 2**40, 2**64 - 1, 0.0, -1.0, 1e150, 1e308),
    *(float("nan"), float("inf"), "", "m1", "x" * 3_000, b"", b"odd", [], {}, [[]] * 50),
    *(np.full(size, value).tobytes() for size in (1, 4, 5) for value in (0.0, 1e150, np.nan)),
    msgpack.ExtType(1, b"x"),
    msgpack.Timestamp(0),
]


def fuzzed(corpus, seed):
    """An endless stream of (source, destination, frame), from real ones."""
    chance = random.Random(seed)
    while True:
        source, destination, frame = chance.choice(corpus)
        yield source, destination, damage(frame, chance)


def damage(frame, chance):
    ways = [_noise, _flip, _truncate, _splice, _change_field, _change_field]
    return chance.choice(ways)(frame, chance)


def _noise(frame, chance):
    return chance.randbytes(chance.randrange(64))


def _flip(frame, chance):
    damaged = bytearray(frame)
    for _ in range(chance.randint(1, 3)):
        damaged[chance.randrange(len(damaged))] = chance.randrange(256)
    return bytes(damaged)


def _truncate(frame, chance):
    return frame[: chance.randrange(len(frame))]


def _splice(frame, chance):
    at = chance.randrange(len(frame))
    header = chance.choice([b"\xdd\xff\xff\xff\xff", b"\xdf\x7f\xff\xff\xff", b"\x91" * 2_000])
    return frame[:at] + header + frame[at:]


def _change_field(frame, chance):
    plain = container = msgpack.unpackb(frame)
    key = 3 if chance.random() < 0.95 else chance.randrange(3)
    while isinstance(container[key], list | dict) and container[key] and chance.random() < 0.9:
        container = container[key]
        key = chance.choice(
            list(container) if isinstance(container, dict) else range(len(container))
        )
    if chance.random() < 0.1:
        del container[key]
    else:
        container[key] = copy.copy(chance.choice(ODD_VALUES))
    return msgpack.packb(plain)
