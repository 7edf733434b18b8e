"""The same lies in a sealed job, where a peer has only sums and its own payoff to lie about."""

import numpy as np
from msgspec.structs import replace

from ...peer.sealed import SealedView
from ...protocol.sealed.figures import from_bytes, to_bytes
from ...protocol.wire.messages import COORDINATOR, Failure, Message, Send
from ...protocol.wire.sealed import Disclosure, Masked, SealedReport
from .plan import Lie


class SealedStoryteller:
    def __init__(self) -> None:
        self._first_sums: dict[int, bytes] = {}
        """As it sent them in the last two ticks."""

    def remember(self, view: SealedView, sends: list[Send]) -> None:
        for _, said in sends:
            if isinstance(said, Masked) and said.figures and said.number == 0:
                told = {view.job.tick: said.figures} | self._first_sums
                self._first_sums = dict(sorted(told.items())[-2:])

    def tell(self, lie: Lie, view: SealedView, sends: list[Send]) -> list[Send]:
        if lie.about == "accusation" and view.job.totals is None:
            doubt = Failure(view.job.job, "a total cannot be right", is_doubt=True)
            return [(to, doubt if to == COORDINATOR else message) for to, message in sends]
        return [(to, self._twisted(lie, view, to, message)) for to, message in sends]

    def _twisted(self, lie: Lie, view: SealedView, to: str, message: Message) -> Message:
        job = view.job
        if isinstance(message, SealedReport):
            return _false_report(lie, view, message)
        if not isinstance(message, Masked) or message.again:
            return message
        is_own = not (message.is_total and job.parent)
        # The tick says which of its sums is false.
        is_due = message.number == job.tick % len(job.fingerprints)
        match lie.about:
            case "contribution" | "cut" if is_own and message.number == 0:
                return _raised(message, view, lie.by)
            case "sum" if is_own and is_due:
                return _raised(message, view, lie.by)
            case "passing" if message.is_total and is_due:
                return _raised(message, view, lie.by)
            case "stories" if is_due and to != view.members[0]:
                return _raised(message, view, lie.by)
            case "replay" if message.number == 0:
                others = (old for tick, old in self._first_sums.items() if tick != job.tick)
                return replace(message, figures=next(others, message.figures))
        return message


def _raised(said: Masked, view: SealedView, by: float) -> Masked:
    terms = view.split.terms(np.arange(1), view.totals[: said.number])
    assert terms is not None
    gain = terms._replace(figures=np.full(terms.figures.shape, by)).added()
    return replace(said, figures=to_bytes(from_bytes(said.figures) + gain, terms.size))


def _false_report(lie: Lie, view: SealedView, report: SealedReport) -> SealedReport:
    tick, disclosure = view.job.tick, report.disclosure
    # In every second tick it thinks better of it once there is a dispute.
    if lie.about == "report" and not (disclosure and view.members and tick % 2):
        gain = lie.by * (view.split.volume_kwh(view.totals) or 1.0)
        return replace(report, payoff=report.payoff + gain)
    if lie.about == "accusation" and disclosure:
        return replace(report, disclosure=_doctored(disclosure, tick))
    return report


def _doctored(disclosure: Disclosure, tick: int) -> Disclosure:
    """In turn: with a neighbour's sum changed, with all sums left out, and with another secret."""
    match tick % 3:
        case 0:
            changed = (
                replace(one, said=replace(one.said, figures=one.said.figures[::-1]))
                for one in disclosure.heard
            )
            return replace(disclosure, heard=tuple(changed))
        case 1:
            return replace(disclosure, heard=())
        case _:
            return replace(disclosure, mask_secret=disclosure.mask_secret[::-1])
