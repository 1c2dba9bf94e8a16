"""The single-column problem: minimise Σ w (β - m)² + sparsity · #nonzero + fusion · #distinct.

Weights and means have shape (outputs, levels). An answer is a label per level, 0 meaning β = 0.
"""

import numpy as np
from numba.extending import register_jitable

from .._support.types import Floats, Ints
from .clusters import cluster
from .jit import kernel
from .quick_clusters import quick_cluster
from .segments import penalized_kmeans_1d, sparse_centres

# Outside exact mode, neighbours are pooled while that costs less than this share of `fusion`.
_POOL = 3e-4
# With a price on nonzeros the exact programme is quadratic, so more levels than this that could pay
# it are pooled too, though much more finely.
EXACT_SPARSE_LEVELS = 20_000
_FINE_POOL = 1e-7
# With several outputs, the local search takes too long on more levels than this to run often.
MANY_LEVELS = 300
# Differences below this share of Σ w m² are rounding noise.
ROUNDING = 1e-13


def partition(
    weight: Floats,
    mean: Floats,
    fusion: float,
    sparsity: float,
    max_groups: int,
    exact: bool = True,
    start: Ints | None = None,
) -> Ints:
    """Group the levels: optimally, given one output, ``exact`` and room under ``max_groups``.

    Several outputs get a local search from the labels ``start``, and more than
    ``EXACT_SPARSE_LEVELS`` a nearly exact answer.
    """
    if len(mean) > 1 and not (exact or sparsity) and mean.shape[1] > MANY_LEVELS:
        return quick_cluster(weight, mean, fusion, max_groups)
    if len(mean) > 1:
        return cluster(weight, mean, fusion, sparsity, max_groups, start)
    pool = 0.0 if exact else _POOL
    if exact and sparsity and np.count_nonzero(weight * mean**2 > sparsity) > EXACT_SPARSE_LEVELS:
        pool = _FINE_POOL
    points = None if exact or sparsity else _binned(weight[0], mean[0], pool * fusion)
    if points is None or not points.size:
        points = sorted_points(weight[0], mean[0], mean[0].argsort())
    solve = best_labels if sparsity else _free_labels  # the latter spares compiling the former
    labels, n_groups = solve(weight, mean, points, fusion, sparsity, pool)[:2]
    if n_groups <= max_groups:
        return labels
    # Too many groups: bisect for the lowest price of a group that leaves few enough.
    high = 2 * float((weight * mean**2).sum()) + 2 * sparsity * len(labels) + fusion
    low, finer, labels = max(fusion, ROUNDING * high), labels, np.zeros_like(labels)
    while high > low * (1 + 1e-6):
        price = np.sqrt(low) * np.sqrt(high)
        trial, n_groups = solve(weight, mean, points, price, sparsity, pool)[:2]
        if n_groups > max_groups:
            low, finer = price, trial
            continue
        high, labels = price, trial
        if n_groups == max_groups:
            return labels
    # Tied gains made the count jump past the limit, so also come down to it from above.
    options = labels, _merged(weight, mean, finer, max_groups)
    return min(options, key=lambda option: group_means(weight, mean, option, fusion, sparsity)[3])


def _merged(weight: Floats, mean: Floats, labels: Ints, max_groups: int) -> Ints:
    """Merge the cheapest pairs of neighbouring groups until ``max_groups`` are left."""
    labels = labels.copy()
    while True:
        values, sizes, n_groups, _ = group_means(weight, mean, labels, 0.0, 0.0)
        if n_groups <= max_groups:
            return labels
        groups = np.flatnonzero(sizes)[values[0, sizes > 0].argsort()]
        spread = 1 / np.maximum(np.bincount(labels, weight[0])[groups], 1e-300)
        at = np.argmin(np.diff(values[0, groups]) ** 2 / (spread[1:] + spread[:-1]))
        labels[labels == groups[at : at + 2].max()] = groups[at : at + 2].min()


