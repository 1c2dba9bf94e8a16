"""The compiled loops of the multinomial log loss, ``losses.Multinomial``."""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel


@kernel
def expand(
    y: Floats, shifted: Floats, powers: Floats, tiny: float
) -> tuple[Floats, Floats, Floats]:
    """Return each row's loss (rows,), residual and curvature (classes, rows).

    ``y`` (rows,) holds class numbers. ``shifted`` (classes, rows) is the linear predictor minus
    each row's maximum, and ``powers`` is exp(``shifted``). With K classes and probabilities p,

        residual = (1[y = k] − p_k) / 2,    curvature = K / (K − 1) · p_k (1 − p_k) / 2 + tiny.
    """
    n_classes, n = powers.shape
    normaliser = np.zeros(n)  # first the sum of each row's powers, and then its reciprocal
    loss = np.empty(n)
    for k in range(n_classes):
        for i in range(n):
            normaliser[i] += powers[k, i]
    for i in range(n):
        loss[i] = np.log(normaliser[i]) - shifted[int(y[i]), i]
        normaliser[i] = 1 / normaliser[i]
    residual = np.empty((n_classes, n))
    curvature = np.empty((n_classes, n))
    scale = 0.5 * n_classes / (n_classes - 1)
    for k in range(n_classes):
        for i in range(n):
            p = powers[k, i] * normaliser[i]
            residual[k, i] = 0.5 * ((y[i] == k) - p)
            curvature[k, i] = scale * p * (1 - p) + tiny
    return loss, residual, curvature


@kernel
def probabilities(y: Floats, residual: Floats, out: Floats) -> None:
    """Recover the class probabilities from the unweighted ``residual`` (classes, rows).

    They are written into ``out``, which has the transposed shape (rows, classes).
    """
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
    """Return half the Hessian of the rows ``first:stop`` times ``direction``, in one pass.

    For a row with class probabilities p, half the Hessian in the linear predictor is taken as
    weight · ((diag(p) − p pᵀ) / 2 + tiny · I).

    ``codes``, ``numeric`` and ``starts`` are as in ``passes``. ``weight`` has the shape (rows,) and
    ``p`` (rows, classes). ``direction`` and the result have the shape (coefficients, classes),
    which is the transpose of the usual one. The result's entries for the intercept are left at 0.
    """
    out = np.zeros(direction.shape)
    step = np.empty(p.shape[1])
    for i in range(first, stop):
        # Find the change in this row's linear predictor along the direction.
        by_class = direction[-1]
        for k in range(len(step)):
            step[k] = by_class[k]
        for j in range(len(codes)):
            by_class = direction[starts[j] + codes[j, i]]
            for k in range(len(step)):
                step[k] += by_class[k]
        for j in range(len(numeric)):
            by_class = direction[starts[-1] + j]
            x = numeric[j, i]
            for k in range(len(step)):
                step[k] += x * by_class[k]

        # Multiply that change by the row's Hessian.
        probability = p[i]
        mean = 0.0
        for k in range(len(step)):
            mean += probability[k] * step[k]
        for k in range(len(step)):
            step[k] = weight[i] * (0.5 * probability[k] * (step[k] - mean) + tiny * step[k])

        # Add the product to the entries of the row's levels and of the slopes.
        for j in range(len(codes)):
            by_class = out[starts[j] + codes[j, i]]
            for k in range(len(step)):
                by_class[k] += step[k]
        for j in range(len(numeric)):
            by_class = out[starts[-1] + j]
            x = numeric[j, i]
            for k in range(len(step)):
                by_class[k] += x * step[k]
    return out
