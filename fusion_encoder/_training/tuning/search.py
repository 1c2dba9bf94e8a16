"""Choose the penalties by cross-validation. A larger λ is called coarser: it gives fewer groups."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._support.progress import progress, stage
from ..._support.types import Floats
from ...solver.descent import descend
from ...solver.problem import Penalty
from ...solver.shrinkage import estimate_prior, noise_unit
from ..crossfit.fold_fits import FoldFits
from ..crossfit.fold_stats import FoldLevelStats
from ..fusing import finest_unless_beaten, first_best, validated
from ..settings import Settings
from .candidates import finest_for_booster, fusion_grid, penalties

_SPARSITIES = 6.0, 3.0, 1.5  # a predictor's candidates for λ0 beside 0, in noise units


@dataclass(frozen=True)
class Tuned:
    """The ``candidates`` that were compared, and the index of the one that was ``chosen``.

    ``scores`` has the shape (candidates, folds, 3). Its last axis holds the summed test loss, the
    total test weight and the number of groups. It is empty if no validation was run.
    """

    candidates: list[Penalty]
    chosen: int = 0
    scores: Floats = field(default_factory=lambda: np.empty((0, 0, 3)))

    @property
    def penalty(self) -> Penalty:
        return self.candidates[self.chosen]

    def cv_results(self, settings: Settings) -> dict[str, Any] | None:
        """Return the estimator's ``cv_results_``, whose values have an entry per candidate."""
        if not self.scores.size:
            return None
        candidates = self.candidates
        losses, weights, groups = self.scores.T
        shrinkages = [float(c.shrinkage[0]) if settings.shrinkage else "auto" for c in candidates]
        return {
            "lambda_fusion": np.array([c.fusion for c in candidates]),
            "lambda_sparsity": np.array([c.sparsity for c in candidates]),
            "shrinkage": shrinkages,
            "mean_test_loss": losses.sum(axis=0) / weights.sum(axis=0),
            "std_test_loss": (losses / weights).std(axis=0),
            **{f"split{k}_test_loss": loss for k, loss in enumerate(losses / weights)},
            "mean_n_groups": groups.mean(axis=0),
        }


def tune_for_prediction(fits: FoldFits) -> Tuned:
    """Take the least validation loss. An automatic λ0 is searched last, at the best λ."""
    settings, problem, prior = fits.data.settings, fits.problem, fits.prior
    fusions = settings.lambda_fusion or fusion_grid(problem, prior, None, 8)
    first = penalties(fits.fit_problem, prior, fusions, settings.lambda_sparsity or [0.0])
    if settings.lambda_sparsity or problem.summarised:
        return _search(fits, first)
    scores = _descended(fits, first)
    fusion = _least_loss(fits, first, scores).penalty.fusion
    sparsities = [noise_unit(problem, prior) * multiple for multiple in _SPARSITIES]
    sparse = penalties(fits.fit_problem, prior, [fusion], sparsities)
    return _least_loss(fits, sparse + first, np.concatenate([_descended(fits, sparse), scores]))


def tune_for_booster(fits: FoldFits, all_stats: Sequence[FoldLevelStats]) -> Tuned:
    """Search what the user listed. An automatic λ is the finest, unless coarser ones win clearly.

    ``all_stats`` starts with the statistics of the columns.
    """
    settings, problem, prior = fits.data.settings, fits.problem, fits.prior
    grid = fusion_grid(problem, prior, finest_for_booster(fits.fit_problem, prior), 5)
    fusions = settings.lambda_fusion or (grid[:1] if problem.summarised else grid[-1:])
    tuned = _search(
        fits, penalties(fits.fit_problem, prior, fusions, settings.lambda_sparsity or [0.0])
    )
    weights = np.array([test.weight.sum() for test in all_stats[0].test])
    if settings.lambda_fusion or problem.summarised or not (weights.any() and problem.fused.any()):
        return tuned

    # Each column is fused by itself, from the ridge fit, which costs far less than descents.
    best = tuned.penalty
    candidates = penalties(fits.fit_problem, prior, grid, [best.sparsity])
    candidates = [each for each in candidates if np.array_equal(each.shrinkage, best.shrinkage)]

    summed = [fusion * problem.weight for fusion in grid]

    def of_column(j: int) -> Floats:
        stats, shrinkage = all_stats[j], best.shrinkage[j]
        scores = stats.ridge_estimates(shrinkage)
        return validated(problem.groupings[j], stats, scores, shrinkage, summed)

    with stage("tuning", settings.verbose):
        by_column = settings.threads.map(of_column, np.flatnonzero(problem.fused).tolist())
    gains, n_groups = np.sum(by_column, axis=0)
    chosen = finest_unless_beaten(gains, prior.dispersion, fits.data.folds.follow_time)
    table = np.stack(np.broadcast_arrays(all_stats[0].losses - gains, weights, n_groups), axis=2)
    return Tuned(candidates, chosen, table[:, weights > 0])


def _search(fits: FoldFits, candidates: list[Penalty]) -> Tuned:
    """With about one row a level, validation cannot compare groupings. The coarsest are safe."""
    if len(candidates) == 1 or fits.problem.summarised:
        return Tuned(candidates[:1])
    return _least_loss(fits, candidates, _descended(fits, candidates))


def _least_loss(fits: FoldFits, candidates: list[Penalty], scores: Floats) -> Tuned:
    losses = scores[:, :, 0].sum(axis=1)
    return Tuned(candidates, first_best((losses[0] - losses) / fits.prior.dispersion), scores)


def _descended(fits: FoldFits, candidates: list[Penalty]) -> Floats:
    """Return ``Tuned.scores``, from a descent that starts as the final one does.

    A fold drops out if either of its sides has no weight.
    """
    settings, folds = fits.data.settings, fits.validation_folds
    with progress("tuning", len(folds) * len(candidates), settings.verbose) as advance:

        def of_fold(fold: int) -> list[tuple[float, ...]]:
            problem, test = fits.training_problem(fold), fits.data.test_rows(fold)
            if problem is None or not (weight := test.totals()[0]):
                return []
            scores: list[tuple[float, ...]] = []
            start = estimate_prior(problem).ridge if settings.predicts else fits.ridge_model(fold)
            for penalty in candidates:
                descent = descend(problem, penalty, start)
                if settings.predicts and settings.lambda_fusion:  # the user's own grid gets it all
                    descent.finish()
                model = descent.model
                scores.append((test.expand(model.coef, 0.0), weight, model.n_groups.sum()))
                advance(1)
            return scores

        by_fold = [scores for scores in settings.threads.map(of_fold, folds) if scores]
    return np.reshape(by_fold, (-1, len(candidates), 3)).swapaxes(0, 1)
