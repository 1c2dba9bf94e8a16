"""The problem of one categorical column, with all other coefficients held fixed.

Each level has a weight w and a mean m. The problem is to choose the effects β that minimise

    Σ w (β − m)²  +  sparsity · #{nonzero effects}  +  fusion · #{distinct effects}.

``weight`` and ``mean`` have the shape (outputs, levels) unless a docstring says otherwise. A
solution is an array of ``labels`` (levels,), which gives each level's group. Label 0 is the *zero
group*, whose effect is held at 0. The effect of any other group is the weighted mean of its m.
"""

import numpy as np

from .._support.types import Floats, Ints
from .clusters import cluster
from .jit import helper, kernel
from .nearest import assign
from .quick_clusters import quick_cluster
from .segments import penalized_kmeans_1d, sparse_centres

# An approximate step first pools levels with similar means, as long as each pool's sum of squares
# stays below this share of `fusion`.
_POOL = 3e-4
# With `sparsity` > 0 the exact dynamic programme takes quadratic time. So if more levels than this
# have w m² > `sparsity`, even an exact step pools them, but only up to the share `_FINE_POOL`.
EXACT_SPARSE_LEVELS = 20_000
_FINE_POOL = 1e-7
# With several outputs and more levels than this, `cluster` is too slow to run often.
MANY_LEVELS = 300
# Differences in cost below this share of Σ w m² are rounding error.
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
    """Return labels that solve the one-column problem with at most ``max_groups`` groups.

    With one output and ``exact``, the labels are optimal, with two exceptions. Beyond
    ``EXACT_SPARSE_LEVELS`` they are nearly optimal. And if the optimum has too many groups,
    ``fusion`` is raised until few enough are left. Without ``exact``, levels with similar means are
    pooled first, which is faster.

    With several outputs the labels are a local optimum, found from the labels ``start``. Without
    ``exact`` or ``sparsity``, more than ``MANY_LEVELS`` levels get the rougher ``quick_cluster``.
    """
    if len(mean) > 1 and not (exact or sparsity) and mean.shape[1] > MANY_LEVELS:
        return quick_cluster(weight, mean, fusion, max_groups)
    if len(mean) > 1:
        return cluster(weight, mean, fusion, sparsity, max_groups, start)

    pool = 0.0 if exact else _POOL
    if exact and sparsity and np.count_nonzero(weight * mean**2 > sparsity) > EXACT_SPARSE_LEVELS:
        pool = _FINE_POOL
    points = sorted_points(weight[0], mean[0])
    # `best_labels` also handles `sparsity` = 0, but not calling it saves the time to compile it.
    solve = best_labels if sparsity else _labels_without_zero
    labels, n_groups, _ = solve(weight, mean, points, fusion, sparsity, pool)
    if n_groups <= max_groups:
        return labels

    # There are too many groups. Bisect, on a log scale, for the lowest penalty per group that
    # leaves few enough. `too_fine` is the solution at `low`, and `labels` the solution at `high`.
    high = 2 * float((weight * mean**2).sum()) + 2 * sparsity * len(labels) + fusion
    low = max(fusion, ROUNDING * high)
    too_fine = labels
    labels = np.zeros_like(labels)
    while high > low * (1 + 1e-6):
        penalty = np.sqrt(low) * np.sqrt(high)
        trial, n_groups, _ = solve(weight, mean, points, penalty, sparsity, pool)
        if n_groups > max_groups:
            low = penalty
            too_fine = trial
            continue
        high = penalty
        labels = trial
        if n_groups == max_groups:
            return labels
    # No penalty gives exactly `max_groups` groups, because several splits gain the same. Merging
    # groups of the finer solution may then be better than taking the coarser one.
    options = labels, _merge_neighbours(weight, mean, too_fine, max_groups)
    return min(options, key=lambda option: group_means(weight, mean, option, fusion, sparsity)[3])


