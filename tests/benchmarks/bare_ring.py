"""The least that a ring can do: blocking ZeroMQ with CURVE, and no protocol at all."""

import multiprocessing
import time

import zmq


def rounds_a_second(size, payload_bytes, rounds):
    spawn = multiprocessing.get_context("spawn")
    keys = [zmq.curve_keypair() for _ in range(size)]
    ports, ready, times_s = spawn.Array("i", size), spawn.Barrier(size), spawn.Queue()
    members = [
        spawn.Process(target=_member, args=(i, keys, ports, ready, times_s, payload_bytes, rounds))
        for i in range(size)
    ]
    for member in members:
        member.start()
    slowest_s = max(times_s.get(timeout=300) for _ in members)
    for member in members:
        member.join()
    return rounds / slowest_s


def _member(me, keys, ports, ready, times_s, payload_bytes, rounds):
    context, payload = zmq.Context(), bytes(payload_bytes)
    inbox = context.socket(zmq.PULL)
    inbox.curve_secretkey, inbox.curve_server = keys[me][1], True
    ports[me] = inbox.bind_to_random_port("tcp://127.0.0.1")
    ready.wait()
    outboxes = []
    for other in ((me - 1) % len(keys), (me + 1) % len(keys)):
        outbox = context.socket(zmq.PUSH)
        outbox.curve_publickey, outbox.curve_secretkey = keys[me]
        outbox.curve_serverkey = keys[other][0]
        outbox.connect(f"tcp://127.0.0.1:{ports[other]}")
        outboxes.append(outbox)

    def exchange(count):
        for _ in range(count):
            for outbox in outboxes:
                outbox.send(payload)
            for _ in outboxes:
                assert len(inbox.recv()) == payload_bytes

    exchange(100)
    ready.wait()
    started_s = time.perf_counter()
    exchange(rounds)
    times_s.put(time.perf_counter() - started_s)
    ready.wait()
    context.destroy(linger=0)
