"""The assignment step of k-means: each level goes to the centre that costs it least."""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel


def nearest_centre(
    weight: Floats, mean: Floats, centres: Floats, penalties: Floats | None = None
) -> Ints:
    """Return, for each level, the centre g that minimises Σ w (m − centres[g])² + penalties[g].

    ``weight`` and ``mean`` have the shape (levels, outputs), and ``centres`` (groups, outputs).
    A level without weight goes to the nearest of the centres with the lowest penalty.
    """
    if penalties is None:
        penalties = np.zeros(len(centres))
    if centres.shape[1] > 1 or penalties.any():
        weight, mean, centres = map(np.ascontiguousarray, (weight, mean, centres))
        return _try_every_centre(weight, mean, centres, penalties)
    order = np.argsort(centres[:, 0], kind="stable").astype(np.int32)
    # With one output the weights do not matter, and a binary search is enough.
    labels = assign(np.ones(len(mean)), mean[:, 0].copy(), centres[order, 0], -np.inf)
    return order.take(labels - 1)


@kernel
def _try_every_centre(weight: Floats, mean: Floats, centres: Floats, penalties: Floats) -> Ints:
    """Solve ``nearest_centre`` by exhaustive search. Of equally good centres, the first wins."""
    choice = np.zeros(len(mean), np.int32)
    for i in range(len(mean)):
        best = np.inf
        for g in range(len(centres)):
            cost = penalties[g]
            for k in range(mean.shape[1]):
                cost += (weight[i, k] or 1e-100) * (mean[i, k] - centres[g, k]) ** 2
            if cost < best:
                best = cost
                choice[i] = g
    return choice


@kernel
def assign(weight: Floats, mean: Floats, centres: Floats, sparsity: float) -> Ints:
    """Label each level with the number, from 1, of the nearest of the rising ``centres``.

    ``weight`` and ``mean`` have the shape (levels,). A level gets the label 0 instead if its gain
    at that centre c over zero, w m² − w (m − c)², does not exceed ``sparsity``.
    """
    labels = np.zeros(len(mean), np.int32)
    twice_midpoint = centres.copy()  # entry g is for the boundary between centres g − 1 and g
    for g in range(1, len(centres)):
        twice_midpoint[g] += centres[g - 1]
    # A batch of levels goes through each round of a binary search together. The inner loop then has
    # no branch for the processor to wait for.
    for first in range(0, len(mean), 1024):
        batch = labels[first : first + 1024]
        means = mean[first:]
        span = len(centres)
        while span > 1:
            half = span >> 1
            above = twice_midpoint[half:]
            for i in range(len(batch)):
                batch[i] += half * (2 * means[i] > above[np.uint32(batch[i])])
            span -= half
    for i in range(len(mean) if len(centres) else 0):
        centre = centres[np.uint32(labels[i])]
        gain = min(weight[i] * mean[i] * mean[i], weight[i] * centre * (2 * mean[i] - centre))
        labels[i] = (labels[i] + 1) * (gain > sparsity)
    return labels
