"""One block's global minimum when the intercept is free to move with it."""

import numpy as np

from .._support.types import Floats
from ..solver.block import ROUNDING, best_labels, group_means
from ..solver.jit import kernel
from .quadratic import Block


def minimise_block(
    block: Block, share: float, pull: Floats, fusion: float, sparsity: float, tol: float
) -> tuple[float, Floats]:
    """Minimise share · β·curvature·β - 2 pull·β + price(β).

    Returns a proven lower bound, within ``tol`` of the minimum unless that takes too long, and the
    best β found. For a column, ``pull`` must sum to zero but for the ridge's part.
    """
    weight = share * block.weight
    if block.numeric:
        value = float(sparsity - pull[0] ** 2 / weight[0])
        return (value, pull / weight) if value < 0 else (0.0, np.zeros(1))
    budget = int(np.clip(2 * 10**5 // len(pull), 8, 2000))
    return _over_intercepts(weight, share * block.ridge, pull, fusion, sparsity, tol, budget)


@kernel
def _at_intercept(
    weight: Floats, ridge: float, pull: Floats, alpha: float, fusion: float, sparsity: float
) -> tuple[float, Floats]:
    """The least Σ w (β - alpha)² + ridge Σ β² - 2 pull·β + price(β), and its β."""
    w = weight + ridge
    m = (pull + weight * alpha) / w
    order = np.argsort(m)
    points = np.vstack((w[order], m[order]))
    weights, means = w.reshape(1, -1), m.reshape(1, -1)
    labels = best_labels(weights, means, points, fusion, sparsity, 0.0)[0]
    values, _, _, cost = group_means(weights, means, labels, fusion, sparsity)
    rounding = len(pull) * ROUNDING * np.sum(w * m * m)
    return weight.sum() * alpha * alpha + cost - rounding, values[0][labels]


@kernel
def _over_intercepts(
    weight: Floats,
    ridge: float,
    pull: Floats,
    fusion: float,
    sparsity: float,
    tol: float,
    budget: int,
) -> tuple[float, Floats]:
    """Branch and bound over alpha.

    Less Σw · alpha², the value is a minimum of linear functions, so it lies above its chords.
    """
    total, reach = weight.sum(), np.max(np.abs(pull) / weight)
    best, beta = _at_intercept(weight, ridge, pull, 0.0, fusion, sparsity)
    if ridge == 0 and sparsity == 0:
        return best, beta  # nothing ties the column down, so every alpha is as good
    if ridge > 0:
        reach += abs(pull.sum()) / ridge
    # Rows: both ends of an interval, the values there, and the bound within it.
    cells = np.zeros((budget + 2, 5))
    cells[0, 3] = cells[1, 2] = best
    for side in range(2):
        edge = reach * (2 * side - 1)
        value, found = _at_intercept(weight, ridge, pull, edge, fusion, sparsity)
        if value < best:
            best, beta = value, found
        cells[side, side], cells[side, 2 + side] = edge, value
    n, worst, fresh = 2, 0, 1
    while True:
        for c in (worst, fresh):
            curvature, rise = total * (cells[c, 1] - cells[c, 0]) ** 2, cells[c, 3] - cells[c, 2]
            t = min(max(0.5 - 0.5 * rise / curvature, 0.0), 1.0) if curvature > 0 else 0.0
            cells[c, 4] = cells[c, 2] + t * rise - curvature * t * (1 - t)
        for c in range(n):
            if cells[c, 4] < cells[worst, 4]:
                worst = c
        if cells[worst, 4] >= best - tol or n == len(cells):
            return min(cells[worst, 4], best), beta
        middle = (cells[worst, 0] + cells[worst, 1]) / 2
        value, found = _at_intercept(weight, ridge, pull, middle, fusion, sparsity)
        if value < best:
            best, beta = value, found
        fresh, n = n, n + 1
        cells[fresh, 0], cells[fresh, 1] = middle, cells[worst, 1]
        cells[fresh, 2], cells[fresh, 3] = value, cells[worst, 3]
        cells[worst, 1], cells[worst, 3] = middle, value
