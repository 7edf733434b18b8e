import tracemalloc
from collections import Counter
from itertools import islice

import msgpack
import numpy as np
import pytest

from fairtick.protocol.wire import codec
from fairtick.protocol.wire.messages import Hello, Proposal, Refusal
from fairtick.protocol.wire.packing import MalformedError
from tests.markets import make_market, simulate
from tests.protocol.wire.fuzzing import fuzzed

MARKET = b"12345678"


def frame(*messages, version=codec.VERSION, market=MARKET, sender="a"):
    return msgpack.packb([version, market, sender, list(messages)])


def proposal(vector=b"\0" * 8, **fields):
    return {"type": "proposal", "job": 1, "round": 0, "vector": vector} | fields


def test_a_vector_comes_back_bit_for_bit():
    vector = np.array([0.1, -1e-300, 1 / 3])
    [data] = codec.encode(MARKET, "a", [Proposal(5, 2, vector)])
    [message] = codec.decode(MARKET, "a", data)
    assert (message.job, message.round) == (5, 2)
    assert message.vector.tobytes() == vector.tobytes()


def test_a_field_from_a_later_release_is_ignored():
    [message] = codec.decode(MARKET, "a", frame(proposal(colour="green")))
    assert message.job == 1


def test_a_long_batch_is_split_in_order():
    frames = list(codec.encode(MARKET, "a", [Hello(i) for i in range(200)]))
    messages = [message for data in frames for message in codec.decode(MARKET, "a", data)]
    assert [message.incarnation for message in messages] == list(range(200))


def test_a_refusal_is_read_whatever_its_market():
    [data] = codec.encode(b"other", "a", [Refusal("no", "b")])
    assert codec.decode(MARKET, "a", data)[0].reason == "no"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "malformed"),
        (frame(proposal()) + b"\0", "malformed"),
        (frame(proposal(np.array([np.nan]).tobytes())), "malformed"),
        (frame(proposal(np.array([1, -np.inf]).tobytes())), "malformed"),
        (frame(proposal(b"seven b")), "malformed"),
        (frame(proposal(job=-1)), "malformed"),
        (frame(proposal(type="shell")), "malformed"),
        (frame({"type": "claims", "job": 1, "claims": [[1, float("nan"), 0]]}), "malformed"),
        (frame(proposal(extra=msgpack.ExtType(1, b"code"))), "malformed"),
        (frame(*[proposal()] * (codec.MAX_BATCH + 1)), "malformed"),
        (frame(proposal(bytes(codec.MAX_FRAME_BYTES))), "oversized"),
        (frame(proposal(), version=2), "version"),
        (msgpack.packb([2, "anything at all"]), "version"),
        (frame(proposal(), market=b"87654321"), "market"),
        (frame(proposal(), sender="b"), "impostor"),
        (frame(proposal(), sender=""), "impostor"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_is_refused_with_its_cause(data, cause):
    with pytest.raises(MalformedError) as refusal:
        codec.decode(MARKET, "a", data)
    assert refusal.value.cause == cause


@pytest.mark.parametrize(
    "bomb",
    [
        msgpack.packb([[{}] * 10_000] * 500),
        b"\xdc\x4e\x20" * 2_000_000,
        b"\x91" * 4_000_000,
        b"\xdd\xff\xff\xff\xff",
    ],
    ids=["empty maps", "nested long lists", "deep", "four billion items"],
)
def test_a_small_frame_cannot_unpack_to_a_large_one(bomb):
    tracemalloc.start()
    try:
        with pytest.raises(MalformedError):
            codec.decode(MARKET, "a", bomb)
        assert tracemalloc.get_traced_memory()[1] < 32 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("count", [20_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_fuzzed_frames_are_decoded_or_refused_in_bounded_memory(count):
    opened, corpus = make_market(), []
    simulate(opened, tap=lambda *sent: corpus.append(sent))
    market, verdicts = opened.market.rules.digest(), Counter()
    tracemalloc.start()
    try:
        for source, _, data in islice(fuzzed(corpus, seed=0), count):
            try:
                codec.decode(market, source, data)
                verdicts["decoded"] += 1
            except MalformedError as error:
                verdicts[error.cause] += 1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert verdicts.keys() == {"decoded", "malformed", "version", "market", "impostor"}
    assert peak < 4 << 20
