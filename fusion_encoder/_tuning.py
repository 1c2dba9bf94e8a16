"""Choose the penalties by cross-validation."""

from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from ._progress import Progress
from ._settings import Settings
from ._types import Array
from .solver.block import partition
from .solver.descent import Descent
from .solver.problem import Penalty, Problem
from .solver.rows import Rows
from .solver.shrinkage import Prior

# A fold's training and test rows, made on demand so that only running folds take memory.
Fold: TypeAlias = tuple[Callable[[], Rows], Callable[[], Rows]]

# Automatic penalties are in noise units: what one parameter gains from pure noise.
_FINEST = 2.0**-10
_READABLE = 75  # groups in all fused columns; in a wide table, 8 a column
_BASE_SHARE = 2e-5  # of the noise variance; on many rows this keeps groups few enough to read
_SPARSITIES = (6.0, 3.0, 1.5, 0.0)
_EVIDENCE = 25.0


@dataclass(frozen=True)
class Search:
    penalty: Penalty
    chosen: int = 0
    results: dict[str, Any] | None = None


def tune(
    problem: Problem, prior: Prior, folds: Callable[[], Sequence[Fold]], settings: Settings
) -> Search:
    paths = _paths(problem, prior, settings)
    candidates = [penalty for path in paths for penalty in path]
    if len(candidates) == 1:
        return Search(candidates[0])
    splits = folds()
    progress = Progress("tuning", len(splits) * len(candidates), settings.verbose)
    scored = settings.threads.map(lambda fold: _run(problem, fold, paths, progress), splits)
    runs = [run for run in scored if run is not None]
    if not runs:  # too few rows to hold any out
        return Search(candidates[0])
    losses, weights, groups = np.transpose(runs, (2, 0, 1))
    total = losses.sum(axis=0)
    # Candidates run from coarse to fine, so the first of equals is the simplest.
    chosen = int(np.argmax(total <= total.min() + 1e-6 * prior.dispersion))
    if settings.for_booster and settings.fusion is None:
        # A booster uses finer groups than an additive model can, so coarser ones must earn their
        # place: by a clear gain over the finest on the same path.
        finest = (chosen // len(paths[0]) + 1) * len(paths[0]) - 1
        if total[finest] - total[chosen] < _EVIDENCE * prior.dispersion:
            chosen = finest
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
    return Search(candidates[chosen], chosen, results)


def _paths(problem: Problem, prior: Prior, settings: Settings) -> list[list[Penalty]]:
    """The candidates, as paths of falling λ."""
    unit = prior.dispersion / problem.weight
    fusions, sparsities, estimate = settings.fusion, settings.sparsity, prior.shrinkage
    if fusions is None:
        # With rare events the whole loss is less than a unit a row, and a share of that is enough.
        base = max(1.0, _BASE_SHARE * min(problem.n_observations, problem.scale / unit))
        # Noise alone gains up to about half a unit per level by splitting a true group.
        coarsest = max(64 * base, max(problem.layout.n_levels) * problem.layout.n_outputs)
        grid = np.geomspace(coarsest, base, 5 if settings.for_booster else 8)
        if settings.for_booster:
            # Shrink a column of noise until it cannot pay for a group even at the finest λ.
            noise = problem.fused & ~prior.has_effect
            estimate = np.where(noise, prior.no_effect / _FINEST, estimate)
            grid[-1] = _finest(problem, prior, base)
        fusions = (unit * grid).tolist()
    if sparsities is None:
        sparsities = [0.0] if settings.for_booster else [unit * share for share in _SPARSITIES]
    shrinkages = [np.full_like(estimate, s) for s in settings.shrinkage or []]
    return [
        [Penalty(fusion, sparsity, shrinkage) for fusion in fusions]
        for shrinkage in shrinkages or [estimate]
        for sparsity in sparsities
    ]


def _finest(problem: Problem, prior: Prior, base: float) -> float:
    """Halve ``base`` for as long as the groups stay few enough to read.

    Levels with like effects may still differ through interactions, which a booster can use only
    while they are apart.
    """
    weights, means = problem.level_estimates(prior.ridge, prior.shrinkage)
    spans = compress(problem.layout.columns, problem.fused & prior.has_effect)
    blocks = [(weights[:, span].copy(), means[:, span].copy()) for span in spans]

    def too_many(halvings: int) -> bool:
        price = base / 2**halvings * prior.dispersion
        labels = (partition(w, m, price, 0.0, problem.max_groups, exact=False) for w, m in blocks)
        groups = sum(np.count_nonzero(np.bincount(column)) for column in labels)
        return bool(groups > max(_READABLE, 8 * len(blocks)))

    halvings = range(1, int(np.log2(base / _FINEST)) + 1)
    return base / 2.0 ** bisect(halvings, False, key=too_many)


def _run(
    whole: Problem, fold: Fold, paths: list[list[Penalty]], progress: Progress
) -> Array | None:
    """Summed test loss, test weight and groups for every candidate; None for an empty fold."""
    train, test = fold[0](), fold[1]()
    problem, test_weight = whole.on(train), test.totals()[0]
    if problem is None or not test_weight:
        progress.advance(sum(map(len, paths)))
        return None
    scores = []
    for path in paths:
        model = problem.null_model()
        for penalty in path:
            model = Descent(problem, penalty, model).quick()
            scores.append((test.score(model.coef), test_weight, model.n_groups.sum()))
            progress.advance()
    return np.array(scores)