def _merge_neighbours(weight: Floats, mean: Floats, labels: Ints, max_groups: int) -> Ints:
    """Return ``labels`` with groups merged until at most ``max_groups`` are left, for one output.

    Each step merges the two groups with adjacent effects that are closest by Ward's criterion,
    (β₁ − β₂)² / (1/w₁ + 1/w₂), where w₁ and w₂ are the groups' total weights.
    """
    labels = labels.copy()
    while True:
        values, sizes, n_groups, _ = group_means(weight, mean, labels, 0.0, 0.0)
        if n_groups <= max_groups:
            return labels
        groups = np.flatnonzero(sizes)[values[0, sizes > 0].argsort()]  # in order of effect
        inverse_weight = 1 / np.maximum(np.bincount(labels, weight[0])[groups], 1e-300)
        costs = np.diff(values[0, groups]) ** 2 / (inverse_weight[1:] + inverse_weight[:-1])
        cheapest = np.argmin(costs)
        pair = groups[cheapest : cheapest + 2]
        labels[labels == pair.max()] = pair.min()


@kernel
def group_means(
    weight: Floats, mean: Floats, labels: Ints, fusion: float, sparsity: float
) -> tuple[Floats, Floats, int, float]:
    """Return the best effect of each group for the given ``labels``, and the resulting cost.

    Returns
    -------
    values : array of shape (outputs, largest label + 2)
        The weighted mean of each group, or 0 for the zero group and for a group without weight.
        The last entry is for a spare label, which no level has.
    sizes : array of shape (largest label + 2,)
        The number of levels in each group.
    n_groups : int
        The number of groups that have levels, including any zero group.
    cost : float
        The objective of the one-column problem, minus the constant Σ w m².
    """
    n_labels = 0
    for label in labels:
        n_labels = max(n_labels, label + 2)
    values = np.zeros((len(mean), n_labels))
    sizes = np.zeros(n_labels)
    cost = 0.0
    for k in range(len(mean)):
        w = weight[k]
        m = mean[k]
        sums = np.zeros((n_labels, 3))  # each group's number of levels, Σ w and Σ w m
        for i in range(len(labels)):
            group = labels[i]
            if group > 0:
                sums[group, 0] += 1.0
                sums[group, 1] += w[i]
                sums[group, 2] += w[i] * m[i]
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


def sorted_points(weight: Floats, mean: Floats) -> Floats:
    """Return the vectors ``weight`` and ``mean`` as one array (2, levels), by rising mean."""
    return np.array([weight, mean]).take(mean.argsort(), axis=1)


@kernel
def _pool_points(points: Floats, sign: float, sparsity: float, slack: float) -> Floats:
    """Return the input of a dynamic programme: the points that matter, with neighbours pooled.

    ``points`` (2, levels) holds weights and rising means. Points of negligible weight are
    dropped. Neighbours are pooled while the sum of squares within the pool stays below ``slack``.
    The result (3, pools) holds each pool's weight, its mean, and ``sparsity`` times its number of
    points, which is its penalty for being nonzero.

    With a ``sign`` of 0 the result is in rising order. With 1 or −1, only points whose mean has
    that sign and w m² > ``sparsity`` are kept, and their absolute means are given in falling order.
    """
    weight = points[0]
    mean = points[1]
    n_points = len(mean)
    total = 0.0
    for i in range(n_points):
        total += weight[i]
    pools = np.zeros((n_points, 3))
    n = 0
    within = 0.0  # the sum of squares within the last pool
    for rank in range(n_points):
        i = n_points - 1 - rank if sign > 0 else rank
        w = weight[i]
        m = mean[i] * (sign if sign else 1.0)
        if sign and m <= 0:
            break
        if w <= 1e-15 * total or (sign and w * m * m <= sparsity):
            continue
        if n and slack:
            share = w / (w + pools[n - 1, 0])
            distance = m - pools[n - 1, 1]
            within += share * pools[n - 1, 0] * distance * distance
            if within < slack:
                pools[n - 1, 0] += w
                pools[n - 1, 1] += share * distance
                pools[n - 1, 2] += sparsity
                continue
        pools[n, 0] = w
        pools[n, 1] = m
        pools[n, 2] = sparsity
        n += 1
        within = 0.0
    transposed = np.zeros((3, n))
    for i in range(n):
        transposed[0, i] = pools[i, 0]
        transposed[1, i] = pools[i, 1]
        transposed[2, i] = pools[i, 2]
    return transposed


