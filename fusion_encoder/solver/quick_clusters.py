"""Several outputs and many levels, roughly: split groups in two along a few main directions.

The other directions are mostly noise, and leaving them out makes the search independent of the
number of classes.
"""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel

DIRECTIONS = 6
_REFINEMENTS = 3  # of a split: each moves the levels to the nearer half


def quick_cluster(weight: Floats, mean: Floats, fusion: float, max_groups: int) -> Ints:
    """Labels from 1, for ``weight`` and ``mean`` (outputs, levels)."""
    size = weight.sum(axis=0)
    points = mean.T * np.sqrt(weight.sum(axis=1) / (size.sum() or 1))
    if points.shape[1] > DIRECTIONS:
        points = points @ np.linalg.eigh((points.T * size) @ points)[1][:, -DIRECTIONS:]
    least = max(fusion, 1e-12 * float(size @ (points**2).sum(axis=1)))
    return _divide(np.ascontiguousarray(points), size, least, max_groups)


@kernel
def _divide(points: Floats, size: Floats, fusion: float, max_groups: int) -> Ints:
    """Make the best of the groups' splits, for as long as one gains more than ``fusion``."""
    order, most = np.arange(len(points)), min(max_groups, len(points))
    first, middle, stop = np.zeros(most, np.intp), np.zeros(most, np.intp), np.zeros(most, np.intp)
    gain, n_groups = np.zeros(most), 1
    stop[0] = len(points)
    middle[0], gain[0] = _halve(points, size, order)
    while n_groups < most and gain.max() > fusion:
        old, new = np.argmax(gain), n_groups
        first[new], stop[new] = first[old] + middle[old], stop[old]
        stop[old] = first[new]
        middle[old], gain[old] = _halve(points, size, order[first[old] : stop[old]])
        middle[new], gain[new] = _halve(points, size, order[first[new] : stop[new]])
        n_groups += 1
    labels = np.zeros(len(points), np.int32)
    for g in range(n_groups):
        for i in order[first[g] : stop[g]]:
            labels[i] = g + 1
    return labels


@kernel
def _halve(points: Floats, size: Floats, members: Ints) -> tuple[int, float]:
    """Sort ``members`` into two halves by 2-means; return the first one's size, and the gain."""
    dimensions = points.shape[1]
    total, sums, squares = 1e-300, np.zeros(dimensions), np.zeros(dimensions)
    for i in members:
        total += size[i]
        for k in range(dimensions):
            sums[k] += size[i] * points[i, k]
            squares[k] += size[i] * points[i, k] ** 2
    normal, widest = np.zeros(dimensions), 0
    for k in range(dimensions):
        if squares[k] - sums[k] ** 2 / total > squares[widest] - sums[widest] ** 2 / total:
            widest = k
    normal[widest], threshold = 1.0, sums[widest] / total

    n_low, gain = 0, 0.0
    for _ in range(_REFINEMENTS):
        n_low, low_total, low_sums = 0, 0.0, np.zeros(dimensions)
        for at in range(len(members)):
            i, along = members[at], 0.0
            for k in range(dimensions):
                along += normal[k] * points[i, k]
            if along < threshold:
                members[at], members[n_low] = members[n_low], i
                n_low, low_total = n_low + 1, low_total + size[i]
                for k in range(dimensions):
                    low_sums[k] += size[i] * points[i, k]
        if min(low_total, total - low_total) <= 1e-12 * total:
            return 0, 0.0
        gain = threshold = 0.0
        for k in range(dimensions):
            low, high = low_sums[k] / low_total, (sums[k] - low_sums[k]) / (total - low_total)
            normal[k] = high - low
            threshold += normal[k] * (low + high) / 2
            gain += normal[k] ** 2 * low_total * (total - low_total) / total
    return n_low, gain
