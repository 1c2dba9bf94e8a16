"""Fit all group values, slopes and the intercept jointly, with the groups held fixed."""

from collections.abc import Callable

import numpy as np

from .._support.types import Floats, Ints
from .problem import Model, Problem, ridge_cost

_NEWTON_STEPS = 100
_CG_STEPS = 500


def refit(problem: Problem, model: Model, ridge: Floats, all_slopes: bool, tol: float) -> None:
    """Newton's method with conjugate gradients, in place.

    Slopes at zero stay there unless ``all_slopes``. It stops once a step promises less than
    ``tol`` times the problem's scale.
    """
    index = _parameters(problem, model, all_slopes)
    size = index.max() + 1

    def pool(values: Floats) -> Floats:
        pooled = np.array([np.bincount(index, row, size) for row in values], dtype=float)
        pooled[:, 0] = 0
        return pooled

    def product(direction: Floats) -> Floats:
        full = direction.take(index, axis=1)
        return pool(problem.rows.product(full) + ridge * full)

    enough = tol * problem.scale * problem.weight
    loss, curvature = problem.expand(model.coef)
    for _ in range(_NEWTON_STEPS):
        residual = pool(problem.rows.residuals(None) - ridge * model.coef)
        forcing = 0.0 if problem.loss.quadratic else 1e-2
        step = conjugate_gradients(product, residual, pool(curvature + ridge), enough, forcing)
        if not step.any():
            break
        step = step.take(index, axis=1)
        if not problem.loss.quadratic:
            step *= min(1, 10 / np.abs(step).max())  # the expansion says nothing further out
        before = loss + ridge_cost(ridge, model.coef)
        for _ in range(20):
            trial = model.coef + step
            trial_loss, curvature = problem.expand(trial)
            gain = before - trial_loss - ridge_cost(ridge, trial)
            if gain >= -1e-14 * before:
                break
            step /= 2
        else:
            break
        model.coef, loss = trial, trial_loss
        if problem.loss.quadratic or gain <= max(enough, 1e-13 * problem.scale * problem.weight):
            break
    if len(model.coef) > 1:
        model.coef -= model.coef.mean(axis=0)  # a softmax ignores what all classes share


def _parameters(problem: Problem, model: Model, all_slopes: bool) -> Ints:
    """Number the free parameters from 1; coefficients held at zero get 0."""
    index = np.zeros(problem.layout.shape[1], np.intp)
    used = 0
    for span in problem.layout.columns:
        labels = model.labels[span]
        index[span] = np.where(labels > 0, labels + used, 0)
        used += int(labels.max())
    nonzero = model.coef[:, problem.layout.total_levels :].any(axis=0)
    free = np.asarray(nonzero | all_slopes)
    free[-1] = True
    index[problem.layout.total_levels :] = np.where(free, used + np.cumsum(free), 0)
    return index


def conjugate_gradients(
    product: Callable[[Floats], Floats],
    residual: Floats,
    diagonal: Floats,
    enough: float,
    forcing: float,
    most_steps: int = _CG_STEPS,
) -> Floats:
    """Solve ``product(x) = residual``, preconditioned by the ``diagonal``."""
    inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    solution = np.zeros_like(residual)
    direction = inverse * residual
    norm = np.einsum("ki,ki", residual, direction)
    enough = max(enough, forcing * norm)
    for _ in range(most_steps):
        if norm <= enough:
            break
        image = product(direction)
        curvature = np.einsum("ki,ki", direction, image)
        if curvature <= 1e-13 * np.einsum("ki,ki,ki", direction, direction, diagonal):
            break  # collinear columns: nothing is left but directions that change no prediction
        solution += norm / curvature * direction
        residual = residual - norm / curvature * image
        scaled = inverse * residual
        previous, norm = norm, np.einsum("ki,ki", residual, scaled)
        direction = scaled + norm / previous * direction
    return solution
