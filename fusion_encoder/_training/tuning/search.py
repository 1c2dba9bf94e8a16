"""Choose the penalties by cross-validation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..._support.types import Array
from ...solver.groupings import Grouping, Ordered
from ...solver.problem import Penalty, Problem
from ...solver.shrinkage import Prior
from ..settings import Settings
from ..solving.fold_estimates import FoldEstimate
from .candidates import Goal, noise_unit
from .validation import Fold, Validation

_RUNS = 8  # that an ordered column is taken to have
# In noise units: the prices of a group in an ordered column, the one that holds while the other
# penalties are searched, and what any but the highest must gain.
_CUT_PRICES = (48.0, 24.0, 12.0, 6.0, 3.0, 1.5)
_USUAL_CUT = 6.0
_CUT_GAIN = 12.0
_WORTH_A_LOOK = 10.0  # what coarser groups must gain at a glance, to be searched in full
_MANY_ROWS = 500_000  # from here on, one fold is enough to choose λ0
_AGREEMENT = 0.003  # a quick score within this share of the real one stands for it


@dataclass(frozen=True)
class Tuned:
    """The winning penalty, its position among the candidates, and ``cv_results_``."""

    penalty: Penalty
    chosen: int = 0
    results: dict[str, Any] | None = None
    estimates: Mapping[int, FoldEstimate] = field(default_factory=dict)  # of the tuning folds


def tune(
    problem: Problem,
    prior: Prior,
    folds: Callable[[], Sequence[Fold]],
    settings: Settings,
    goal: Goal,
) -> Tuned:
    paths = _paths(problem, prior, settings, goal)
    candidates = [penalty for path in paths for penalty in path]
    searches_cuts = candidates[0].ordered is not None and not settings.previous
    if len(candidates) == 1 and not searches_cuts:
        return Tuned(candidates[0])
    validation = Validation(problem, folds(), settings)
    if glance := _glance(problem, prior, validation, paths, settings, goal):
        return glance
    if len(paths) > 1 and settings.sparsity is None and problem.n_rows >= _MANY_ROWS:
        paths = _best_path(paths, validation.along(paths, most_folds=1), prior)
        candidates = [penalty for path in paths for penalty in path]
    scores = validation.along(paths)
    if not len(scores):  # too few rows to hold any out
        return Tuned(candidates[0])
    if goal.predicts or settings.fusion is not None:
        # A pair's shrinkage comes from its test on all rows, which a fold does not repeat.
        estimated = not (settings.shrinkage or problem.layout.n_pairs)
        own = partial(_shrinkage, settings=settings, goal=goal) if estimated else None
        _confirm(scores, candidates, partial(validation.as_fitted, shrinkage=own), prior)
    chosen = _best(scores, prior)
    if settings.fusion is None:
        length = len(paths[0])
        first = chosen - chosen % length  # of the best candidate's path
        losses = scores[:, first : first + length, 0].sum(axis=0) / prior.dispersion
        chosen = first + goal.choose(losses, chosen - first)
    if searches_cuts:
        unit = noise_unit(problem, prior)
        path = [replace(candidates[chosen], ordered=unit * price) for price in _CUT_PRICES]
        more = validation.along([path])
        losses = more[:, :, 0].sum(axis=0) / prior.dispersion
        sharp = losses[0] - losses.min() < _CUT_GAIN  # clear steps, to which noise would add cuts
        chosen = len(candidates) + (0 if sharp else _best(more, prior))
        candidates, scores = candidates + path, np.concatenate([scores, more], axis=1)
    return Tuned(candidates[chosen], chosen, _results(candidates, scores, settings))


def _glance(
    problem: Problem,
    prior: Prior,
    validation: Validation,
    paths: list[list[Penalty]],
    settings: Settings,
    goal: Goal,
) -> Tuned | None:
    """A booster's finest groups mostly win, and a rough score shows that for next to nothing."""
    path, *others = paths
    constrained = any(grouping.constrained for grouping in problem.groupings)
    if goal.predicts or settings.fusion or others or path[0].sparsity or constrained:
        return None
    scores = validation.at_a_glance(path, prior)
    if not len(scores):
        return None
    losses = scores[:, :, 0].sum(axis=0) / prior.dispersion
    if losses[-1] - losses.min() > _WORTH_A_LOOK:
        return None
    return Tuned(path[-1], len(path) - 1, _results(path, scores, settings), validation.estimates)


