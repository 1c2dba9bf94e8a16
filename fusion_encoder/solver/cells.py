"""The kernel that tests a pair of columns for an effect of its cells."""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel


@kernel
def cell_statistics(
    order: Ints,
    first: Ints,
    second: Ints,
    first_leverage: Floats,
    second_leverage: Floats,
    residual: Floats,
    weight: Floats,
    repeats: Floats,
    shrinkages: Floats,
) -> Floats:
    """Sums over cells, for each trial shrinkage: (shrinkages, 4).

    A cell's score is the sum of products of the residuals of its different rows, less what the
    additive fit alone would make of it. The sums are of the weighted scores, their variances, the
    variances' 1.5th powers, and the scores to expect per unit of effect variance.

    A row stands for ``repeats`` equal ones, which share its residual and weight. ``order`` sorts
    ``second`` as the other arrays of rows are: by ``first``. So few cells are held at a time.
    """
    out = np.zeros((len(shrinkages), 4))
    slot = np.full(len(second_leverage), -1, np.int32)
    level, sums = np.empty(len(slot), np.int32), np.zeros((len(slot), 6))
    used = 0
    for i in range(len(order)):
        b = second[order[i]]
        if slot[b] < 0:
            slot[b], level[used] = used, b
            used += 1
        c, m = slot[b], repeats[i]
        r, w = residual[i] / m, weight[i] / m
        sums[c, 0] += m
        sums[c, 1] += m * r
        sums[c, 2] += m * r * r
        sums[c, 3] += m * r * r * r * r
        sums[c, 4] += m * w
        sums[c, 5] += m * w * w
        if i + 1 < len(order) and first[i + 1] == first[i]:
            continue
        for c in range(used if used > 1 else 0):  # a level's only cell says nothing new
            if sums[c, 0] < 2:
                continue
            total, squares, mass, mass_squares = sums[c, 1], sums[c, 2], sums[c, 4], sums[c, 5]
            # The cell's shares of its two levels, and what these leave of an effect of its own.
            p, q = mass * first_leverage[first[i]], mass * second_leverage[level[c]]
            if mass <= 0 or max(p, q) > 1 - 1e-6:
                continue
            left = 1 / (1 + p / (1 - p) + q / (1 - q))
            expected = mass * left / (mass - mass_squares * (1 - left) / mass)
            score = total * total - squares * expected
            variance = max(2 * (squares * squares - sums[c, 3]), 0.0)
            variance, cubed = expected * variance, expected * variance * np.sqrt(variance)
            slope = (mass * mass - mass_squares) * left * left
            for k in range(len(shrinkages)):
                trust = 1 / (mass * left + shrinkages[k]) ** 2
                out[k, 0] += trust * score
                out[k, 1] += trust * trust * variance
                out[k, 2] += trust * trust * trust * cubed
                out[k, 3] += trust * slope
        for c in range(used):
            slot[level[c]] = -1
            for k in range(6):
                sums[c, k] = 0.0
        used = 0
    return out
