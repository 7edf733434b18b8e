"""Checks of what the peers said, against what the tick's data gives."""

from collections.abc import Iterator

import numpy as np

from ...protocol.wire.messages import Claim
from ..ledger.records import Reports, Tick
from .bookkeeping import ROUNDING
from .findings import Fault
from .truth import Truth


def lies(tick: Tick, truth: Truth, reports: Reports) -> Iterator[Fault]:
    yield from _false_shares(truth, reports)
    yield from _false_claims(truth, reports)
    yield from _altered_shares(tick, truth, reports)


def _false_shares(truth: Truth, reports: Reports) -> Iterator[Fault]:
    for peer, report in reports.items():
        for share in report.shares:
            if share.player >= len(truth.players):
                yield Fault("reported a contribution for somebody who did not play", peer=peer)
                continue
            due, name = truth.working.share(share.player), truth.players[share.player]
            cause = "reported a false contribution" + ("" if name == peer else f" for {name}")
            if share.vector.shape != due.shape:
                yield Fault(f"{cause}, of the wrong length", peer=peer)
                continue
            gap = np.abs(share.vector - due).max(initial=0.0)
            if gap > ROUNDING * np.abs(due).max(initial=truth.scale):
                yield Fault(f"{cause}, off by {gap:.3g}", peer=peer)


def _false_claims(truth: Truth, reports: Reports) -> Iterator[Fault]:
    """A claim travels from peer to peer under the name of the player who made it."""
    size = len(truth.players)
    holders: dict[tuple[int, float, int], list[str]] = {}
    for peer, report in reports.items():
        for claim in report.claims:
            if _is_possible(claim, size):
                holders.setdefault((claim.mask, claim.value, claim.owner), []).append(peer)
            else:
                yield Fault("reported a claim that names no coalition of this tick", peer=peer)
    worth = truth.values([mask for mask, _, _ in holders])
    for ((mask, value, owner), peers), due in zip(holders.items(), worth, strict=True):
        if abs(value - due) > ROUNDING * truth.scale:
            names = "+".join(name for i, name in enumerate(truth.players) if mask >> i & 1)
            sign = truth.rules.sign
            yield Fault(
                f"claimed {sign * value + 0:.10g} for {names}, whose {truth.rules.kind} is "
                f"{sign * due + 0:.10g}",
                peer=_maker(truth.players[owner], owner, peers, reports),
            )


def _is_possible(claim: Claim, size: int) -> bool:
    return claim.mask.bit_length() <= size and claim.owner < size


def _maker(name: str, player: int, holders: list[str], reports: Reports) -> str:
    """The player itself, unless it was away and another peer stood in for it."""
    if name in reports:
        return name
    stand_ins = (
        peer for peer in holders if any(share.player == player for share in reports[peer].shares)
    )
    return next(stand_ins, name)


def _altered_shares(tick: Tick, truth: Truth, reports: Reports) -> Iterator[Fault]:
    """A stored receipt is for a share that arrived altered. Follow it back to where that began."""
    senders: dict[int, dict[str, str]] = {}
    for peer, report in reports.items():
        for receipt in report.receipts:
            if receipt.player < len(truth.players) and receipt.via < len(tick.members):
                senders.setdefault(receipt.player, {})[peer] = tick.members[receipt.via]
            else:
                yield Fault("reported a receipt that names no member of this tick", peer=peer)
    for player, sender_to in senders.items():
        cause = f"handed on a contribution of {truth.players[player]} other than the one reported"
        verdicts: dict[str, str] = {}
        for peer in sender_to:
            trail = [peer]
            while trail[-1] in sender_to and trail[-1] not in trail[:-1]:
                trail.append(sender_to[trail[-1]])
            if trail[-1] in sender_to:
                circle = sorted(set(trail[trail.index(trail[-1]) :]))
                doubt = f" (or another of {', '.join(circle)}, whose receipts blame each other)"
                verdicts |= dict.fromkeys(circle, doubt)
            elif trail[-1] in reports:
                verdicts[trail[-1]] = ""
            else:
                verdicts[trail[-1]] = " (its report is missing, so it may have received it so)"
        yield from (Fault(cause + doubt, peer=peer) for peer, doubt in verdicts.items())