@kernel
def group_means(
    weight: Floats, mean: Floats, labels: Ints, fusion: float, sparsity: float
) -> tuple[Floats, Floats, int, float]:
    """Give each group its best value.

    Returns values (outputs, labels), sizes (labels,), the number of groups, and the cost less
    the constant Σ w m². One spare label is left at the end.
    """
    n_labels = 0
    for label in labels:
        n_labels = max(n_labels, label + 2)
    values = np.zeros((len(mean), n_labels))
    sizes = np.zeros(n_labels)
    cost = 0.0
    for k in range(len(mean)):
        w, m, sums = weight[k], mean[k], np.zeros((n_labels, 3))
        for i in range(len(labels)):
            at = labels[i]
            if at > 0:
                sums[at, 0] += 1.0
                sums[at, 1] += w[i]
                sums[at, 2] += w[i] * m[i]
        sizes[0] = len(labels)
        for g in range(1, n_labels):
            sizes[g] = sums[g, 0]
            sizes[0] -= sizes[g]
            if sums[g, 1] > 0:
                values[k, g] = sums[g, 2] / sums[g, 1]
                cost -= values[k, g] * sums[g, 2]
    n_groups = 0
    for size in sizes:
        n_groups += int(size > 0)
    return values, sizes, n_groups, cost + fusion * n_groups + sparsity * (len(labels) - sizes[0])


@kernel
def sorted_points(weight: Floats, mean: Floats, order: Ints) -> Floats:
    """Weight and mean (2, levels) in ``order``."""
    points = np.empty((2, len(order)))
    for rank, i in enumerate(order):
        points[0, rank], points[1, rank] = weight[i], mean[i]
    return points


@kernel
def _binned(weight: Floats, mean: Floats, slack: float) -> Floats:
    """Weight and rising mean (2, bins) of narrow bins, or no bins if sorting is cheaper."""
    low, high, total = mean[0], mean[0], 0.0
    for i in range(len(mean) if slack else 0):
        low, high, total = min(low, mean[i]), max(high, mean[i]), total + weight[i]
    density = np.sqrt(total / (400 * slack)) if slack else 0.0  # so binning costs about 30 slack
    n = int((high - low) * density) + 1 if 0 < (high - low) * density < len(mean) else 0
    bins = np.zeros((2, n))
    for i in range(len(mean) if n else 0):
        at = int((mean[i] - low) * density)
        bins[0, at] += weight[i]
        bins[1, at] += weight[i] * mean[i]
    for at in range(n):
        bins[1, at] /= max(bins[0, at], 1e-300)
    return bins


@kernel
def _atoms(points: Floats, sign: float, sparsity: float, slack: float) -> Floats:
    """Weight, mean and price (3, atoms) of the levels worth placing, pooled within ``slack``.

    With a ``sign``, only that side of zero is taken, mirrored to be positive and falling.
    """
    weight, mean = points[0], points[1]
    p, n, total, spread = len(mean), 0, 0.0, 0.0
    for i in range(p):
        total += weight[i]
    pooled = np.empty((p, 3))
    for rank in range(p):
        i = p - 1 - rank if sign > 0 else rank
        w, m = weight[i], mean[i] * (sign if sign else 1.0)
        if sign and m <= 0:
            break
        if w <= 1e-15 * total or (sign and w * m * m <= sparsity):
            continue
        if n and slack:
            share, distance = w / (w + pooled[n - 1, 0]), m - pooled[n - 1, 1]
            spread += share * pooled[n - 1, 0] * distance * distance
            if spread < slack:
                pooled[n - 1, 0] += w
                pooled[n - 1, 1] += share * distance
                pooled[n - 1, 2] += sparsity
                continue
        pooled[n, 0], pooled[n, 1], pooled[n, 2] = w, m, sparsity
        n, spread = n + 1, 0.0
    atoms = np.zeros((3, n))
    for i in range(n):
        atoms[0, i], atoms[1, i], atoms[2, i] = pooled[i, 0], pooled[i, 1], pooled[i, 2]
    return atoms


