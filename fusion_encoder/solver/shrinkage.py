"""Estimate each column's shrinkage by empirical Bayes.

A column's effects are taken as random: normal, with mean zero and the variance φ / s, where φ is
the dispersion of the noise. The ridge estimate with the penalty s is then their posterior mean.
Given the other columns, a level with the Hessian H and the score T contributes

    ( T² / (φ · (H + s)) − log(1 + H / s) ) / 2

to the marginal log likelihood of s. The first term is the loss that the level explains, and the
second is the price of its complexity. Their sum over the levels is maximised on a fixed grid.
"""

from dataclasses import dataclass

import numpy as np

from .._support.types import Bools, Floats
from .descent import ridge_fit
from .level_stats import LevelStats
from .problem import Model, Problem, ridge_cost

# A ridge fit stops when a step would gain less than this share of the loss that remains. Further
# steps would mostly move effects between nested columns, which changes no prediction.
RIDGE_TOLERANCE = 2e-4
_ROUNDS = 3  # of a ridge fit and new estimates; the shrinkages hardly move after these
# The candidates, as shares of the total Hessian. The first stands for "no effect". A fixed grid
# keeps rounding from moving the choice.
_GRID = 4.0 * 2.0 ** (-np.arange(150) / 4)
# A shrinkage is ruled out if its log likelihood is this far below the maximum. Noise alone rules
# out "no effect" in fewer than one column in a hundred.
_RULED_OUT = 3.0
_BINS = 200  # for levels of similar Hessians: four to a doubling, down to a share of about 1e-15


@dataclass(frozen=True)
class Prior:
    """The estimated prior of the effects, and the ridge fit under it.

    Attributes
    ----------
    shrinkage
        The s of each column.
    no_effect
        The largest shrinkage that a column can get, at which its effects all but vanish.
    log_likelihood_ratio
        For each column, the log likelihood of its best shrinkage less that of ``no_effect``.
    ridge
        The ridge fit with these shrinkages.
    dispersion
        φ, as ``Loss.dispersion`` estimates it from that fit.
    unexplained
        That fit's loss, as a share of the loss of a constant.
    """

    shrinkage: Floats
    no_effect: float
    log_likelihood_ratio: Floats
    ridge: Model
    dispersion: float
    unexplained: float

    @property
    def has_effect(self) -> Bools:
        """Marks the columns for which "no effect" is ruled out."""
        return self.log_likelihood_ratio > _RULED_OUT


def noise_unit(problem: Problem, prior: Prior) -> float:
    """Return the mean loss that one more parameter saves on pure noise.

    Automatic penalties are multiples of this, so they do not depend on the unit of y.
    """
    return prior.dispersion / problem.weight


def estimate_prior(problem: Problem) -> Prior:
    """Alternate ridge fits with maximising each column's marginal likelihood, given the others."""
    model = problem.null_model()
    alone, ratio_alone = _estimate_all(problem, model, np.zeros(len(problem.fused)))
    return _refine(problem, model, alone, ratio_alone)


def likeliest_shrinkage(problem: Problem, stats: LevelStats, noise: float) -> tuple[float, float]:
    """Return the shrinkage of any levels, and its log likelihood ratio against no effect."""
    likelihood = _log_likelihood(problem, stats, noise)
    best = _most_likely(likelihood)
    return _GRID[best] * problem.null_curvature, likelihood[best] - likelihood[0]


def extend_prior(
    problem: Problem, plain: Prior, shrinkage: Floats, log_likelihood_ratio: Floats
) -> Prior:
    """Return the prior of a problem that has further columns after those of the prior ``plain``.

    ``shrinkage`` and ``log_likelihood_ratio`` are first estimates for the further columns.
    """
    first = problem.layout.columns[len(plain.shrinkage)].start
    added = np.zeros((problem.layout.n_outputs, problem.layout.total_levels - first))
    before, after = np.split(plain.ridge.coef, [first], axis=1)
    model = problem.unfused_model(np.hstack([before, added, after]))
    shrinkage = np.append(plain.shrinkage, np.minimum(shrinkage, plain.no_effect))
    log_likelihood_ratio = np.append(plain.log_likelihood_ratio, log_likelihood_ratio)
    return _refine(problem, model, shrinkage, log_likelihood_ratio)


