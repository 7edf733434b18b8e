"""The Shapley value of any game, estimated from seeded coalitions.

With z the membership of a coalition S drawn uniformly among those of size s,

    φ_i = v(N)/n + Σ_s n/(s(n − s)) · E[(z_i − s/n) · v(S)].

S and its complement have opposite z − s/n, so they are valued as a pair, and only their difference
counts. Each size up to n/2 is a stratum, listed in full if its part of the budget allows. In the
others most of the noise comes from the part of the difference that is linear in z, whose term
above is known exactly. So a linear fit is taken out and its term put back. Each pair is fitted
from the other pairs alone, so that the fit cannot flatter the estimate or its variance.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..sample import Vector

Membership = NDArray[np.bool_]

_FEWEST_PAIRS = 10
# With fewer pairs than this for each of its unknowns, a fit adds much noise of its own.
_PAIRS_PER_UNKNOWN = 4
# A slope for each player takes memory as the square of their number.
_MOST_SLOPES = 200
# A game may be linear but for a few coalitions that were not drawn. The variance allows for one
# more pair, which misses the fit by this much of the spread of the differences.
_UNSEEN_MISS = 0.25
# A stratum with at most this many pairs for each one drawn is drawn without repeats.
_SMALL_STRATUM = 20
# Keeps a fit defined where a player is in one coalition or none, and is too small to bend it.
_RIDGE = 1e-7


class Batch(NamedTuple):
    """One player's run of the pairs drawn from a stratum."""

    coalition_size: int
    start: int
    stop: int
    drawn: int
    """By all players together."""
    population: int
    """The stratum's pairs, or a number past any budget if there are more than that."""


class Estimate(NamedTuple):
    """A batch's term of φ − v(N)/n. Deviations and variances add up over batches."""

    deviations: Vector
    variances: Vector
    largest_value: float


class _Fit(NamedTuple):
    """For each pair, under the fit to all the other pairs."""

    residuals: Vector
    slopes: Vector
    leverages: Vector


