"""Every frame that each peer can read, through crashes, retries and a dispute, and what it shows.

The peer is as curious as it can be: it keeps every frame, and takes off the masks that it knows.
"""

from collections import defaultdict
from contextlib import ExitStack, closing
from itertools import chain, combinations

import numpy as np
import pytest
from scipy.stats import chisquare

from fairtick.coordinator.receipts.issuer import ReceiptIssuer
from fairtick.coordinator.startup import open_ledger
from fairtick.coordinator.ticks import sealed_attempt
from fairtick.deploy.faults.plan import Faults, Lie, LinkQuality, Outage
from fairtick.deploy.simulator import Simulation
from fairtick.peer import sealed as sealed_peer
from fairtick.peer.receipts.keeper import ReceiptKeeper
from fairtick.protocol import Network, Sample
from fairtick.protocol.sealed import summing
from fairtick.protocol.sealed.figures import EXACT, Addends, figures_of, from_bytes, to_bytes
from fairtick.protocol.sealed.masks import mask
from fairtick.protocol.sealed.statements import common_digest, fingerprint
from fairtick.protocol.wire.codec import decode
from fairtick.protocol.wire.messages import COORDINATOR
from fairtick.protocol.wire.receipts import ReceiptBatch
from fairtick.protocol.wire.sealed import Masked, SealedJob
from tests.markets import make_market, names

HOMES, TICKS = names(9), 8
LIE = Lie("m5", at_tick=6)
FAULTS = Faults(
    links=(LinkQuality(drop=0.1, duplicate=0.1, delay_ms=(0, 20)),),
    outages=(
        Outage("crash", ("m3",), at_tick=1, for_s=8.0, after_s=0.03),
        Outage("crash", (COORDINATOR,), at_tick=3, for_s=0.5, after_s=0.05),
        Outage("crash", ("m0",), at_tick=4, for_s=0.01, after_s=0.04),
    ),
    lies=(LIE,),
)
# Demand and supply, as the first sum has them. Under a mask they are about 1e19.
SIZE, PLAIN_KWH = 2 * EXACT.width, 1e6


class Recording(Simulation):
    """All keep receipts, so that those are among the frames."""

    def __init__(self, opened, folder, stack):
        self.frames, self.mask_keys = defaultdict(list), {}
        self._folder, self._stack, self._keepers = folder, stack, {}
        super().__init__(opened, stack.enter_context(closing(open_ledger(opened, None))), FAULTS)
        self.tap = lambda source, to, frame: self.frames[to].append((source, frame))

    def revive(self, node):
        super().revive(node)
        endpoint = self._nodes[node].endpoint
        if node == COORDINATOR:
            endpoint.machine = ReceiptIssuer(self.coordinator)
            return
        keys = endpoint.machine._mask_keys
        self.mask_keys[keys.key] = keys
        if node in self._keepers:
            self._keepers[node].close()
        self._keepers[node] = ReceiptKeeper(endpoint.machine, self._folder / node, "key")
        endpoint.machine = self._keepers[node]
        self._stack.callback(endpoint.machine.close)


class Curious:
    def __init__(self, name, recording, opened):
        self.name, self._recording, self._rules = name, recording, opened.market.rules
        frames = recording.frames[name]
        self.raw = b"".join(frame for _, frame in frames)
        self.messages = [
            (source, message)
            for source, frame in frames
            for message in decode(self._rules.digest(), source, frame)
        ]
        self.jobs = {m.job: m for _, m in self.messages if isinstance(m, SealedJob)}

    def masked_parts(self):
        """Each once, under its sender, job and sum."""
        parts = {
            (source, m.job, m.number): m.figures
            for source, m in self.messages
            if isinstance(m, Masked) and m.figures and not m.is_total
        }
        for job in self.jobs.values():
            parts |= {(COORDINATOR, job.job, n): part for n, part in enumerate(job.stand_in)}
        return parts

    def readable(self):
        """The tick and figures of each set of first sums from which it can get all masks off."""
        parts = self.masked_parts()
        for job in self.jobs.values():
            held = [from_bytes(v) for (_, j, n), v in parts.items() if (j, n) == (job.job, 0)]
            own_masks = list(self._own_masks(job))
            for some in list(subsets(held))[1:]:
                for masks in subsets(own_masks):
                    figures = figures_of(to_bytes(sum(some) + sum(masks), SIZE), EXACT)
                    if np.abs(figures).max() < PLAIN_KWH:
                        yield job.tick, figures

    def _own_masks(self, job):
        keys = self._recording.mask_keys[job.mask_key]
        occasion = common_digest(job, self._rules), 0, fingerprint(b"")
        for other in job.neighbours:
            stream = mask(keys.shared_with(other.mask_key), occasion, SIZE)
            yield stream if self.name < other.name else -stream
        if job.seed:
            yield summing.stand_in_mask(job.seed, 0, SIZE)


def subsets(items):
    return chain.from_iterable(combinations(items, size) for size in range(len(items) + 1))


def sides(quantity_kwh):
    return np.maximum(np.outer(quantity_kwh, [1, -1]), 0)


