"""Cut a sequence of levels into runs: minimise Σ w (β - m)² + fusion · #runs, exactly.

Runs may have to reach a least size, be few, or have rising values.
"""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel

# The programmes are quadratic, so a longer sequence is first pooled into this many runs.
MOST_ATOMS, MOST_MONOTONE_ATOMS = 1024, 300


def best_runs(
    weight: Floats,
    mean: Floats,
    size: Floats,
    fusion: float,
    least: float,
    most: int,
    direction: int = 0,
) -> Ints:
    """Each level's run, from 0. ``weight`` and ``mean`` are (outputs, levels).

    ``size`` must add up to ``least`` in each of at most ``most`` runs. A level without size joins
    the run before it.
    """
    atom = np.maximum(np.cumsum(size > 0) - 1, 0)
    limit = MOST_MONOTONE_ATOMS if direction else MOST_ATOMS
    if atom[-1] >= limit:
        atom = _pooled(size, mean[0], limit)
    centre = (weight * mean).sum(axis=1, keepdims=True) / (
        weight.sum(axis=1, keepdims=True) + 1e-300
    )
    sums = (direction or 1) * weight * (mean - centre)
    weights, sums, sizes = (
        np.array([np.append(0, np.bincount(atom, row).cumsum()) for row in values])
        for values in (weight, sums, size[None])
    )
    solve = _rising_runs if direction else _runs
    ends = solve(weights, sums, sizes[0], fusion, least, 0)
    if len(ends) > most:
        ends = solve(weights, sums, sizes[0], fusion, least, most)
    runs: Ints = np.searchsorted(ends, atom, side="right")
    return runs


def _pooled(size: Floats, mean: Floats, limit: int) -> Ints:
    """At most ``limit`` atoms: half of the cuts follow the sizes, and half the changes in mean."""
    present = np.flatnonzero(size > 0)
    change = np.abs(np.diff(mean[present], prepend=mean[present[0]])).cumsum()
    progress = (size[present].cumsum() - size[present]) / size.sum() + change / (change[-1] or 1)
    steps = np.zeros(len(size), np.intp)
    steps[present[1:]] = np.diff((progress * (limit - 1) / 2).astype(np.intp)) > 0
    return steps.cumsum()


@kernel
def _runs(
    weights: Floats, sums: Floats, sizes: Floats, fusion: float, least: float, most: int
) -> Ints:
    """Where runs end, given cumulative sums. With ``most`` 0, one layer builds on itself."""
    p = len(sizes) - 1
    best, parent = np.full((most + 1, p + 1), np.inf), np.zeros((most + 1, p + 1), np.int32)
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
                    best[layer, stop], parent[layer, stop] = cost, start
    ends, first, layer, stop = np.zeros(p, np.int64), p, most, p
    while stop > 0:
        first -= 1
        ends[first], stop, layer = stop, parent[layer, stop], max(layer - 1, 0)
    return ends[first:]


@kernel
def _rising_runs(
    weights: Floats, sums: Floats, sizes: Floats, fusion: float, least: float, most: int
) -> Ints:
    """As ``_runs``, with rising means. A state is the last run, since the next must exceed it."""
    p = len(sizes) - 1
    means = np.full((p + 1, p + 1), np.inf)  # [stop, start]
    for stop in range(1, p + 1):
        for start in range(stop):
            if sizes[stop] - sizes[start] >= least:
                span = max(weights[0, stop] - weights[0, start], 1e-300)
                means[stop, start] = (sums[0, stop] - sums[0, start]) / span
    best, parent = np.full((2, p + 1, p + 1), np.inf), np.zeros((most + 1, p + 1, p + 1), np.int16)
    cheapest, origin = np.empty(p + 1), np.zeros(p + 1, np.int16)
    for layer in range(min(most, 1), most + 1):
        now, before = best[layer % 2], best[max(layer - 1, 0) % 2]
        for start in range(p):
            # The cheapest of the runs that end here, among those with the lowest 0, 1, ... means.
            order = np.argsort(means[start, :start])
            rising = means[start][order]
            cheapest[0] = np.inf if start else 0.0
            for rank, earlier in enumerate(order):
                cheapest[rank + 1], origin[rank + 1] = cheapest[rank], origin[rank]
                if before[start, earlier] < cheapest[rank]:
                    cheapest[rank + 1], origin[rank + 1] = before[start, earlier], earlier
            for stop in range(start + 1, p + 1):
                if means[stop, start] < np.inf:
                    lower = np.searchsorted(rising, means[stop, start])
                    gain = means[stop, start] * (sums[0, stop] - sums[0, start])
                    now[stop, start] = cheapest[lower] + fusion - gain
                    parent[layer, stop, start] = origin[lower]
    ends, first, layer, stop = np.zeros(p, np.int64), p, most, p
    start = int(np.argmin(best[most % 2, p]))
    while stop > 0:
        first -= 1
        ends[first] = stop
        stop, start, layer = start, parent[layer, stop, start], max(layer - 1, 0)
    return ends[first:]