def shrinkage_upper_bounds(problem: Problem, prior: Prior) -> Floats:
    """Return the largest shrinkage of each column that the data do not rule out.

    This is the upper end of a likelihood-ratio interval, and infinite if that includes "no effect".
    Each row counts as one observation, whatever its weight: the noise is estimated from the
    weighted residuals themselves, as in a sandwich estimator, so that repeats prove nothing.
    """
    stats = problem.level_stats(prior.ridge.coef)
    columns = [stats.at(span) for span in problem.layout.columns]
    degrees_of_freedom = max(
        (each.hessian / (each.hessian + shrinkage)).sum(axis=1).mean()
        for each, shrinkage in zip(columns, prior.shrinkage, strict=True)
    )
    unfitted = max(problem.n_rows - degrees_of_freedom, 1) / problem.n_rows
    squares = problem.rows.moments(np.sqrt(prior.dispersion))[0]
    noise = prior.dispersion * max(squares / columns[0].hessian.sum() / unfitted, 1)
    bounds = []
    for j, each in enumerate(columns):
        likelihood = _credible(problem, j, _log_likelihood(problem, each, noise))
        largest = np.argmax(likelihood >= likelihood.max() - _RULED_OUT)
        bounds.append(_GRID[largest] * problem.null_curvature if largest else np.inf)
    return np.array(bounds)


def _refine(problem: Problem, model: Model, alone: Floats, ratio_alone: Floats) -> Prior:
    """Iterate from ``model``, given each column's shrinkage and likelihood ratio on its own."""
    shrinkage = alone
    for _ in range(_ROUNDS):
        model = _closer(problem, shrinkage, model)
        before = shrinkage
        estimates, ratio = _estimate_all(problem, model, shrinkage)
        # A column is never shrunk more than it would be alone. Overlapping columns then share an
        # effect and each stays informative, rather than one of them taking it all.
        shrinkage = np.minimum(estimates, alone)
        if np.allclose(shrinkage, before, rtol=0.25, atol=0):
            break
    model = _closer(problem, shrinkage, model)
    return Prior(
        shrinkage=shrinkage,
        no_effect=float(_GRID[0] * problem.null_curvature),
        log_likelihood_ratio=np.maximum(ratio, ratio_alone),
        ridge=model,
        dispersion=_dispersion(problem, _penalised_pearson(problem, model, shrinkage)),
        unexplained=_unexplained(problem, model),
    )


def _closer(problem: Problem, shrinkage: Floats, start: Model) -> Model:
    """Go on with a ridge fit. The less ``start`` leaves unexplained, the further it converges."""
    return ridge_fit(problem, shrinkage, start, RIDGE_TOLERANCE * _unexplained(problem, start))


def _unexplained(problem: Problem, model: Model) -> float:
    return problem.expand(model.coef)[0] / problem.weight / problem.scale


def _penalised_pearson(problem: Problem, model: Model, shrinkage: Floats) -> float:
    """Return Pearson's χ² statistic plus the ridge term, or 0 if the dispersion is known."""
    if problem.loss.known_dispersion or problem.summarised:
        return 0.0
    problem.expand(model.coef)
    least = problem.loss.least_curvature * problem.null_curvature / problem.n_observations
    pearson = problem.rows.pearson(least, problem.repeats)
    return pearson + ridge_cost(problem.ridge_weights(shrinkage), model.coef)


def _dispersion(problem: Problem, penalised_pearson: float) -> float:
    """Return φ, kept above zero so that a target without noise can still be divided by it."""
    unit = problem.weight / problem.n_observations
    pearson = penalised_pearson / problem.n_observations
    dispersion = problem.loss.dispersion(pearson, unit, problem.whole_counts)
    return max(dispersion, 1e-9 * problem.scale * unit)


