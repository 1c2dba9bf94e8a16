"""Optimal segmentation of an ordered sequence of levels, by dynamic programming.

The levels are cut into *runs* of neighbours that share an effect β, so as to minimise

    Σ w (β − m)²  +  fusion · #{runs}.

The runs can be required to have a minimum size, to be limited in number, and to have monotone
effects. The dynamic programmes work on *atoms*: the runs of levels that are never cut.
"""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel

# The programmes take quadratic time, so a longer sequence is first pooled into this many atoms.
_MAX_ATOMS = 1024
# The monotone programme also needs quadratic memory, and a search for each possible run.
_MAX_MONOTONE_ATOMS = 300


def best_runs(
    weight: Floats,
    mean: Floats,
    size: Floats,
    fusion: float,
    least: float,
    most: int,
    direction: int = 0,
) -> Ints:
    """Return the number of each level's run, from 0, in the optimal segmentation.

    ``weight`` and ``mean`` have the shape (outputs, levels). There are at most ``most`` runs, and
    ``size`` (levels,) adds up to at least ``least`` in each. A level of size zero joins the run
    before it. ``direction`` is 1 for rising effects, −1 for falling ones, and 0 for any. A
    direction needs a single output.

    The result is exact unless the sequence is so long that it has to be pooled first.
    """
    atom = np.maximum(np.cumsum(size > 0) - 1, 0)
    limit = _MAX_MONOTONE_ATOMS if direction else _MAX_ATOMS
    if atom[-1] >= limit:
        atom = _pool_into_atoms(size, mean[0], limit)
    # Centring limits cancellation, and a change of sign turns falling effects into rising ones.
    total_weight = weight.sum(axis=1, keepdims=True) + 1e-300
    grand_mean = (weight * mean).sum(axis=1, keepdims=True) / total_weight
    centred_sums = (direction or 1) * weight * (mean - grand_mean)
    weights, sums, sizes = (
        np.array([np.append(0, np.bincount(atom, row).cumsum()) for row in values])
        for values in (weight, centred_sums, size[None])
    )
    solve = _rising_runs if direction else _runs
    ends = solve(weights, sums, sizes[0], fusion, least, 0)  # without a limit, which is faster
    if len(ends) > most:
        ends = solve(weights, sums, sizes[0], fusion, least, most)
    runs: Ints = np.searchsorted(ends, atom, side="right")
    return runs


def _pool_into_atoms(size: Floats, mean: Floats, limit: int) -> Ints:
    """Pool neighbours into at most ``limit`` atoms, and return each level's atom, from 0.

    ``size`` and ``mean`` have the shape (levels,). The cuts are evenly spaced in the sum of two
    cumulative shares: that of the size, and that of the absolute changes in the mean. So half of
    the cuts follow the sizes, and the other half lie where the means change.
    """
    present = np.flatnonzero(size > 0)
    size_before = size[present].cumsum() - size[present]
    variation = np.abs(np.diff(mean[present], prepend=mean[present[0]])).cumsum()
    position = size_before / size.sum() + variation / (variation[-1] or 1)  # from 0 to 2
    starts_atom = np.zeros(len(size), np.intp)
    starts_atom[present[1:]] = np.diff((position * (limit - 1) / 2).astype(np.intp)) > 0
    return starts_atom.cumsum()


@kernel
def _runs(
    weights: Floats, sums: Floats, sizes: Floats, fusion: float, least: float, most: int
) -> Ints:
    """Return the end of each run in the optimal segmentation, as one past its last atom.

    ``weights`` and ``sums`` (outputs, atoms + 1) and ``sizes`` (atoms + 1,) are the cumulative sums
    of w, w m and the size, starting from 0. There are at most ``most`` runs, or any number if
    ``most`` is 0.

    ``best[layer, stop]`` is the least cost of the first ``stop`` atoms in at most ``layer`` runs,
    and is computed from the layer before. Without a limit, a single layer is computed from itself.
    """
    p = len(sizes) - 1
    best = np.full((most + 1, p + 1), np.inf)
    last_start = np.zeros((most + 1, p + 1), np.int32)  # where that solution's last run starts
    best[:, 0] = 0.0
    for layer in range(min(most, 1), most + 1):
        before = best[max(layer - 1, 0)]
        for stop in range(1, p + 1):
            for start in range(stop):
                if sizes[stop] - sizes[start] < least:
                    break
                cost = before[start] + fusion
                for k in range(len(sums)):
                    total = sums[k, stop] - sums[k, start]
                    cost -= total * total / max(weights[k, stop] - weights[k, start], 1e-300)
                if cost < best[layer, stop]:
                    best[layer, stop] = cost
                    last_start[layer, stop] = start

    # Trace the runs back from the last atom, and fill `ends` from its end.
    ends = np.zeros(p, np.int64)
    first = stop = p
    layer = most
    while stop > 0:
        first -= 1
        ends[first] = stop
        stop = last_start[layer, stop]
        layer = max(layer - 1, 0)
    return ends[first:]


@kernel
def _rising_runs(
    weights: Floats, sums: Floats, sizes: Floats, fusion: float, least: float, most: int
) -> Ints:
    """Solve the problem of ``_runs`` for one output, with the runs' means strictly rising.

    Whether a run is allowed depends on the mean of the run before it. A state of the programme is
    therefore the whole last run, indexed by [stop, start], and not only its end.
    """
    p = len(sizes) - 1
    means = np.full((p + 1, p + 1), np.inf)  # each run's mean, or infinity if it is too small
    for stop in range(1, p + 1):
        for start in range(stop):
            if sizes[stop] - sizes[start] >= least:
                run_weight = max(weights[0, stop] - weights[0, start], 1e-300)
                means[stop, start] = (sums[0, stop] - sums[0, start]) / run_weight
    best = np.full((2, p + 1, p + 1), np.inf)  # only the last two layers are kept
    previous_start = np.zeros((most + 1, p + 1, p + 1), np.int16)  # of the run before the last
    cheapest = np.empty(p + 1)
    cheapest_start = np.zeros(p + 1, np.int16)
    for layer in range(min(most, 1), most + 1):
        now = best[layer % 2]
        before = best[max(layer - 1, 0) % 2]
        for start in range(p):
            # Sort the runs that end at `start` by their means. cheapest[r] is the least cost with
            # one of the r lowest as the last run, and cheapest_start[r] is where that run starts.
            order = np.argsort(means[start, :start])
            rising = means[start][order]
            cheapest[0] = np.inf if start else 0.0
            for rank, earlier in enumerate(order):
                cheapest[rank + 1] = cheapest[rank]
                cheapest_start[rank + 1] = cheapest_start[rank]
                if before[start, earlier] < cheapest[rank]:
                    cheapest[rank + 1] = before[start, earlier]
                    cheapest_start[rank + 1] = earlier
            for stop in range(start + 1, p + 1):
                if means[stop, start] < np.inf:
                    n_lower = np.searchsorted(rising, means[stop, start])
                    gain = means[stop, start] * (sums[0, stop] - sums[0, start])
                    now[stop, start] = cheapest[n_lower] + fusion - gain
                    previous_start[layer, stop, start] = cheapest_start[n_lower]

    # Trace the runs back from the last atom, and fill `ends` from its end.
    ends = np.zeros(p, np.int64)
    first = stop = p
    layer = most
    start = int(np.argmin(best[most % 2, p]))
    while stop > 0:
        first -= 1
        ends[first] = stop
        stop, start = start, previous_start[layer, stop, start]
        layer = max(layer - 1, 0)
    return ends[first:]