def record(folder, solution="shapley", topology="regular", sealed=True):
    """Three homes sell, since the total would show a lone seller."""
    rng, size = np.random.default_rng(1), len(HOMES)
    quantities_kwh = rng.uniform(0.1, 2, (TICKS, size)) * np.where(np.arange(size) % 3, 1, -1)
    prices = {"bid": np.full(size, 0.3), "ask": np.full(size, 0.1)}
    tariff = {"import_price": 0.3, "export_price": 0.1}
    samples = [Sample(HOMES, {"quantity_kwh": row} | prices, tariff) for row in quantities_kwh]
    opened = make_market(
        "energy", solution, HOMES, samples=samples, network=Network(topology), sealed=sealed
    )
    with ExitStack() as stack:
        recording = Recording(opened, folder, stack)
        recording.run()
        ledger = recording.coordinator.ledger
        settlements, caught = list(ledger.settlements()), {c.member for c in ledger.catches()}
    assert [one.status for one in settlements] == ["final"] * TICKS
    payoffs = np.array([[one.payoffs[name] for name in HOMES] for one in settlements])
    return [Curious(name, recording, opened) for name in HOMES], quantities_kwh, payoffs, caught


def assert_private(peers, quantities_kwh, payoffs):
    for place, peer in enumerate(peers):
        others_kwh = np.delete(quantities_kwh, place, axis=1)
        # Two homes that could each take the whole supply are paid the same.
        for figure in {*others_kwh.flat, *payoffs.flat} - {0, *payoffs[:, place]}:
            assert not any(form in peer.raw for form in forms(figure)), "a figure is in a frame"
        for tick, figures in peer.readable():
            gaps = figures - sides(others_kwh[tick]).sum(axis=0)
            assert np.allclose(gaps, 0) or np.allclose(gaps, LIE.by), "a part is readable"
        for _, message in peer.messages:
            if isinstance(message, Masked) and message.is_total and message.number == 0:
                totals = [sides(row).sum(axis=0) for row in quantities_kwh]
                gaps = np.abs(figures_of(message.figures, EXACT) - totals).max(axis=1)
                assert gaps.min() < 1e-12, "a total leaves somebody out"

    parts = [peer.masked_parts() for peer in peers]
    assert is_uniform(b"".join(chain(*(one.values() for one in parts)))), "parts are not uniform"
    assert is_uniform(b"".join(chain(*map(differences, parts)))), "differences are not uniform"


def forms(figure):
    """As a double of either sign and byte order, and as a field of a sum."""
    doubles = (np.array(x, order).tobytes() for x in (figure, -figure) for order in ("<f8", ">f8"))
    return *doubles, to_bytes(Addends(np.array([[abs(figure)]]), EXACT).added(), EXACT.width)


def differences(parts):
    """Between each part and the last one of its length from the same sender."""
    last = {}
    for (sender, _, _), part in parts.items():
        if before := last.get((sender, len(part))):
            yield to_bytes(from_bytes(part) - from_bytes(before), len(part))
        last[sender, len(part)] = part


def is_uniform(data):
    assert len(data) > 5 * 256
    return chisquare(np.bincount(np.frombuffer(data, np.uint8), minlength=256)).pvalue > 1e-4


@pytest.mark.parametrize("solution", ["shapley", "core"])
def test_a_peer_learns_only_totals(tmp_path, solution):
    peers, quantities_kwh, payoffs, caught = record(tmp_path, solution)
    assert_private(peers, quantities_kwh, payoffs)

    # The run had all that it was meant to have, and the search finds what is there to find.
    seen = [message for peer in peers for _, message in peer.messages]
    jobs = [message for message in seen if isinstance(message, SealedJob)]
    assert caught == {LIE.node}
    assert any(job.stand_in for job in jobs)
    assert any(job.totals for job in jobs)
    assert any(isinstance(message, Masked) and message.again for message in seen)
    assert any(isinstance(message, ReceiptBatch) for message in seen)
    assert any(form in peers[2].raw for form in forms(quantities_kwh[0, 2]))
    assert list(peers[0].readable())


def test_a_peer_hears_only_of_its_neighbours(tmp_path):
    peers, *_ = record(tmp_path, "core", "ring")
    for peer in peers:
        neighbours = {one.name for job in peer.jobs.values() for one in job.neighbours}
        named = {name for name in HOMES if b"\xa2" + name.encode() in peer.raw}
        assert named == {peer.name, *neighbours}
        assert len(neighbours) <= 3


def test_a_public_market_fails_this_test(tmp_path):
    with pytest.raises(AssertionError, match="a figure is in a frame"):
        assert_private(*record(tmp_path, sealed=False)[:3])


def test_masks_that_are_used_again_fail_it(tmp_path, monkeypatch):
    monkeypatch.setattr(summing, "mask", lambda secret, _, size: mask(secret, (), size))
    with pytest.raises(AssertionError, match="not uniform"):
        assert_private(*record(tmp_path, "core")[:3])


def test_a_stand_in_that_is_not_masked_fails_it(tmp_path, monkeypatch):
    for module in (summing, sealed_attempt):
        monkeypatch.setattr(module, "stand_in_mask", lambda seed, number, size: 0)
    with pytest.raises(AssertionError, match="a figure is in a frame"):
        assert_private(*record(tmp_path, "core")[:3])


def test_sums_along_a_line_would_fail_it(tmp_path, monkeypatch):
    monkeypatch.setattr(sealed_attempt, "is_thin", lambda graph: False)
    monkeypatch.setattr(sealed_peer, "FEWEST_NEIGHBOURS", 1)
    with pytest.raises(AssertionError, match="a part is readable"):
        assert_private(*record(tmp_path, "core", "line")[:3])
