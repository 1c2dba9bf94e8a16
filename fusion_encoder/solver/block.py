"""The single-column problem: minimise Σ w (β - m)² + sparsity · #nonzero + fusion · #distinct.

Weights and means have shape (outputs, levels). An answer is a label per level, 0 meaning β = 0.
"""

import numpy as np

from .._types import Array
from .clusters import cluster
from .jit import kernel
from .segments import free_centres, sparse_centres

# Outside exact mode, neighbours are pooled while that costs less than this share of `fusion`.
_POOL = 3e-4
# Differences below this share of Σ w m² are rounding noise.
ROUNDING = 1e-13


def partition(
    weight: Array,
    mean: Array,
    fusion: float,
    sparsity: float,
    max_groups: int,
    exact: bool = True,
    start: Array | None = None,
) -> Array:
    """Group the levels: optimally, given one output, ``exact`` and room under ``max_groups``.

    Several outputs get a local search from the labels ``start``.
    """
    if len(mean) > 1:
        return cluster(weight, mean, fusion, sparsity, max_groups, start)
    order = mean[0].argsort()
    pool = 0.0 if exact else _POOL
    labels, n_groups = _partition(weight, mean, order, fusion, sparsity, pool)
    if n_groups <= max_groups:
        return labels
    # Too many groups: bisect for the lowest price of a group that leaves few enough.
    high = 2 * float((weight * mean**2).sum()) + 2 * sparsity * len(order) + fusion
    low, labels = max(fusion, ROUNDING * high), np.zeros_like(labels)
    while high > low * (1 + 1e-6):
        price = np.sqrt(low) * np.sqrt(high)
        trial, n_groups = _partition(weight, mean, order, price, sparsity, pool)
        if n_groups > max_groups:
            low = price
            continue
        high, labels = price, trial
        if n_groups == max_groups:
            break
    return labels


@kernel
def settle(
    weight: Array, mean: Array, labels: Array, fusion: float, sparsity: float
) -> tuple[Array, Array, int, float]:
    """Give each group its best value.

    Returns values (outputs, labels), sizes (labels,), the number of groups, and the cost less
    the constant Σ w m². One spare label is left at the end.
    """
    n_labels = 0
    for label in labels:
        n_labels = max(n_labels, label + 2)
    values, sizes = np.zeros((len(mean), n_labels)), np.zeros(n_labels)
    for label in labels:
        sizes[label] += 1
    n_groups = 0
    for size in sizes:
        n_groups += size > 0
    cost = fusion * n_groups + sparsity * (len(labels) - sizes[0])
    for k in range(len(mean)):
        weights, sums = np.zeros(n_labels), np.zeros(n_labels)
        for i in range(len(labels)):
            weights[labels[i]] += weight[k, i]
            sums[labels[i]] += weight[k, i] * mean[k, i]
        for g in range(1, n_labels):
            if weights[g] > 0:
                values[k, g] = sums[g] / weights[g]
                cost -= values[k, g] * sums[g]
    return values, sizes, n_groups, cost


@kernel
def _atoms(
    weight: Array, mean: Array, order: Array, sign: float, sparsity: float, slack: float
) -> Array:
    """Weight, mean and price (3, atoms) of the levels worth placing, pooled within ``slack``.

    With a ``sign``, only that side of zero is taken, mirrored to be positive and falling.
    """
    p, n, total, spread = len(order), 0, 0.0, 0.0
    for i in range(p):
        total += weight[i]
    pooled = np.zeros((p, 3))
    for rank in range(p):
        i = order[p - 1 - rank] if sign > 0 else order[rank]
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
def _assign(weight: Array, mean: Array, order: Array, centres: Array, sparsity: float) -> Array:
    """Label each level with its nearest of the rising ``centres``, or 0 where that is cheaper."""
    labels, g = np.zeros(len(order), np.int32), 0
    if len(centres):
        for i in order:
            while g + 1 < len(centres) and 2 * mean[i] > centres[g] + centres[g + 1]:
                g += 1
            if weight[i] * centres[g] * (2 * mean[i] - centres[g]) > sparsity:
                labels[i] = g + 1
    return labels


@kernel
def _partition(
    weight: Array, mean: Array, order: Array, fusion: float, sparsity: float, pool: float
) -> tuple[Array, int]:
    """The better of the best answer with a zero group and the best without; and its size."""
    w, m = weight[0], mean[0]
    squares = reluctance = 0.0
    for i in range(len(m)):
        squares += w[i] * m[i] * m[i]
        reluctance += max(sparsity - w[i] * m[i] * m[i], 0.0)
    labels, n_groups, cost = np.zeros(len(m), np.int32), 1, np.inf
    if squares == 0:
        return labels, n_groups
    fusion = max(fusion, ROUNDING * squares)
    if sparsity > 0:
        atoms = _atoms(w, m, order, -1.0, sparsity, pool * fusion)
        below = sparse_centres(atoms[0], atoms[1], atoms[2], fusion)
        atoms = _atoms(w, m, order, 1.0, sparsity, pool * fusion)
        above = sparse_centres(atoms[0], atoms[1], atoms[2], fusion)
        centres = np.zeros(len(below) + len(above))
        for g in range(len(below)):
            centres[g] = -below[g]
        for g in range(len(above)):
            centres[-1 - g] = above[g]
        labels = _assign(w, m, order, centres, sparsity)
        _, _, n_groups, cost = settle(weight, mean, labels, fusion, sparsity)
    # Doing without a zero group saves `fusion` at most, and costs `reluctance` at least.
    if reluctance < fusion:
        atoms = _atoms(w, m, order, 0.0, sparsity, pool * fusion)
        free = _assign(w, m, order, free_centres(atoms[0], atoms[1], fusion), -np.inf)
        _, _, n_free, free_cost = settle(weight, mean, free, fusion, sparsity)
        if free_cost < cost:
            return free, n_free
    return labels, n_groups
