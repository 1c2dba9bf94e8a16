"""Empirical Bayes: each column's shrinkage, as noise variance over effect variance."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Bools, Floats
from .descent import ridge_fit
from .jit import kernel
from .problem import Model, Problem, ridge_cost

_ROUNDS = 3
# Candidates as shares of the total curvature; the first stands for "no effect". A fixed grid keeps
# rounding from moving the choice.
_GRID = 4.0 * 2.0 ** (-np.arange(150) / 4)
# The gain in log likelihood that shows a column to have any effect.
_EVIDENCE = 3.0
_PROOF = 10.0  # and one that noise reaches in only one column of some hundred thousand
_BINS = 200


@dataclass(frozen=True)
class Prior:
    """Each column's shrinkage, the ridge fit under it, and ``Loss.dispersion`` of that fit.

    ``no_effect`` is the largest shrinkage that a column can get, and ``log_likelihood_ratio`` each
    column's gain over that. ``unexplained`` is the fit's loss as a share of a constant's.
    """

    shrinkage: Floats
    no_effect: float
    log_likelihood_ratio: Floats
    ridge: Model
    dispersion: float
    unexplained: float

    @property
    def has_effect(self) -> Bools:
        return self.log_likelihood_ratio > _EVIDENCE


def noise_unit(problem: Problem, prior: Prior) -> float:
    """The mean loss that one more parameter saves on pure noise. Automatic penalties count it."""
    return prior.dispersion / problem.weight


def estimate_prior(problem: Problem) -> Prior:
    """Alternate ridge fits with maximising each column's marginal likelihood, given the others."""
    model = problem.null_model()
    alone, ratio_alone = _estimate_all(problem, model, np.zeros(len(problem.fused)))
    return _refine(problem, model, alone, ratio_alone)


def shrinkage_alone(problem: Problem) -> Floats:
    """What each column would get if it were the only one."""
    return np.asarray(_estimate_all(problem, problem.null_model(), np.zeros(len(problem.fused)))[0])


def extend_prior(
    problem: Problem, plain: Prior, shrinkage: Floats, log_likelihood_ratio: Floats
) -> Prior:
    """The prior of a problem that has more columns after those of ``plain``.

    ``shrinkage`` and ``log_likelihood_ratio`` are a first estimate for those.
    """
    first = problem.layout.columns[len(plain.shrinkage)].start
    added = np.zeros((problem.layout.n_outputs, problem.layout.total_levels - first))
    before, after = np.split(plain.ridge.coef, [first], axis=1)
    model = problem.unfused_model(np.hstack([before, added, after]))
    shrinkage = np.append(plain.shrinkage, np.minimum(shrinkage, plain.no_effect))
    return _refine(
        problem, model, shrinkage, np.append(plain.log_likelihood_ratio, log_likelihood_ratio)
    )


def proven_by_rows(problem: Problem, prior: Prior) -> Bools:
    """The columns whose effect is beyond doubt, with each row as one observation.

    The noise of a weighted sum is taken from the weighted residuals themselves: the sandwich.
    """
    if problem.repeats and problem.weight == problem.n_rows:
        return prior.log_likelihood_ratio > _PROOF
    curvature, unit = problem.expand(prior.ridge.coef)[1], np.sqrt(prior.dispersion)
    noise = problem.rows.moments(unit)[0] * unit**2 / curvature[:, -1].sum()
    sums = problem.rows.residuals(None) + curvature * prior.ridge.coef
    gains = []
    for span in problem.layout.columns:
        explained, complexity = _along_grid(problem, curvature[:, span], sums[:, span])
        likelihood = (explained / max(noise, prior.dispersion) - complexity) / 2
        gains.append(likelihood.max() - likelihood[0])
    return np.minimum(prior.log_likelihood_ratio, gains) > _PROOF


