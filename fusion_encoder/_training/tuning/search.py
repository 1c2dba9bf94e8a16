"""Choose the penalties by cross-validation."""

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

# Gains are in noise units.
CLEAR_GAIN = 25.0  # what a booster's coarser groups must gain over the finest, as real clusters do
_WORTH_A_LOOK = 10.0  # what they must gain at a glance, to be searched in full
_CUT_PRICES = (48.0, 24.0, 12.0, 6.0, 3.0, 1.5)  # for a group of an ordered column
_CUT_GAIN = 12.0  # what any but the highest must gain, so that noise adds no cuts to clear steps
_MANY_ROWS = 500_000  # from here on, one fold is enough to choose λ0
_AGREEMENT = 0.003  # a quick score within this share of the real one stands for it


@dataclass(frozen=True)
class Tuned:
    """The candidates and the winner's position. ``scores`` is None if nothing was searched."""

    candidates: list[Penalty]
    chosen: int = 0
    scores: Scores | None = None

    @property
    def penalty(self) -> Penalty:
        return self.candidates[self.chosen]

    def cv_results(self, settings: Settings) -> dict[str, Any] | None:
        if self.scores is None:
            return None
        candidates, fold_losses = self.candidates, self.scores.losses / self.scores.weights
        cuts = {"lambda_ordered": np.array([c.ordered for c in candidates])}
        shrinkages = [float(c.shrinkage[0]) if settings.shrinkage else "auto" for c in candidates]
        return {
            "lambda_fusion": np.array([c.fusion for c in candidates]),
            **({} if self.penalty.ordered is None else cuts),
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
    paths = candidate_paths(fit_problem, prior, settings, policy)
    first = paths[0][0]
    searches_cuts = first.ordered is not None
    if len(paths) == len(paths[0]) == 1 and not searches_cuts:
        return Tuned([first])
    if fit_problem.problem.summarised and not searches_cuts:
        return Tuned([paths[-1][0]])  # the coarsest λ is more than noise can gain from a split

    validation = Validation(fit_problem.problem, fold_fits, settings)
    if policy.fine and (glanced := _finest_at_a_glance(fit_problem, prior, paths, validation)):
        return glanced
    if len(paths) > 1 and settings.sparsity is None and fit_problem.problem.n_rows >= _MANY_ROWS:
        paths = _best_path(paths, validation.along(paths, most_folds=1), prior)
    candidates, scores = list(chain(*paths)), validation.along(paths)
    if scores is None:  # too few rows to hold any out
        return Tuned(candidates[:1])

    if policy.fine:
        chosen = _finest_unless_beaten(_gains(scores, prior), len(paths[0]))
    else:
        # A pair's shrinkage comes from its test on all rows, which a fold does not repeat.
        estimated = not (settings.shrinkage or fit_problem.design.pairs)
        shrinkage = partial(estimated_shrinkage, fit_problem.design, policy) if estimated else None
        scores = _confirmed(scores, candidates, partial(validation.as_fitted, shrinkage), prior)
        chosen = _best(_gains(scores, prior))
    tuned = Tuned(candidates, chosen, scores)
    if searches_cuts:
        return _with_cut_price(tuned, noise_unit(fit_problem.problem, prior), validation, prior)
    return tuned


def _gains(scores: Scores, prior: Prior) -> Floats:
    """Each candidate's gain over the first, in noise units."""
    total = scores.losses.sum(axis=0)
    return np.asarray((total[0] - total) / prior.dispersion)


def _best(gains: Floats) -> int:
    """Candidates run from coarse to fine, so the first of equals is the simplest."""
    return int(np.argmax(gains >= gains.max() - 1e-6))


def _best_path(
    paths: list[list[Penalty]], scores: Scores | None, prior: Prior
) -> list[list[Penalty]]:
    return paths if scores is None else [paths[_best(_gains(scores, prior)) // len(paths[0])]]


def _finest_at_a_glance(
    fit_problem: FitProblem, prior: Prior, paths: list[list[Penalty]], validation: Validation
) -> Tuned | None:
    """A booster's finest groups mostly win, and a rough score shows that for next to nothing."""
    path, *others = paths
    if others or path[0].sparsity or fit_problem.problem.constrained:
        return None
    scores = validation.from_ridge_fits(path)
    if scores is None:
        return None
    gains = _gains(scores, prior)
    if gains.max() - gains[-1] > _WORTH_A_LOOK:
        return None
    return Tuned(path, len(path) - 1, scores)


def _finest_unless_beaten(gains: Floats, path_length: int) -> int:
    """The end of the best candidate's path, unless that candidate is clearly better."""
    best = _best(gains)
    finest = best - best % path_length + path_length - 1
    return finest if gains[best] - gains[finest] < CLEAR_GAIN else best


def _confirmed(
    scores: Scores,
    candidates: list[Penalty],
    as_fitted: Callable[[Penalty, Sequence[int]], Scores],
    prior: Prior,
) -> Scores:
    """Rescore the leader as ``fit`` would solve it, until a rescored one leads.

    On few rows, a path and a fit from scratch can end in very different local optima. Where the
    first fold shows that they do not, the others are spared.
    """
    confirmed: set[int] = set()
    while (best := _best(_gains(scores, prior))) not in confirmed:
        first = as_fitted(candidates[best], scores.folds[:1])
        loss = first.losses[0, 0]
        if not confirmed and abs(loss - scores.losses[0, best]) <= _AGREEMENT * loss:
            break
        scores = scores.updated(best, first, as_fitted(candidates[best], scores.folds[1:]))
        confirmed.add(best)
    return scores


def _with_cut_price(tuned: Tuned, unit: float, validation: Validation, prior: Prior) -> Tuned:
    """Search the ordered columns' own penalty, with the others fixed."""
    path = [replace(tuned.penalty, ordered=unit * price) for price in _CUT_PRICES]
    scores = validation.along([path])
    assert scores is not None
    assert tuned.scores is not None
    gains = _gains(scores, prior)
    chosen = _best(gains) if gains.max() >= _CUT_GAIN else 0
    return Tuned(tuned.candidates + path, len(tuned.candidates) + chosen, tuned.scores + scores)
