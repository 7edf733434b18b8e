"""What a job must satisfy beyond its types, before any work is spent on it."""

from ..protocol.games import Game
from ..protocol.messages import Job
from ..protocol.packing import MalformedError
from ..protocol.rules import MAX_MEMBERS, MAX_TABLE_PLAYERS, Rules
from .seat import check_length


def check_job(job: Job, name: str, rules: Rules, game: Game) -> None:
    members, sample = job.members, job.sample
    size = len(sample.players)
    if len(set(members)) != len(members) or len(members) > MAX_MEMBERS:
        raise MalformedError("repeated members, or too many")
    if any(index >= len(members) for index in job.absent):
        raise MalformedError("an absent member who is no member")
    present = set(members) - {members[index] for index in job.absent}
    if name not in present or present.isdisjoint(sample.players):
        raise MalformedError("a job that is not ours, or that has no player at hand")
    if len(set(sample.players).intersection(members)) != size:
        raise MalformedError("players who are repeated or are no members")
    if rules.rule == "table" and size > MAX_TABLE_PLAYERS:
        raise MalformedError("too many players for a table")

    if set(game.columns) - sample.columns.keys() or set(game.shared_columns) - sample.shared.keys():
        raise MalformedError("a sample without the game's columns")
    for column in sample.columns.values():
        check_length(column, size)
    if (sample.table is not None) != (rules.game == "table"):
        raise MalformedError("a sample of another game")
    if sample.table is not None:
        owner = sample.players.index(name) if name in sample.players else None
        if sample.owner != owner:
            raise MalformedError("another player's coalitions")
        check_length(sample.table, 1 if owner is None else 1 << size - 1)

    if checkpoint := job.checkpoint:
        check_length(checkpoint.proposal, len(members))
        if checkpoint.memory is not None:
            check_length(checkpoint.memory, len(members))