@lru_cache(maxsize=32)
def plan_batches(size: int, pair_budget: int) -> tuple[tuple[Batch, ...], ...]:
    """Each player's batches. The work is as even as runs long enough for a fit allow."""
    populations = _populations(size, _SMALL_STRATUM * pair_budget + 1)
    counts = _allocate(size, populations, pair_budget)
    even_length = max(sum(counts) / size, _FEWEST_PAIRS)
    batches: list[Batch] = []
    for coalition_size, (drawn, population) in enumerate(zip(counts, populations, strict=True), 1):
        unknowns = size if _affords_every_slope(size, drawn) else _FEWEST_PAIRS
        fit_length = _PAIRS_PER_UNKNOWN * unknowns if drawn < population else 1
        runs = max(1, int(drawn / max(even_length, fit_length)))
        ends = [drawn * run // runs for run in range(runs + 1)]
        batches += [Batch(coalition_size, *run, drawn, population) for run in pairwise(ends)]
    batches.sort(key=lambda batch: batch.start - batch.stop)
    return tuple(tuple(batches[player::size]) for player in range(size))


def estimate_batch(
    values: Callable[[Membership], Vector], traits: Vector, batch: Batch, seed: int
) -> Estimate:
    """`traits` is players × columns: data by which a short batch can fit the players' effects."""
    size, inside = len(traits), batch.coalition_size
    membership = draw(size, batch, seed)
    worth = values(np.concatenate([membership, ~membership]))
    differences = worth[: len(membership)] - worth[len(membership) :]
    halves = 2 * inside == size
    if halves:
        differences = differences / 2  # This stratum is its own complement.
    centred = membership.astype(np.float64) - inside / size
    contrasts = centred * (size / (inside * (size - inside)))
    largest_value = float(np.abs(worth).max())
    if batch.drawn == batch.population:
        return Estimate(differences @ contrasts / batch.drawn, np.zeros(size), largest_value)

    # Which of two halves comes first is arbitrary, so their difference has no constant term.
    constants = np.ones((len(membership), 0 if halves else 1))
    fits = (
        _fit_leaving_one_out(constants, centred, differences, basis)
        for basis in _bases(traits, batch)
    )
    residuals, slopes, leverages = min(fits, key=lambda fit: np.linalg.norm(fit.residuals))
    count, weight = len(membership), len(membership) / batch.drawn
    # Without repeats, the part of the stratum that was drawn is known and need not be predicted.
    # What other batches drew does not lessen the noise of this one's fit.
    known = batch.drawn / batch.population if _without_repeats(batch) else 0.0
    unknown = 1 - known + known * (1 - weight) * leverages.mean()
    terms = residuals[:, None] * contrasts + slopes / (size - 1)
    deviations = terms.mean(axis=0) - known * weight * (leverages * residuals) @ contrasts / count
    unseen = _UNSEEN_MISS**2 * differences.var() / (inside * (size - inside) * count)
    variances = (terms.var(axis=0, ddof=1) + unseen) / count * unknown
    return Estimate(weight * deviations, weight**2 * variances, largest_value)


def draw(size: int, batch: Batch, seed: int) -> Membership:
    """One coalition of each of the batch's pairs.

    Only the generator's raw bits are used, as numpy promises that these never change, and an
    audit must draw the same coalitions years later.
    """
    inside = batch.coalition_size
    if _without_repeats(batch):
        keys = np.random.PCG64([seed, inside]).random_raw(batch.population)
        return _unrank(size, inside, keys.argsort(kind="stable")[batch.start : batch.stop])
    count = batch.stop - batch.start
    keys = np.random.PCG64([seed, inside, batch.start + 1]).random_raw((count, size))
    return keys <= np.partition(keys, inside - 1, axis=1)[:, inside - 1, None]


def trait_basis(columns: list[Vector], size: int) -> Vector:
    """Orthonormal, centred columns: the data, and then its squares. Repeats are left out."""
    basis = np.full((size, 1), 1 / math.sqrt(size))
    scaled = [column / np.abs(column).max() for column in columns if column.any()]
    for trait in [*scaled, *(column**2 for column in scaled)]:
        for _ in range(2):  # Once leaves rounding behind if the trait is nearly a repeat.
            trait = trait - basis @ (trait @ basis)
        if (length := np.linalg.norm(trait)) > 1e-6:
            basis = np.column_stack([basis, trait / length])
    return basis[:, 1:]


def _populations(size: int, cap: int) -> list[int]:
    populations, count = [], 1
    for inside in range(1, size // 2 + 1):
        if count < 2 * cap:
            count = count * (size - inside + 1) // inside
        populations.append(min(count // 2 if 2 * inside == size else count, cap))
    return populations


def _allocate(size: int, populations: list[int], pair_budget: int) -> list[int]:
    """Pairs for each stratum, in proportion to its weight in φ, between a floor and all of it."""
    inside = np.arange(1, len(populations) + 1)
    weights = np.where(2 * inside == size, 0.5, 1.0) / (inside * (size - inside))
    # Every player is valued alone, since that stratum weighs most and each pair in it differs.
    floors = np.minimum(np.where(inside == 1, size, _FEWEST_PAIRS), populations)

    def counts(level: float) -> NDArray[np.int64]:
        return np.clip(level * weights, floors, populations).astype(np.int64)

    low, high = 0.0, float(pair_budget + 1) * size * size
    for _ in range(60):
        level = (low + high) / 2
        low, high = (level, high) if counts(level).sum() <= pair_budget else (low, level)
    return counts(low).tolist()


def _without_repeats(batch: Batch) -> bool:
    return batch.population <= _SMALL_STRATUM * batch.drawn


def _unrank(size: int, inside: int, ranks: NDArray[np.intp]) -> Membership:
    """Coalitions by their place in bitmask order, in which those without the last player lead."""
    membership = np.zeros((len(ranks), size), np.bool_)
    for place in range(inside, 0, -1):
        earlier = np.array([math.comb(player, place) for player in range(size)])
        players = np.searchsorted(earlier, ranks, side="right") - 1
        membership[np.arange(len(ranks)), players] = True
        ranks = ranks - earlier[players]
    return membership


def _bases(traits: Vector, batch: Batch) -> Iterator[Vector]:
    """The slopes that a batch can afford to fit: along the data, and one for each player."""
    size, count = len(traits), batch.stop - batch.start
    yield traits[:, : max(count // _PAIRS_PER_UNKNOWN - 1, 0)]
    if _affords_every_slope(size, count):
        yield np.eye(size) - 1 / size


def _affords_every_slope(size: int, pair_count: int) -> bool:
    return size <= _MOST_SLOPES and 2 * pair_count >= 3 * size


def _fit_leaving_one_out(
    constants: Vector, centred: Vector, differences: Vector, basis: Vector
) -> _Fit:
    design = np.hstack([constants, centred @ basis])
    first_slope = constants.shape[1]
    ridge = np.diag([0.0] * first_slope + [_RIDGE] * basis.shape[1])
    influence = np.linalg.solve(design.T @ design + ridge, design.T).T
    leverages = (design * influence).sum(axis=1)
    fit = differences @ influence
    residuals = (differences - design @ fit) / (1 - leverages)
    slopes = (fit - residuals[:, None] * influence)[:, first_slope:] @ basis.T
    return _Fit(residuals, slopes, leverages)