def _refine(problem: Problem, model: Model, alone: Floats, ratio_alone: Floats) -> Prior:
    shrinkage = alone
    for _ in range(_ROUNDS):
        model = ridge_fit(problem, shrinkage, model, 1e-4)
        before = shrinkage
        estimates, log_likelihood_ratio = _estimate_all(problem, model, shrinkage)
        # Never more than the column would get alone, so that overlapping columns share an effect
        # and each stays informative, rather than one taking all.
        shrinkage = np.minimum(estimates, alone)
        if np.allclose(shrinkage, before, rtol=0.25, atol=0):
            break
    model = ridge_fit(problem, shrinkage, model)
    dispersion = _dispersion(problem, _penalised_pearson(problem, model, shrinkage))
    unexplained = problem.expand(model.coef)[0] / problem.weight / problem.scale
    no_effect = float(_GRID[0] * problem.null_curvature)
    return Prior(
        shrinkage,
        no_effect,
        np.maximum(log_likelihood_ratio, ratio_alone),
        model,
        dispersion,
        unexplained,
    )


def _penalised_pearson(problem: Problem, model: Model, shrinkage: Floats) -> float:
    """Pearson's sum plus the ridge's cost; 0 for a loss that has no use for it."""
    if problem.loss.known_dispersion or problem.summarised:
        return 0.0
    problem.expand(model.coef)
    least = problem.loss.least_curvature * problem.null_curvature / problem.n_observations
    pearson = problem.rows.pearson(least, problem.repeats)
    return pearson + ridge_cost(problem.ridge_weights(shrinkage), model.coef)


def _estimate_all(problem: Problem, model: Model, shrinkage: Floats) -> Floats:
    """``_estimate`` for every column of a ridge fit: (2, columns)."""
    total = _penalised_pearson(problem, model, shrinkage)
    arrays = problem.expand(model.coef)[1], problem.rows.residuals(None), model.coef
    columns = zip(problem.layout.columns, shrinkage, strict=True)
    return np.transpose(
        [_estimate(problem, [a[:, span] for a in arrays], total, s) for span, s in columns]
    )


def _dispersion(problem: Problem, penalised_pearson: float) -> float:
    unit = problem.weight / problem.n_observations
    pearson = penalised_pearson / problem.n_observations
    dispersion = problem.loss.dispersion(pearson, unit, problem.whole_counts)
    return max(dispersion, 1e-9 * problem.scale * unit)


def _estimate(
    problem: Problem, column: list[Floats], total: float, current: float
) -> tuple[float, float]:
    """A column's likeliest shrinkage, and its gain in log likelihood over no effect.

    ``column`` holds its curvature, residual sums and coefficients under the ``current`` shrinkage.
    """
    h, residual, coef = column
    explained, complexity = _along_grid(problem, h, residual + h * coef)
    if problem.loss.quadratic:  # profile the noise variance out
        without = total + float((coef * (2 * residual + (h - current) * coef)).sum())
        left = np.maximum(without - explained, 1e-9 * problem.scale * problem.weight)
        fit = -problem.n_observations * np.log(left)
    else:
        fit = explained / _dispersion(problem, total)
    likelihood = (fit - complexity) / 2
    best = np.argmax(likelihood >= likelihood.max() - 1e-3)  # unique ids leave it flat
    return float(_GRID[best] * problem.null_curvature), float(likelihood[best] - likelihood[0])


def _along_grid(problem: Problem, curvature: Floats, sums: Floats) -> tuple[Floats, Floats]:
    """For each candidate shrinkage, the loss that a column explains and its log determinant."""
    number, weight, square = _by_weight(curvature.ravel() / problem.null_curvature, sums.ravel())
    used = number > 0
    number, weight = number[used], weight[used] / number[used] * problem.null_curvature
    grid = _GRID[:, None] * problem.null_curvature
    explained = (square[used] / (weight + grid)).sum(axis=1)
    return explained, (number * np.log1p(weight / grid)).sum(axis=1)


@kernel
def _by_weight(share: Floats, sums: Floats) -> Floats:
    """Count, total share and total squared sum (3, bins) of levels with similar weights."""
    out = np.zeros((3, _BINS))
    for i in range(len(share)):
        if share[i] > 0:
            # Four bins an octave. The odd offset keeps round shares off the edges between bins.
            at = min(max(int(8.37 - 4 * np.log2(share[i])), 0), _BINS - 1)
            out[0, at] += 1
            out[1, at] += share[i]
            out[2, at] += sums[i] ** 2
    return out