def _best(scores: Array, prior: Prior) -> int:
    """Candidates run from coarse to fine, so the first of equals is the simplest."""
    total = scores[:, :, 0].sum(axis=0)
    return int(np.argmax(total <= total.min() + 1e-6 * prior.dispersion))


def _best_path(paths: list[list[Penalty]], scores: Array, prior: Prior) -> list[list[Penalty]]:
    return [paths[_best(scores, prior) // len(paths[0])]] if len(scores) else paths


def _confirm(
    scores: Array,
    candidates: list[Penalty],
    as_fitted: Callable[[Penalty, Sequence[int]], Array],
    prior: Prior,
) -> None:
    """Rescore the leader as ``fit`` would solve it, until a rescored one leads.

    On few rows, a path and a fit from scratch can end in very different local optima. Where the
    first fold shows that they do not, the others are spared.
    """
    confirmed: set[int] = set()
    while (best := _best(scores, prior)) not in confirmed:
        (first,) = as_fitted(candidates[best], [0])
        if not confirmed and abs(first[0] - scores[0, best, 0]) <= _AGREEMENT * first[0]:
            return
        scores[:, best] = [first, *as_fitted(candidates[best], range(1, len(scores)))]
        confirmed.add(best)


def _paths(problem: Problem, prior: Prior, settings: Settings, goal: Goal) -> list[list[Penalty]]:
    """The candidates, as paths of falling λ. The prices of ``previous`` need no new search."""
    unit, fusions, sparsities = noise_unit(problem, prior), settings.fusion, settings.sparsity
    if settings.previous:
        fusions = fusions or [settings.previous.fit.lambda_fusion]
        sparsities = sparsities or [settings.previous.fit.lambda_sparsity]
    fusions = fusions or (unit * goal.fusions(problem, prior)).tolist()
    sparsities = sparsities or [unit * share for share in goal.sparsities(problem)]
    ordered = any(isinstance(grouping, Ordered) for grouping in problem.groupings)
    cut = unit * _USUAL_CUT if ordered and settings.fusion is None else None
    estimate = _shrinkage(problem, prior, settings, goal)
    shrinkages = [np.full_like(estimate, s) for s in settings.shrinkage or []]
    return [
        [Penalty(fusion, sparsity, shrinkage, cut) for fusion in fusions]
        for shrinkage in shrinkages or [estimate]
        for sparsity in sparsities
    ]


def _shrinkage(problem: Problem, prior: Prior, settings: Settings, goal: Goal) -> Array:
    estimate = goal.shrinkage(problem, prior) if settings.fusion is None else prior.shrinkage
    return estimate / [_levels_per_run(grouping) for grouping in problem.groupings]


def _levels_per_run(grouping: Grouping) -> float:
    """Neighbours in an order pool their evidence, so each needs a share of a lone level's ridge."""
    return max(len(grouping.rank) / _RUNS, 1.0) if isinstance(grouping, Ordered) else 1.0


def _results(candidates: list[Penalty], scores: Array, settings: Settings) -> dict[str, Any]:
    losses, weights, groups = np.moveaxis(scores, 2, 0)
    fold_losses = losses / weights
    cuts = {"lambda_ordered": np.array([c.ordered for c in candidates])}
    return {
        "lambda_fusion": np.array([c.fusion for c in candidates]),
        **({} if candidates[0].ordered is None else cuts),
        "lambda_sparsity": np.array([c.sparsity for c in candidates]),
        "shrinkage": [float(c.shrinkage[0]) if settings.shrinkage else "auto" for c in candidates],
        "mean_test_loss": losses.sum(axis=0) / weights.sum(axis=0),
        "std_test_loss": fold_losses.std(axis=0),
        **{f"split{k}_test_loss": loss for k, loss in enumerate(fold_losses)},
        "mean_n_groups": groups.mean(axis=0),
    }
