"""Choose the penalties by cross-validation.

A candidate's gain is the validation loss that it saves against another candidate. Gains are in
noise units, which ``candidates`` defines. A larger λ is called coarser, as it gives fewer groups.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ..._support.types import Floats
from ...solver.problem import Penalty
from ...solver.shrinkage import Prior, noise_unit
from ..crossfit.fold_fits import FoldFits
from ..fit_problem import FitProblem
from ..policy import FitPolicy
from ..settings import Settings
from .candidates import candidate_paths, estimated_shrinkage
from .validation import Scores, Validation

# Under ``FitPolicy.fine``, a coarser λ must gain this much over the finest, as real clusters do.
CLEAR_GAIN = 25.0
# A coarser λ must gain more than this in the rough screening for the full paths to be fitted.
_SCREENING_GAIN = 10.0
# The candidates for the penalty per group of an ordered column, in noise units.
_ORDERED_PENALTIES = (48.0, 24.0, 12.0, 6.0, 3.0, 1.5)
# A lower one of those must gain this much over the highest, so noise adds no cuts to clear steps.
_ORDERED_GAIN = 12.0
_MANY_ROWS = 500_000  # from this many rows on, one fold is enough to choose λ0
# A loss from a path is trusted if it is within this share of the loss of a fit from scratch.
_AGREEMENT = 0.003


@dataclass(frozen=True)
class Tuned:
    """The result of the search for the penalties.

    Attributes
    ----------
    candidates
        The penalties that were compared.
    chosen
        The index of the winner among the ``candidates``.
    scores
        The candidates' validation results, or None if no validation was run.
    """

    candidates: list[Penalty]
    chosen: int = 0
    scores: Scores | None = None

    @property
    def penalty(self) -> Penalty:
        return self.candidates[self.chosen]

    def cv_results(self, settings: Settings) -> dict[str, Any] | None:
        """Return the estimator's ``cv_results_``, whose values have an entry per candidate."""
        if self.scores is None:
            return None
        candidates = self.candidates
        fold_losses = self.scores.losses / self.scores.weights
        ordered = {"lambda_ordered": np.array([c.ordered for c in candidates])}
        shrinkages = [float(c.shrinkage[0]) if settings.shrinkage else "auto" for c in candidates]
        return {
            "lambda_fusion": np.array([c.fusion for c in candidates]),
            **({} if self.penalty.ordered is None else ordered),
            "lambda_sparsity": np.array([c.sparsity for c in candidates]),
            "shrinkage": shrinkages,
            "mean_test_loss": self.scores.mean_loss,
            "std_test_loss": fold_losses.std(axis=0),
            **{f"split{k}_test_loss": loss for k, loss in enumerate(fold_losses)},
            "mean_n_groups": self.scores.groups.mean(axis=0),
        }


def tune(
    fit_problem: FitProblem,
    prior: Prior,
    fold_fits: FoldFits,
    settings: Settings,
    policy: FitPolicy,
) -> Tuned:
    """Choose λ, λ0 and the shrinkage, and then any separate penalty for ordered columns.

    Under ``policy.fine`` the finest λ is taken unless a coarser one is clearly better. Otherwise
    the candidate with the least validation loss wins.
    """
    problem = fit_problem.problem
    paths = candidate_paths(fit_problem, prior, settings, policy)
    first = paths[0][0]
    tunes_ordered = first.ordered is not None
    if len(paths) == len(paths[0]) == 1 and not tunes_ordered:
        return Tuned([first])
    if problem.summarised and not tunes_ordered:
        # With about one row per level, validation cannot compare groupings. The coarsest λ is safe,
        # because it is more than noise can gain from a split.
        return Tuned([paths[-1][0]])

    validation = Validation(problem, fold_fits, settings)
    if policy.fine and (screened := _finest_by_screening(fit_problem, prior, paths, validation)):
        return screened
    if len(paths) > 1 and settings.sparsity is None and problem.n_rows >= _MANY_ROWS:
        paths = _best_path(paths, validation.along(paths, most_folds=1), prior)
    candidates = list(chain(*paths))
    scores = validation.along(paths)
    if scores is None:  # too few rows to hold any out
        return Tuned(candidates[:1])

    if policy.fine:
        gains = _lasting_gains(scores, prior, fit_problem, len(paths[0]))
        chosen = _finest_unless_beaten(gains, len(paths[0]))
    else:
        # Each fold estimates its own shrinkage, unless that was given or there are pairs. A pair's
        # shrinkage comes from its test on all rows, which a fold does not repeat.
        per_fold = not (settings.shrinkage or fit_problem.design.pairs)
        shrinkage = partial(estimated_shrinkage, fit_problem.design, policy) if per_fold else None
        as_fitted = partial(validation.as_fitted, shrinkage)
        scores = _with_best_rescored(scores, candidates, as_fitted, prior)
        chosen = _best(_gains(scores, prior))
    tuned = Tuned(candidates, chosen, scores)
    if tunes_ordered:
        return _with_ordered_penalty(tuned, noise_unit(problem, prior), validation, prior)
    return tuned