def _estimate_all(problem: Problem, model: Model, shrinkage: Floats) -> tuple[Floats, Floats]:
    """Return each column's likeliest shrinkage, and its log likelihood ratio against no effect.

    ``model`` is the ridge fit under ``shrinkage``, and the other columns are held at that fit.
    """
    total = _penalised_pearson(problem, model, shrinkage)
    all_stats = problem.level_stats(model.coef)
    estimates = np.empty(len(shrinkage))
    ratios = np.empty(len(shrinkage))
    for j, span in enumerate(problem.layout.columns):
        stats = all_stats.at(span)
        if problem.loss.quadratic:
            coef = model.coef[:, span]
            without_column = total + stats.gain(coef) - shrinkage[j] * np.vdot(coef, coef)
            likelihood = _profile_log_likelihood(problem, stats, without_column)
        else:
            likelihood = _log_likelihood(problem, stats, _dispersion(problem, total))
        best = _most_likely(_credible(problem, j, likelihood))
        estimates[j] = _GRID[best] * problem.null_curvature
        ratios[j] = likelihood[best] - likelihood[0]
    return estimates, ratios


def _log_likelihood(problem: Problem, stats: LevelStats, noise: float) -> Floats:
    """Return the marginal log likelihood of each shrinkage in the grid, for a given dispersion."""
    explained, complexity = _along_grid(problem, stats)
    return (explained / noise - complexity) / 2


def _profile_log_likelihood(problem: Problem, stats: LevelStats, squares: float) -> Floats:
    """Return the same for the squared error, with the noise variance maximised out.

    ``squares`` is the penalised sum of squared residuals if this column has no effects.
    """
    explained, complexity = _along_grid(problem, stats)
    unexplained = np.maximum(squares - explained, 1e-9 * problem.scale * problem.weight)
    return np.asarray(-problem.n_observations * np.log(unexplained) - complexity) / 2


def _credible(problem: Problem, j: int, likelihood: Floats) -> Floats:
    """Cut off column ``j``'s likelihood below its least shrinkage. "No effect" always stays."""
    credible = np.count_nonzero(_GRID * problem.null_curvature >= problem.least_shrinkage[j])
    return likelihood[: max(credible, 1)]


def _most_likely(likelihood: Floats) -> int:
    """Return the position of the maximum. Where the likelihood is flat, that of most shrinkage."""
    return int(np.argmax(likelihood >= likelihood.max() - 1e-3))


def _along_grid(problem: Problem, stats: LevelStats) -> tuple[Floats, Floats]:
    """Return Σ T² / (H + s) and Σ log(1 + H / s) for each s in the grid.

    Levels with similar Hessians are pooled first, so the cost does not grow with the grid's size.
    """
    shares = stats.hessian.ravel() / problem.null_curvature
    number, total_share, squares = _pool_by_share(shares, stats.score.ravel())
    used = number > 0
    hessian = total_share[used] / number[used] * problem.null_curvature
    grid = _GRID[:, None] * problem.null_curvature
    explained = (squares[used] / (hessian + grid)).sum(axis=1)
    complexity = (number[used] * np.log1p(hessian / grid)).sum(axis=1)
    # The effects on K classes sum to zero, so only K − 1 of them are free.
    n_outputs = problem.layout.n_outputs
    return explained, complexity * max(n_outputs - 1, 1) / n_outputs


def _pool_by_share(share: Floats, score: Floats) -> Floats:
    """Bin the levels by their ``share`` of the total Hessian, on a logarithmic scale.

    Return the number of levels, their total share and their summed squared score: (3, bins).
    """
    has_rows = share > 0
    # The odd offset keeps round shares off the edges between bins.
    at = (8.37 - 4 * np.log2(share[has_rows])).astype(np.intp).clip(0, _BINS - 1)
    sums = None, share[has_rows], score[has_rows] ** 2
    return np.array([np.bincount(at, values, _BINS) for values in sums], float)
