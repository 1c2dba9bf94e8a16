"""Replace many numeric columns by a few weighted sums of them, separately for each fold.

The encoder needs numeric columns only to adjust the levels' effects. So one rough ridge regression
of y on all columns estimates their slopes, and the fit goes on with the single column X · slopes.
A pass over the rows then no longer reads the whole table.

The slopes depend on y. Slopes from all rows would carry a held-out row's target into its fold's
fit, so each fold gets its own. The regressions of all folds are solved side by side, since reading
the table is what takes the time. They share the solver's step lengths, and nothing else.
"""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from ..._support.progress import progress
from ..._support.types import Floats
from ..._tables.table import Table
from ...solver.groupings import Grouping
from ...solver.local import LocalRows
from ...solver.problem import Problem
from ...solver.refit import conjugate_gradients
from ...solver.shrinkage import shrinkage_alone
from ..data.base import Data, TrainingData
from ..data.copies import weighted_sums
from ..thresholds import ROUGH

_STEPS = 40  # of conjugate gradients, at most; only numbers that follow the levels need so many
_CONTRASTS = 3  # with several classes, the number of contrasts between them that get a sum


def condensed(data: Data) -> Data:
    """Return ``data`` with its numeric columns condensed, if its design asks for that."""
    if not data.design.condenses:
        return data
    with progress("numeric columns", _STEPS, data.settings.verbose) as advance:
        slopes = _ridge_slopes(data, advance)
    # An orthonormal basis spans the same sums, and keeps them apart from each other.
    directions = np.linalg.svd(slopes, full_matrices=False)[2]
    return data.with_numeric(directions.shape[1], partial(_projected, directions))


def _ridge_slopes(data: TrainingData, advance: Callable[[int], None]) -> Floats:
    """Return the slopes (fits, responses, numeric columns) for all rows and then for each fold.

    Each fit solves (XᵀWX + S) β = XᵀW (y − ȳ). X has the levels' indicators beside the numeric
    columns, W the weights of the fit's training rows, and S the levels' shrinkage. For any loss,
    this is Newton's first step from the constant model. The response is y, or with several classes,
    each of a few contrasts between them.
    """
    layout = data.design.layout
    problem = Problem(data.without_numeric().rows, [Grouping(1)] * len(layout.n_levels))
    ridge = np.zeros(layout.shape[1])
    ridge[: layout.total_levels] = np.repeat(shrinkage_alone(problem), layout.n_levels)
    ridge *= problem.weight / problem.null_curvature

    sums = reduce(np.add, data.ask_folds(_target_sums))
    weights = sums[:, 0]
    gradient = np.array([_centred_responses(of_fit, layout.total_levels) for of_fit in sums])
    n_fits, n_responses, size = gradient.shape
    diagonal = weights + ridge
    diagonal[:, layout.total_levels :] = weights[:, -1:]  # numeric columns have unit variance

    def product(direction: Floats) -> Floats:
        advance(1)
        image: Floats = reduce(np.add, data.ask_folds(partial(_gram_product, direction)))
        return image + ridge * direction

    gradient, diagonal = gradient.reshape(-1, size), diagonal.repeat(n_responses, axis=0)
    coef = conjugate_gradients(product, gradient, diagonal, 0.0, ROUGH / 10, _STEPS)
    return np.reshape(coef[:, layout.total_levels : -1], (n_fits, n_responses, -1))


def _centred_responses(sums: Floats, n_levels: int) -> Floats:
    """Return XᵀW (y − ȳ) for one fit, given its ``_target_sums``: (responses, coefficients).

    With many classes, the responses are the contrasts that covary most with the numeric columns.
    """
    weights, targets = sums[0], sums[1:]
    means = targets[:, -1:] / (weights[-1] or 1)
    centred = targets - means * weights
    if len(centred) == 1:
        return np.asarray(centred)
    centred /= np.sqrt(np.where(means > 0, means, 1))
    contrasts = np.linalg.svd(centred[:, n_levels:-1], full_matrices=False)[0]
    return np.asarray(contrasts[:, : min(_CONTRASTS, len(centred) - 1)].T @ centred)


def _target_sums(rows: LocalRows, in_fit: Floats) -> Floats:
    """Return XᵀW [1, y] for each fit: (fits, 1 + outputs, coefficients).

    ``in_fit`` (fits, rows) says how often each fit trains on each row.
    """
    n_outputs, size = rows.layout.shape

    def values(tile: slice, _: Floats) -> Floats:
        y = rows.y[tile]
        responses: Floats = np.vstack([np.ones(len(y)), rows.loss.observed(y, n_outputs)])
        weighted = (in_fit[:, tile] * rows.weight[tile])[:, None] * responses
        return np.asarray(weighted.reshape(-1, len(y)))

    no_coef = np.zeros((len(in_fit) * (1 + n_outputs), size))
    return rows.design_sums(values, no_coef).reshape(len(in_fit), -1, size)


def _gram_product(direction: Floats, rows: LocalRows, in_fit: Floats) -> Floats:
    """Return XᵀWX times each row of ``direction``, with the weights W of that row's fit."""

    def values(tile: slice, predictor: Floats) -> Floats:
        weight = in_fit[:, tile] * rows.weight[tile]
        return predictor * np.repeat(weight, len(direction) // len(in_fit), axis=0)

    return rows.design_sums(values, direction)


def _projected(directions: Floats, table: Table, rows: LocalRows) -> LocalRows:
    """Replace the numeric columns by their sums along ``directions`` (fits, sums, columns)."""
    by_fold = directions[1:].astype(rows.numeric.dtype)
    sums = by_fold.reshape(-1, len(rows.numeric)) @ rows.numeric
    sums = sums.astype(float).reshape(*by_fold.shape[:2], len(rows.y))
    return rows.with_numeric(weighted_sums(directions[0], rows.numeric), sums)