@kernel
def assign(weight: Floats, mean: Floats, centres: Floats, sparsity: float) -> Ints:
    """Label each level with its nearest of the rising ``centres``, or 0 where that is cheaper."""
    labels, twice_middle = np.zeros(len(mean), np.int32), centres.copy()
    for g in range(1, len(centres)):
        twice_middle[g] += centres[g - 1]
    for first in range(0, len(mean), 1024):
        some, means, span = labels[first : first + 1024], mean[first:], len(centres)
        while span > 1:  # a binary search for many levels in step, so that none waits for a branch
            half = span >> 1
            above = twice_middle[half:]
            for i in range(len(some)):
                some[i] += half * (2 * means[i] > above[np.uint32(some[i])])
            span -= half
    for i in range(len(mean) if len(centres) else 0):
        centre = centres[np.uint32(labels[i])]
        gain = min(weight[i] * mean[i] * mean[i], weight[i] * centre * (2 * mean[i] - centre))
        labels[i] = (labels[i] + 1) * (gain > sparsity)
    return labels


@kernel
def best_labels(
    weight: Floats, mean: Floats, points: Floats, fusion: float, sparsity: float, pool: float
) -> tuple[Ints, int, float]:
    """The better of the best answer with a zero group and the best without; its size and cost.

    ``points`` (2, levels or bins) holds weights and means, sorted by mean.
    """
    w, m = weight[0], mean[0]
    squares, reluctance = _squares(weight, mean, sparsity)
    labels: Ints = np.zeros(len(m), np.int32)
    n_groups, cost = 1, np.inf
    if squares == 0:
        return labels, n_groups, fusion
    fusion = max(fusion, ROUNDING * squares)
    if sparsity > 0:
        atoms = _atoms(points, -1.0, sparsity, pool * fusion)
        below = sparse_centres(atoms[0], atoms[1], atoms[2], fusion)
        atoms = _atoms(points, 1.0, sparsity, pool * fusion)
        above = sparse_centres(atoms[0], atoms[1], atoms[2], fusion)
        centres = np.zeros(len(below) + len(above))
        for g in range(len(below)):
            centres[g] = -below[g]
        for g in range(len(above)):
            centres[-1 - g] = above[g]
        labels = assign(w, m, centres, sparsity)
        _, _, n_groups, cost = group_means(weight, mean, labels, fusion, sparsity)
    # Doing without a zero group saves `fusion` at most, and costs `reluctance` at least.
    if reluctance < fusion:
        free = _free_labels(weight, mean, points, fusion, sparsity, pool)
        if free[2] < cost:
            return free
    return labels, n_groups, cost


@register_jitable
def _free_labels(
    weight: Floats, mean: Floats, points: Floats, fusion: float, sparsity: float, pool: float
) -> tuple[Ints, int, float]:
    """The best answer without a zero group. It runs both as Python and inside kernels."""
    fusion = max(fusion, ROUNDING * _squares(weight, mean, 0.0)[0])
    atoms = _atoms(points, 0.0, sparsity, pool * fusion)
    labels = assign(weight[0], mean[0], penalized_kmeans_1d(atoms[0], atoms[1], fusion), -np.inf)
    _, _, n_groups, cost = group_means(weight, mean, labels, fusion, sparsity)
    return labels, n_groups, cost


@kernel
def _squares(weight: Floats, mean: Floats, sparsity: float) -> tuple[float, float]:
    """Σ w m², and what levels that would rather be zero lose by not being so."""
    squares = reluctance = 0.0
    for i in range(mean.shape[1]):
        square = weight[0, i] * mean[0, i] * mean[0, i]
        squares += square
        reluctance += max(sparsity - square, 0.0)
    return squares, reluctance
