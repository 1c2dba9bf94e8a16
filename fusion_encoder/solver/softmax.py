"""The kernels of the softmax loss."""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel


@kernel
def expand(
    y: Floats, shifted: Floats, powers: Floats, tiny: float
) -> tuple[Floats, Floats, Floats]:
    """The loss, residual and curvature. ``powers`` are exp(``shifted``), both (classes, rows)."""
    n_classes, n = powers.shape
    inverse, loss = np.zeros(n), np.empty(n)
    for k in range(n_classes):
        for i in range(n):
            inverse[i] += powers[k, i]
    for i in range(n):
        loss[i] = np.log(inverse[i]) - shifted[int(y[i]), i]
        inverse[i] = 1 / inverse[i]
    residual, curvature = np.empty((n_classes, n)), np.empty((n_classes, n))
    scale = 0.5 * n_classes / (n_classes - 1)
    for k in range(n_classes):
        for i in range(n):
            p = powers[k, i] * inverse[i]
            residual[k, i] = 0.5 * ((y[i] == k) - p)
            curvature[k, i] = scale * p * (1 - p) + tiny
    return loss, residual, curvature


@kernel
def probabilities(y: Floats, residual: Floats, out: Floats) -> None:
    """Write those that gave ``residual`` (classes, rows) into ``out`` (rows, classes)."""
    for i in range(len(y)):
        for k in range(len(residual)):
            out[i, k] = (y[i] == k) - 2 * residual[k, i]


@kernel
def product(
    codes: Ints,
    numeric: Floats,
    starts: Ints,
    weight: Floats,
    p: Floats,
    direction: Floats,
    tiny: float,
    first: int,
    stop: int,
) -> Floats:
    """Some rows' Hessian times ``direction`` (size, classes), in one pass; no intercept's entry."""
    out, step = np.zeros(direction.shape), np.empty(p.shape[1])
    for i in range(first, stop):
        row = direction[-1]
        for k in range(len(step)):
            step[k] = row[k]
        for j in range(len(codes)):
            row = direction[starts[j] + codes[j, i]]
            for k in range(len(step)):
                step[k] += row[k]
        for j in range(len(numeric)):
            row, x = direction[starts[-1] + j], numeric[j, i]
            for k in range(len(step)):
                step[k] += x * row[k]
        share, mean = p[i], 0.0
        for k in range(len(step)):
            mean += share[k] * step[k]
        for k in range(len(step)):
            step[k] = weight[i] * (0.5 * share[k] * (step[k] - mean) + tiny * step[k])
        for j in range(len(codes)):
            row = out[starts[j] + codes[j, i]]
            for k in range(len(step)):
                row[k] += step[k]
        for j in range(len(numeric)):
            row, x = out[starts[-1] + j], numeric[j, i]
            for k in range(len(step)):
                row[k] += x * step[k]
    return out
