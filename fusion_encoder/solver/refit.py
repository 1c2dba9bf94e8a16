"""Fit all group effects, slopes and the intercept jointly, with the groups held fixed."""

from collections.abc import Callable

import numpy as np

from .._support.types import Floats, Ints
from .level_stats import pool
from .problem import Model, Problem, ridge_cost

# These limits only bound the time of a fit that does not reach its tolerance.
_NEWTON_STEPS = 100
_CG_STEPS = 500


def refit(problem: Problem, model: Model, ridge: Floats, all_slopes: bool, tol: float) -> None:
    """Minimise the loss plus the ridge term for fixed ``model.labels``, and update ``model.coef``.

    This is the Newton-CG method: conjugate gradients solve for each Newton step, and the step is
    halved until the objective does not rise. It stops once the mean loss is predicted to fall, or
    has fallen, by less than ``tol`` times ``problem.scale``.

    ``ridge`` (coefficients,) is each coefficient's ridge penalty. Levels in a zero group stay at
    zero, and so do slopes that are zero, unless ``all_slopes`` is set.
    """
    parameter = _parameter_index(problem, model, all_slopes)
    n_parameters = parameter.max() + 1
    is_unfused = np.count_nonzero(np.bincount(parameter)[1:]) == len(parameter)  # as in a ridge fit

    def by_parameter(values: Floats) -> Floats:
        if is_unfused:
            return values
        sums = pool(values, parameter, n_parameters)
        sums[:, 0] = 0  # parameter 0 stands for the coefficients that stay at zero
        return sums

    def by_coefficient(values: Floats) -> Floats:
        return values if is_unfused else values.take(parameter, axis=1)

    def hessian_product(direction: Floats) -> Floats:
        direction = by_coefficient(direction)
        return by_parameter(problem.rows.product(direction) + ridge * direction)

    least_gain = tol * problem.scale * problem.weight
    loss, curvature = problem.expand(model.coef)
    for _ in range(_NEWTON_STEPS):
        step = conjugate_gradients(
            hessian_product,
            residual=by_parameter(problem.rows.residuals(None) - ridge * model.coef),
            diagonal=by_parameter(curvature + ridge),
            enough=least_gain,
            forcing=0.0 if problem.loss.quadratic else 1e-2,
        )
        if not step.any():
            break
        step = by_coefficient(step)
        if not problem.loss.quadratic and len(step) == 1:
            step *= min(1, 10 / np.abs(step).max())  # the expansion is useless beyond this distance
        before = loss + ridge_cost(ridge, model.coef)
        for _ in range(20):
            trial = model.coef + (_softened(step) if len(step) > 1 else step)
            trial_loss, curvature = problem.expand(trial)
            gain = before - trial_loss - ridge_cost(ridge, trial)
            if gain >= -1e-14 * before:
                break
            step /= 2
        else:  # even the shortest step raises the objective
            break
        model.coef = trial
        loss = trial_loss
        converged = gain <= max(least_gain, 1e-13 * problem.scale * problem.weight)
        if problem.loss.quadratic or converged:
            break
    if len(model.coef) > 1:
        # Centre each coefficient over the classes. This changes no probability of a softmax.
        model.coef -= model.coef.mean(axis=0)


def _softened(step: Floats) -> Floats:
    """Shorten the long entries of a Newton step (classes, coefficients) for a softmax.

    A class that is δ times more common than predicted gets a Newton step of about δ, where
    log(1 + δ) would be right, as in iterative scaling. Entries up to 1 stay as they are.
    """
    step = step - step.mean(axis=0)
    softened = np.clip(step, -1, 1) * (1 + np.log(np.maximum(np.abs(step), 1)))
    return np.asarray(softened - softened.mean(axis=0))


def _parameter_index(problem: Problem, model: Model, all_slopes: bool) -> Ints:
    """Return the number of the free parameter behind each coefficient, of shape (coefficients,).

    The levels of a group share a parameter. Numbers start at 1. Coefficients held at zero get 0.
    """
    index = np.zeros(problem.layout.shape[1], np.intp)
    used = 0
    for span in problem.layout.columns:
        labels = model.labels[span]
        index[span] = np.where(labels > 0, labels + used, 0)
        used += int(labels.max())
    nonzero = model.coef[:, problem.layout.total_levels :].any(axis=0)
    free = np.asarray(nonzero | all_slopes)
    free[-1] = True  # the intercept
    index[problem.layout.total_levels :] = np.where(free, used + np.cumsum(free), 0)
    return index


def conjugate_gradients(
    product: Callable[[Floats], Floats],
    residual: Floats,
    diagonal: Floats,
    enough: float,
    forcing: float,
) -> Floats:
    """Solve A x = ``residual`` by conjugate gradients with a diagonal (Jacobi) preconditioner.

    ``product(x)`` returns A x, for a symmetric positive semidefinite A. ``diagonal`` is the
    diagonal D of A, or an approximation to it. An unknown whose entry in D is zero stays at zero.
    All arrays have the shape (outputs, unknowns).

    With r = ``residual`` − A x, the iteration stops once rᵀ D⁻¹ r is at most ``enough``, or at most
    ``forcing`` times its first value.
    """
    inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    solution = np.zeros_like(residual)
    direction = inverse * residual
    norm = np.einsum("ki,ki", residual, direction)
    enough = max(enough, forcing * norm)
    for _ in range(_CG_STEPS):
        if norm <= enough:
            break
        image = product(direction)
        curvature = np.einsum("ki,ki", direction, image)
        if curvature <= 1e-13 * np.einsum("ki,ki,ki", direction, direction, diagonal):
            break  # collinear columns: nothing is left but directions that change no prediction
        step_size = norm / curvature
        solution += step_size * direction
        residual = residual - step_size * image
        preconditioned = inverse * residual
        previous_norm = norm
        norm = np.einsum("ki,ki", residual, preconditioned)
        direction = preconditioned + norm / previous_norm * direction
    return solution