def _gains(scores: Scores, prior: Prior) -> Floats:
    """Return each candidate's gain over the first, summed over the folds, in noise units."""
    total = scores.losses.sum(axis=0)
    return np.asarray((total[0] - total) / prior.dispersion)


def _lasting_gains(
    scores: Scores, prior: Prior, fit_problem: FitProblem, path_length: int
) -> Floats:
    """Return the ``_gains``, but rule out a coarser λ that loses to the finest in any later period.

    Real clusters last, so they win in every one. A single period in which the levels' effects
    changed can give a few groups, or just one, the larger total. Random folds have no periods.
    """
    gains = _gains(scores, prior)
    if not fit_problem.data.folds.follow_time:
        return gains
    by_path = scores.losses.reshape(len(scores.folds), -1, path_length)
    always_as_good = (by_path <= by_path[:, :, -1:]).all(axis=0).ravel()
    return np.where(always_as_good, gains, -np.inf)


def _best(gains: Floats) -> int:
    """Return the index of the largest gain.

    A near tie goes to the earliest candidate, which is the simplest: they run from coarse to fine.
    """
    return int(np.argmax(gains >= gains.max() - 1e-6))


def _best_path(
    paths: list[list[Penalty]], scores: Scores | None, prior: Prior
) -> list[list[Penalty]]:
    """Return a list of only the path with the best candidate, or all paths without ``scores``."""
    if scores is None:
        return paths
    return [paths[_best(_gains(scores, prior)) // len(paths[0])]]


def _finest_by_screening(
    fit_problem: FitProblem, prior: Prior, paths: list[list[Penalty]], validation: Validation
) -> Tuned | None:
    """Choose the finest λ if rough scores show that no coarser one is much better, or return None.

    That is the usual outcome, and the rough scores cost next to nothing. They are available only
    for a single path with λ0 = 0 and no constraints on the groups beyond ``max_groups``.
    """
    path, *others = paths
    if others or path[0].sparsity or fit_problem.problem.constrained:
        return None
    scores = validation.from_ridge_fits(path)
    if scores is None:
        return None
    gains = _lasting_gains(scores, prior, fit_problem, len(path))
    if gains.max() - gains[-1] > _SCREENING_GAIN:
        return None
    return Tuned(path, len(path) - 1, scores)


def _finest_unless_beaten(gains: Floats, path_length: int) -> int:
    """Return the index of the finest λ on the path that has the best candidate.

    If the best candidate gains ``CLEAR_GAIN`` or more over that, its own index is returned instead.
    """
    best = _best(gains)
    path_start = best - best % path_length
    finest = path_start + path_length - 1
    return finest if gains[best] - gains[finest] < CLEAR_GAIN else best


def _with_best_rescored(
    scores: Scores,
    candidates: list[Penalty],
    as_fitted: Callable[[Penalty, Sequence[int]], Scores],
    prior: Prior,
) -> Scores:
    """Rescore the best candidate by a fit from scratch, until a rescored candidate is the best.

    ``scores`` come from warm-started paths, whereas the final fit starts from scratch, and on few
    rows the two can end in very different local optima. ``as_fitted(penalty, folds)`` scores the
    latter. If both agree on the first fold for the first candidate tried, ``scores`` are kept.
    """
    rescored: set[int] = set()
    while (best := _best(_gains(scores, prior))) not in rescored:
        first = as_fitted(candidates[best], scores.folds[:1])
        loss = first.losses[0, 0]
        if not rescored and abs(loss - scores.losses[0, best]) <= _AGREEMENT * loss:
            break
        scores = scores.updated(best, first, as_fitted(candidates[best], scores.folds[1:]))
        rescored.add(best)
    return scores


def _with_ordered_penalty(tuned: Tuned, unit: float, validation: Validation, prior: Prior) -> Tuned:
    """Choose the penalty per group of ordered columns, with the other penalties as ``tuned``.

    ``unit`` is the noise unit. The new candidates and their scores are appended to the others.
    """
    path = [replace(tuned.penalty, ordered=unit * multiple) for multiple in _ORDERED_PENALTIES]
    scores = validation.along([path])
    assert scores is not None
    assert tuned.scores is not None
    gains = _gains(scores, prior)
    chosen = _best(gains) if gains.max() >= _ORDERED_GAIN else 0
    return Tuned(tuned.candidates + path, len(tuned.candidates) + chosen, tuned.scores + scores)
