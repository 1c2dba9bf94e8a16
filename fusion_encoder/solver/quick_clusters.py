"""A fast approximation to ``clusters``, for a column with several outputs and many levels.

The levels' means are projected on their first few principal components, and then clustered by
bisecting k-means. The other components are mostly noise, and leaving them out makes the time of the
search independent of the number of classes.
"""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel

_COMPONENTS = 6  # the principal components that are kept; later ones are mostly noise
_LLOYD_STEPS = 3  # the iterations of 2-means for each split, which need only be rough


def quick_cluster(weight: Floats, mean: Floats, fusion: float, max_groups: int) -> Ints:
    """Return labels for ``weight`` and ``mean`` (outputs, levels). They start at 1: none is zero.

    The weights are approximated by the product of a weight per level and a share per output. Each
    output is scaled by the root of its share, which turns the cost into that of weighted k-means.
    """
    level_weight = weight.sum(axis=0)
    output_share = weight.sum(axis=1) / (level_weight.sum() or 1)
    points = mean.T * np.sqrt(output_share)
    if points.shape[1] > _COMPONENTS:
        eigenvectors = np.linalg.eigh((points.T * level_weight) @ points)[1]
        points = points @ eigenvectors[:, -_COMPONENTS:]
    least_gain = max(fusion, 1e-12 * float(level_weight @ (points**2).sum(axis=1)))
    return _bisecting_kmeans(np.ascontiguousarray(points), level_weight, least_gain, max_groups)


@kernel
def _bisecting_kmeans(points: Floats, weight: Floats, fusion: float, max_groups: int) -> Ints:
    """Split the group that gains most, again and again, while the gain exceeds ``fusion``.

    ``points`` has the shape (levels, dimensions), and ``weight`` (levels,). Return labels from 1.
    """
    most = min(max_groups, len(points))
    # Group g has the levels order[first[g]:stop[g]]. Its split would separate the first n_low[g] of
    # them from the rest, and lower the sum of squares by gain[g].
    order = np.arange(len(points))
    first = np.zeros(most, np.intp)
    stop = np.zeros(most, np.intp)
    n_low = np.zeros(most, np.intp)
    gain = np.zeros(most)
    n_groups = 1
    stop[0] = len(points)
    n_low[0], gain[0] = _two_means(points, weight, order)
    while n_groups < most and gain.max() > fusion:
        old = np.argmax(gain)
        new = n_groups
        first[new] = first[old] + n_low[old]
        stop[new] = stop[old]
        stop[old] = first[new]
        n_low[old], gain[old] = _two_means(points, weight, order[first[old] : stop[old]])
        n_low[new], gain[new] = _two_means(points, weight, order[first[new] : stop[new]])
        n_groups += 1
    labels = np.zeros(len(points), np.int32)
    for g in range(n_groups):
        for i in order[first[g] : stop[g]]:
            labels[i] = g + 1
    return labels


@kernel
def _two_means(points: Floats, weight: Floats, members: Ints) -> tuple[int, float]:
    """Split the levels ``members`` in two by weighted 2-means, and put one part first, in place.

    Return the number of levels in the first part, and the fall in the sum of squares. Both are 0 if
    either part would have no weight.
    """
    dimensions = points.shape[1]
    total = 1e-300
    sums = np.zeros(dimensions)
    squares = np.zeros(dimensions)
    for i in members:
        total += weight[i]
        for k in range(dimensions):
            sums[k] += weight[i] * points[i, k]
            squares[k] += weight[i] * points[i, k] ** 2
    # The parts lie on either side of the hyperplane normal · x = threshold. The first hyperplane
    # cuts the coordinate with the largest variance at its mean.
    widest = 0
    for k in range(dimensions):
        if squares[k] - sums[k] ** 2 / total > squares[widest] - sums[widest] ** 2 / total:
            widest = k
    normal = np.zeros(dimensions)
    normal[widest] = 1.0
    threshold = sums[widest] / total

    n_low = 0
    gain = 0.0
    for _ in range(_LLOYD_STEPS):
        n_low = 0
        low_total = 0.0
        low_sums = np.zeros(dimensions)
        for position in range(len(members)):
            i = members[position]
            projection = 0.0
            for k in range(dimensions):
                projection += normal[k] * points[i, k]
            if projection < threshold:
                members[position], members[n_low] = members[n_low], i
                n_low += 1
                low_total += weight[i]
                for k in range(dimensions):
                    low_sums[k] += weight[i] * points[i, k]
        if min(low_total, total - low_total) <= 1e-12 * total:
            return 0, 0.0
        # The next hyperplane lies halfway between the means of the two parts.
        gain = threshold = 0.0
        for k in range(dimensions):
            low_mean = low_sums[k] / low_total
            high_mean = (sums[k] - low_sums[k]) / (total - low_total)
            normal[k] = high_mean - low_mean
            threshold += normal[k] * (low_mean + high_mean) / 2
            gain += normal[k] ** 2 * low_total * (total - low_total) / total
    return n_low, gain
