"""The one-column problem of ``block`` with several outputs, where the means cannot be sorted.

This is weighted k-means with a penalty per cluster, which is NP-hard. A local search therefore
splits groups along one output, moves levels as in Lloyd's algorithm, and merges pairs of groups,
until none of the changes that it tries lowers the cost.

The private functions take the weights ``w`` and the means ``m`` in the shape (levels, outputs).
``labels`` (levels,) gives each level's group, and label 0 is the group held at zero.
"""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel
from .nearest import nearest_centre

_ROUNDS = 20  # bounds the time of a search whose labels keep changing


def cluster(
    weight: Floats,
    mean: Floats,
    fusion: float,
    sparsity: float,
    max_groups: int,
    start: Ints | None,
) -> Ints:
    """Return locally optimal labels for ``weight`` and ``mean`` (outputs, levels).

    The search begins at the labels ``start``. It begins with a single group instead if ``start`` is
    None, has more than ``max_groups`` groups, or has a group for every level.
    """
    w = np.ascontiguousarray(weight.T)
    m = np.ascontiguousarray(mean.T)
    fusion = max(fusion, 1e-12 * float((w * m * m).sum()))
    labels: Ints = np.zeros(len(m), np.int32)
    if start is not None and len(np.unique(start)) <= min(max_groups, len(m) - 1):
        labels = start
    if not sparsity:  # nothing is gained by holding a group at zero
        labels = labels + 1
    for _ in range(_ROUNDS):
        before = labels = _renumber(labels)
        max_splits = max_groups - len(np.unique(labels))
        labels = _split(w, m, labels, fusion, sparsity, max_splits)
        for _ in range(3):
            labels = _reassign(w, m, labels, sparsity)
        labels = _renumber(_merge(w, m, labels, fusion, sparsity))
        if np.array_equal(before, labels):
            break
    return labels


def _renumber(labels: Ints) -> Ints:
    """Return the same groups with their nonzero labels numbered 1, 2, ... without gaps."""
    used = np.bincount(labels) > 0
    used[0] = False
    return np.cumsum(used, dtype=np.int32)[labels]


@kernel
def _group_sums(w: Floats, m: Floats, labels: Ints) -> tuple[Floats, Floats, Floats]:
    """Return each group's total weight and centre (groups, outputs), and its number of levels.

    A centre is the weighted mean of the group's levels, except that group 0 has the centre 0.
    """
    n_labels = labels.max() + 1
    n_outputs = w.shape[1]
    weights = np.zeros((n_labels, n_outputs))
    centres = np.zeros((n_labels, n_outputs))
    sizes = np.zeros(n_labels)
    for i in range(len(labels)):
        g = labels[i]
        sizes[g] += 1
        for k in range(n_outputs):
            weights[g, k] += w[i, k]
            if g and w[i, k] > 0:
                centres[g, k] += (m[i, k] - centres[g, k]) * w[i, k] / weights[g, k]
    return weights, centres, sizes


def _reassign(w: Floats, m: Floats, labels: Ints, sparsity: float) -> Ints:
    """Return the labels after one step of Lloyd's algorithm.

    A level pays ``sparsity`` in any group but the zero group, and cannot join an empty group.
    """
    _, centres, sizes = _group_sums(w, m, labels)
    penalties = np.where(sizes > 0, sparsity * (np.arange(len(sizes)) > 0), np.inf)
    return nearest_centre(w, m, centres, penalties)


@kernel
def _best_cut(w: Floats, m: Floats, at_zero: bool, sparsity: float) -> tuple[float, Ints]:
    """Find the best split of one group by a threshold on the means of any one output.

    ``w`` and ``m`` hold only the group's levels. Return the fall in cost, before the new group's
    ``fusion`` penalty, and the positions of the levels that form the new group.

    ``at_zero`` says that this is the zero group. The levels that remain then stay at zero, and each
    one that leaves pays ``sparsity``. So it matters which side leaves, and both are tried.
    """
    n, n_outputs = w.shape
    weights = np.zeros(n_outputs)
    sums = np.zeros(n_outputs)
    for i in range(n):
        for k in range(n_outputs):
            weights[k] += w[i, k]
            sums[k] += w[i, k] * m[i, k]
    best = 0.0
    leaving = np.zeros(0, np.int64)
    for axis in range(n_outputs):
        rising = np.argsort(m[:, axis])
        for from_top in range(2 if at_zero else 1):
            order = rising[::-1].copy() if from_top else rising
            part_weights = np.zeros(n_outputs)
            part_sums = np.zeros(n_outputs)
            for rank in range(n - 1):
                i = order[rank]
                gain = -sparsity * (rank + 1) if at_zero else 0.0
                for k in range(n_outputs):
                    part_weights[k] += w[i, k]
                    part_sums[k] += w[i, k] * m[i, k]
                    rest = weights[k] - part_weights[k]
                    if part_weights[k] > 0 and at_zero:
                        gain += part_sums[k] ** 2 / part_weights[k]
                    elif part_weights[k] > 0 and rest > 1e-12 * weights[k]:
                        gap = part_sums[k] / part_weights[k] - (sums[k] - part_sums[k]) / rest
                        gain += gap * gap * part_weights[k] * rest / weights[k]
                if gain > best and m[i, axis] != m[order[rank + 1], axis]:  # never between ties
                    best = gain
                    leaving = order[: rank + 1]
    return best, leaving


def _split(
    w: Floats, m: Floats, labels: Ints, fusion: float, sparsity: float, max_splits: int
) -> Ints:
    """Return ``labels`` with each group split in two where that gains more than ``fusion``.

    Only the ``max_splits`` splits with the largest gains are made.
    """
    cuts = []
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    for g, index in enumerate(members):
        if len(index) > 1:
            gain, leaving = _best_cut(w[index], m[index], g == 0, sparsity)
            if gain > fusion:
                cuts.append((gain, index[leaving]))
    cuts.sort(key=lambda cut: -cut[0])
    labels = labels.copy()
    for new_label, (_, index) in enumerate(cuts[:max_splits], start=len(members)):
        labels[index] = new_label
    return labels


@kernel
def _merge(w: Floats, m: Floats, labels: Ints, fusion: float, sparsity: float) -> Ints:
    """Merge the best pair of groups, in place, for as long as a merge lowers the cost.

    A merge saves ``fusion`` and raises the sum of squares by Ward's criterion. A group may also be
    set to zero. That saves ``sparsity`` per level, and ``fusion`` only if a zero group exists.
    """
    while True:
        weights, centres, sizes = _group_sums(w, m, labels)
        best = 0.0
        keep = drop = 0
        for g in range(1, len(sizes)):
            for h in range(g if sizes[g] else 0):
                cost = (-fusion if sizes[h] else 0.0) - (0.0 if h else sparsity * sizes[g])
                for k in range(w.shape[1]):
                    share = weights[h, k] / max(weights[g, k] + weights[h, k], 1e-300) if h else 1.0
                    cost += share * weights[g, k] * (centres[g, k] - centres[h, k]) ** 2
                if cost < best and (sizes[h] or not h):
                    best = cost
                    keep = h
                    drop = g
        if not drop:
            return labels
        for i in range(len(labels)):
            if labels[i] == drop:
                labels[i] = keep
