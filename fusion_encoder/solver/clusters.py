"""The single-column problem with several outputs, where levels have no order to search along.

This is penalised k-means, which is NP-hard, so the answer is a local optimum: no split along one
output, merge of two groups or move of one level that the search tries lowers the cost.
"""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel
from .nearest import nearest_centre

_ROUNDS = 20


def cluster(
    weight: Floats,
    mean: Floats,
    fusion: float,
    sparsity: float,
    max_groups: int,
    start: Ints | None,
) -> Ints:
    """Labels for ``weight`` and ``mean`` (outputs, levels); 0 is the group held at zero."""
    w, m = np.ascontiguousarray(weight.T), np.ascontiguousarray(mean.T)
    fusion = max(fusion, 1e-12 * float((w * m * m).sum()))
    labels: Ints = np.zeros(len(m), np.int32)
    if start is not None and len(np.unique(start)) <= min(max_groups, len(m) - 1):
        labels = start
    if not sparsity:
        labels = labels + 1
    for _ in range(_ROUNDS):
        before = labels = _compact(labels)
        labels = _split(w, m, labels, fusion, sparsity, max_groups - len(np.unique(labels)))
        for _ in range(3):
            labels = _reassign(w, m, labels, sparsity)
        labels = _compact(_merge(w, m, labels, fusion, sparsity))
        if np.array_equal(before, labels):
            break
    return labels


def _compact(labels: Ints) -> Ints:
    used = np.bincount(labels) > 0
    used[0] = False
    return np.cumsum(used, dtype=np.int32)[labels]


@kernel
def _group_sums(w: Floats, m: Floats, labels: Ints) -> tuple[Floats, Floats, Floats]:
    """Weights and centres (groups, outputs), and sizes."""
    shape = labels.max() + 1, w.shape[1]
    weights, centres, sizes = np.zeros(shape), np.zeros(shape), np.zeros(shape[0])
    for i in range(len(labels)):
        g = labels[i]
        sizes[g] += 1
        for k in range(shape[1]):
            weights[g, k] += w[i, k]
            if g and w[i, k] > 0:
                centres[g, k] += (m[i, k] - centres[g, k]) * w[i, k] / weights[g, k]
    return weights, centres, sizes


def _reassign(w: Floats, m: Floats, labels: Ints, sparsity: float) -> Ints:
    _, centres, sizes = _group_sums(w, m, labels)
    prices = np.where(sizes > 0, sparsity * (np.arange(len(sizes)) > 0), np.inf)
    return nearest_centre(w, m, centres, prices)


@kernel
def _best_cut(w: Floats, m: Floats, at_zero: bool, sparsity: float) -> tuple[float, Ints]:
    """The best gain from taking one end of a group off, along any output; and who leaves."""
    n, n_outputs = w.shape
    weights, sums = np.zeros(n_outputs), np.zeros(n_outputs)
    for i in range(n):
        for k in range(n_outputs):
            weights[k] += w[i, k]
            sums[k] += w[i, k] * m[i, k]
    best, leavers = 0.0, np.zeros(0, np.int64)
    for axis in range(n_outputs):
        rising = np.argsort(m[:, axis])
        for end in range(2 if at_zero else 1):
            order = rising[::-1].copy() if end else rising
            part_weights, part_sums = np.zeros(n_outputs), np.zeros(n_outputs)
            for rank in range(n - 1):
                i, gain = order[rank], -sparsity * (rank + 1) if at_zero else 0.0
                for k in range(n_outputs):
                    part_weights[k] += w[i, k]
                    part_sums[k] += w[i, k] * m[i, k]
                    rest = weights[k] - part_weights[k]
                    if part_weights[k] > 0 and at_zero:
                        gain += part_sums[k] ** 2 / part_weights[k]
                    elif part_weights[k] > 0 and rest > 1e-12 * weights[k]:
                        gap = part_sums[k] / part_weights[k] - (sums[k] - part_sums[k]) / rest
                        gain += gap * gap * part_weights[k] * rest / weights[k]
                if gain > best and m[i, axis] != m[order[rank + 1], axis]:
                    best, leavers = gain, order[: rank + 1]
    return best, leavers


def _split(w: Floats, m: Floats, labels: Ints, fusion: float, sparsity: float, room: int) -> Ints:
    """Split the ``room`` groups that gain most, of those that gain more than ``fusion``."""
    cuts = []
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    for g, index in enumerate(members):
        if len(index) > 1:
            gain, leavers = _best_cut(w[index], m[index], g == 0, sparsity)
            if gain > fusion:
                cuts.append((gain, index[leavers]))
    cuts.sort(key=lambda cut: -cut[0])
    labels = labels.copy()
    for new, (_, index) in enumerate(cuts[:room], start=len(members)):
        labels[index] = new
    return labels


@kernel
def _merge(w: Floats, m: Floats, labels: Ints, fusion: float, sparsity: float) -> Ints:
    """Merge the cheapest pair of groups for as long as that pays."""
    while True:
        weights, centres, sizes = _group_sums(w, m, labels)
        best, keep, drop = 0.0, 0, 0
        for g in range(1, len(sizes)):
            for h in range(g if sizes[g] else 0):
                cost = (-fusion if sizes[h] else 0.0) - (0.0 if h else sparsity * sizes[g])
                for k in range(w.shape[1]):
                    share = weights[h, k] / max(weights[g, k] + weights[h, k], 1e-300) if h else 1.0
                    cost += share * weights[g, k] * (centres[g, k] - centres[h, k]) ** 2
                if cost < best and (sizes[h] or not h):
                    best, keep, drop = cost, h, g
        if not drop:
            return labels
        for i in range(len(labels)):
            if labels[i] == drop:
                labels[i] = keep
