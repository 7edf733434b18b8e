"""Constraints consensus on a ring, as the peers run it, with messages in a seeded order."""

import random

import numpy as np

from fairtick.protocol import Rules, Sample
from fairtick.protocol.games import TableGame
from fairtick.protocol.games.table import own_view
from fairtick.protocol.solutions.core import nearest_point
from fairtick.protocol.splits import split_tick
from tests.protocol.synthetic_games import names


def bargain(table, seed):
    """Each peer's last point, once no message is left, and how many times peers solved."""
    size = len(table).bit_length() - 1
    sample, rules = Sample(names(size), table=table), Rules("table", "core")
    splits = [split_tick(rules, TableGame(), own_view(sample, i), 0) for i in range(size)]
    target = np.sum([split.share(i) for i, split in enumerate(splits)], axis=0)
    own = [split.bounding_set([i]) for i, split in enumerate(splits)]
    known, points = [{} for _ in splits], [None] * size
    mail, order, solves = [(i, ()) for i in range(size)], random.Random(seed), 0
    while mail:
        i, cuts = mail.pop(order.randrange(min(len(mail), size)))
        if points[i] is not None and all(cut in known[i] for cut in cuts):
            continue
        known[i].update(dict.fromkeys(cuts))
        point = nearest_point(target, splits[i].total, splits[i].scale, own[i], known[i])
        known[i].update(dict.fromkeys(point.binding))
        solves += 1
        if points[i] is None or point.binding != points[i].binding:
            mail += [((i + side) % size, point.binding) for side in (-1, 1)]
        points[i] = point
    return points, solves
