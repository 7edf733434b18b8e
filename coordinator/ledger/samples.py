"""Reading a stored sample, taking players out of one, and putting two of one tick together."""

from collections.abc import Container, Sequence

import numpy as np
from msgspec.structs import replace

from ...protocol.rules import MAX_SEALED_MEMBERS
from ...protocol.sample import Sample
from ...protocol.wire.packing import unpack, validate


def read_sample(stored: bytes) -> Sample:
    """It may have more players than any message."""
    return validate(unpack(stored, MAX_SEALED_MEMBERS), Sample)


def among(sample: Sample | None, names: Container[str]) -> Sample | None:
    """Without the other players; None if nobody is left."""
    if sample is None:
        return None
    players = [name for name in sample.players if name in names]
    return in_order(sample, players) if players else None


def in_order(sample: Sample, players: Sequence[str]) -> Sample:
    """Just these of its players, in this order."""
    if (players := tuple(players)) == sample.players:
        return sample
    index = {name: i for i, name in enumerate(sample.players)}
    places = [index[name] for name in players]
    estimated = None if sample.estimated is None else sample.estimated[places]
    return replace(
        sample,
        players=players,
        columns={role: column[places] for role, column in sample.columns.items()},
        table=None if sample.table is None else sample.table[_masks(places)],
        estimated=estimated if estimated is not None and estimated.any() else None,
    )


def together(sample: Sample, others: Sample) -> Sample:
    """With more players. Neither may be a table, and `sample` gives the shared figures."""
    both = (sample, others)
    estimated = np.concatenate(
        [np.zeros(len(one.players)) if one.estimated is None else one.estimated for one in both]
    )
    return replace(
        sample,
        players=sample.players + others.players,
        columns={
            role: np.concatenate([column, others.columns[role]])
            for role, column in sample.columns.items()
            if role in others.columns
        },
        estimated=estimated if estimated.any() else None,
    )


def _masks(places: list[int]) -> np.ndarray:
    """The mask of every coalition of the players in these places, in their bitmask order."""
    masks = np.zeros(1, dtype=np.int64)
    for place in places:
        masks = np.concatenate([masks, masks | 1 << place])
    return masks
