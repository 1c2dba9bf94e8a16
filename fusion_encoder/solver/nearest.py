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
    rising = centres[order, 0]
    midpoints = (rising[1:] + rising[:-1]) / 2
    return order.take(np.searchsorted(midpoints, mean[:, 0]))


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
