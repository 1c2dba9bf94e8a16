"""Choose the penalties by cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._support.progress import progress
from .._support.types import Array
from ..solver.descent import Descent
from ..solver.groupings import Grouping, Ordered
from ..solver.problem import Penalty, Problem
from ..solver.rows import Rows
from ..solver.shrinkage import Prior
from .goals import Goal, noise_unit
from .settings import Settings

# A fold's training and test rows, made on demand so that only running folds take memory.
Fold: TypeAlias = tuple[Callable[[], Rows], Callable[[], Rows]]

_RUNS = 8  # that an ordered column is taken to have


@dataclass(frozen=True)
class Tuned:
    """The winning penalty, its position among the candidates, and ``cv_results_``."""

    penalty: Penalty
    chosen: int = 0
    results: dict[str, Any] | None = None


def tune(
    problem: Problem,
    prior: Prior,
    folds: Callable[[], Sequence[Fold]],
    settings: Settings,
    goal: Goal,
) -> Tuned:
    paths = _paths(problem, prior, settings, goal)
    candidates = [penalty for path in paths for penalty in path]
    if len(candidates) == 1:
        return Tuned(candidates[0])
    splits = folds()
    with progress("tuning", len(splits) * len(candidates), settings.verbose) as advance:
        scored = settings.threads.map(lambda fold: _score(problem, fold, paths, advance), splits)
    runs = [run for run in scored if run is not None]
    if not runs:  # too few rows to hold any out
        return Tuned(candidates[0])
    losses, weights, groups = np.transpose(runs, (2, 0, 1))
    total = losses.sum(axis=0)
    # Candidates run from coarse to fine, so the first of equals is the simplest.
    chosen = int(np.argmax(total <= total.min() + 1e-6 * prior.dispersion))
    if settings.fusion is None:
        length = len(paths[0])
        first = chosen - chosen % length  # of the best candidate's path
        chosen = first + goal.choose(
            total[first : first + length] / prior.dispersion, chosen - first
        )
    fold_losses = losses / weights
    results = {
        "lambda_fusion": np.array([c.fusion for c in candidates]),
        "lambda_sparsity": np.array([c.sparsity for c in candidates]),
        "shrinkage": [float(c.shrinkage[0]) if settings.shrinkage else "auto" for c in candidates],
        "mean_test_loss": total / weights.sum(axis=0),
        "std_test_loss": fold_losses.std(axis=0),
        **{f"split{k}_test_loss": loss for k, loss in enumerate(fold_losses)},
        "mean_n_groups": groups.mean(axis=0),
    }
    return Tuned(candidates[chosen], chosen, results)


def _paths(problem: Problem, prior: Prior, settings: Settings, goal: Goal) -> list[list[Penalty]]:
    """The candidates, as paths of falling λ."""
    unit = noise_unit(problem, prior)
    fusions, sparsities, estimate = settings.fusion, settings.sparsity, prior.shrinkage
    earlier = settings.previous.fit if settings.previous else None  # its prices need no new search
    if fusions is None:
        fusions = (
            [earlier.lambda_fusion] if earlier else (unit * goal.fusions(problem, prior)).tolist()
        )
        estimate = goal.shrinkage(problem, prior)
    if sparsities is None:
        sparsities = [earlier.lambda_sparsity] if earlier else [unit * s for s in goal.sparsities]
    estimate = estimate / [_levels_per_run(grouping) for grouping in problem.groupings]
    shrinkages = [np.full_like(estimate, s) for s in settings.shrinkage or []]
    return [
        [Penalty(fusion, sparsity, shrinkage) for fusion in fusions]
        for shrinkage in shrinkages or [estimate]
        for sparsity in sparsities
    ]


def _levels_per_run(grouping: Grouping) -> float:
    """Neighbours in an order pool their evidence, so each needs a share of a lone level's ridge."""
    return max(len(grouping.rank) / _RUNS, 1.0) if isinstance(grouping, Ordered) else 1.0


def _score(
    whole: Problem, fold: Fold, paths: list[list[Penalty]], advance: Callable[[int], None]
) -> Array | None:
    """Summed test loss, test weight and groups for every candidate; None for an empty fold."""
    train, test = fold[0](), fold[1]()
    problem, test_weight = whole.on(train), test.totals()[0]
    if problem is None or not test_weight:
        advance(sum(map(len, paths)))
        return None
    scores = []
    for path in paths:
        model = problem.null_model()
        for penalty in path:
            model = Descent(problem, penalty, model).quick()
            scores.append((test.score(model.coef), test_weight, model.n_groups.sum()))
            advance(1)
    return np.array(scores)