@kernel
def best_labels(
    weight: Floats, mean: Floats, points: Floats, fusion: float, sparsity: float, pool: float
) -> tuple[Ints, int, float]:
    """Solve the one-column problem for one output, without a limit on the number of groups.

    The result is the better of two solutions. With a zero group, the negative and the positive
    means are independent problems for ``sparse_centres``. Without one, the problem is k-means.

    ``points`` (2, levels) holds the weights and means, sorted by mean. Neighbours are
    pooled within ``pool`` · ``fusion``, so the solution is exact if ``pool`` is 0. Return the
    labels, and their number of groups and cost as in ``group_means``.
    """
    squares, nonzero_cost = _squares_and_nonzero_cost(weight, mean, sparsity)
    labels: Ints = np.zeros(mean.shape[1], np.int32)
    n_groups = 1
    cost = np.inf
    if squares == 0:
        return labels, n_groups, fusion
    fusion = max(fusion, ROUNDING * squares)
    if sparsity > 0:
        pools = _pool_points(points, -1.0, sparsity, pool * fusion)
        below = sparse_centres(pools[0], pools[1], pools[2], fusion)
        pools = _pool_points(points, 1.0, sparsity, pool * fusion)
        above = sparse_centres(pools[0], pools[1], pools[2], fusion)
        centres = np.zeros(len(below) + len(above))  # both sides, signed and in rising order
        for g in range(len(below)):
            centres[g] = -below[g]
        for g in range(len(above)):
            centres[-1 - g] = above[g]
        labels = assign(weight[0], mean[0], centres, sparsity)
        _, _, n_groups, cost = group_means(weight, mean, labels, fusion, sparsity)
    # Doing without a zero group saves at most `fusion`, and costs at least `nonzero_cost`.
    if nonzero_cost < fusion:
        without_zero = _labels_without_zero(weight, mean, points, fusion, sparsity, pool)
        if without_zero[2] < cost:
            return without_zero
    return labels, n_groups, cost


@helper
def _labels_without_zero(
    weight: Floats, mean: Floats, points: Floats, fusion: float, sparsity: float, pool: float
) -> tuple[Ints, int, float]:
    """Return the best solution without a zero group, in the same form as ``best_labels``.

    This function runs as Python when ``partition`` calls it, and is compiled into ``best_labels``.
    """
    squares, _ = _squares_and_nonzero_cost(weight, mean, 0.0)
    fusion = max(fusion, ROUNDING * squares)
    pools = _pool_points(points, 0.0, sparsity, pool * fusion)
    centres = penalized_kmeans_1d(pools[0], pools[1], fusion)
    labels = assign(weight[0], mean[0], centres, -np.inf)
    _, _, n_groups, cost = group_means(weight, mean, labels, fusion, sparsity)
    return labels, n_groups, cost


@kernel
def _squares_and_nonzero_cost(weight: Floats, mean: Floats, sparsity: float) -> tuple[float, float]:
    """Return Σ w m² and Σ max(sparsity − w m², 0), for one output.

    A level with w m² < ``sparsity`` is best at zero. The second sum is therefore a lower bound on
    the extra cost of making every level nonzero.
    """
    squares = nonzero_cost = 0.0
    for i in range(mean.shape[1]):
        square = weight[0, i] * mean[0, i] * mean[0, i]
        squares += square
        nonzero_cost += max(sparsity - square, 0.0)
    return squares, nonzero_cost
