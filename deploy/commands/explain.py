"""`fairtick explain`: why a member got its payoff, over a period or in one tick."""

import textwrap
from argparse import ArgumentParser, Namespace
from functools import partial

from ...coordinator.audit import ledger_game
from ...coordinator.billing.explain import explain_period, find_member
from ...coordinator.billing.explain_tick import explain_tick
from ...coordinator.billing.period import Period
from ...coordinator.billing.wording import paragraphs
from ...coordinator.ledger.reader import Ledger
from ...protocol.errors import InputError
from ...protocol.text import printable
from .ledger_options import add_dates, add_directory, add_market


def add_arguments(parser: ArgumentParser) -> None:
    add_directory(parser)
    parser.add_argument("member", metavar="MEMBER")
    parser.add_argument("--tick", metavar="N", type=int, help="explain this one tick")
    add_dates(parser)
    add_market(parser)


def run(options: Namespace) -> int:
    if options.tick is not None and (options.first or options.last):
        raise InputError("give either --tick or dates, not both")
    with Ledger.open(options.directory) as ledger:
        member = find_member(ledger, options.member)
        load_game = partial(ledger_game, ledger, options.market)
        if options.tick is None:
            period = Period(ledger, options.first, options.last)
            sentences = explain_period(period, load_game, member)
        else:
            sentences = explain_tick(ledger, load_game(), member, options.tick)
        wrapper = textwrap.TextWrapper(width=80, break_long_words=False, break_on_hyphens=False)
        print("\n\n".join(wrapper.fill(printable(text)) for text in paragraphs(sentences)))
    return 0
