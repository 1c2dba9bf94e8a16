"""The fit itself, from rows to a mapping, wherever the rows are kept."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import pdist
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning

from ._certificate import Certificate
from ._column import Column
from ._contents import Contents, FitRecord, Trial
from ._design import Design
from ._parallel import Progress
from ._settings import Settings
from ._tuning import Fold, Search, tune
from ._types import Array
from ._version import __version__
from .solver.descent import descend
from .solver.problem import Model, Penalty, Problem
from .solver.rows import Rows
from .solver.shrinkage import estimate_prior


@dataclass(frozen=True)
class Fit:
    design: Design
    problem: Problem
    penalty: Penalty
    start_shrinkage: Array
    model: Model
    contents: Contents
    cv_results: dict[str, Any] | None
    certificate: Certificate | None


def fit_rows(
    design: Design, rows: Rows, folds: Callable[[], Sequence[Fold]], settings: Settings
) -> Fit:
    if settings.solver == "scip":
        from .exact._solve import solve  # a missing extra fails here, before any work
    problem = Problem(rows, design.fused, settings.max_groups)
    prior = estimate_prior(problem)
    search = tune(problem, prior, folds, settings)
    tuned_at = time.monotonic()

    progress = Progress("fitting", 1, settings.verbose)
    descent = descend(problem, search.penalty, prior.ridge)
    if not descent.finish():
        warnings.warn(
            "Block coordinate descent ran out of sweeps while groups were still changing. The "
            "result is usable; a larger lambda_fusion or shrinkage converges sooner.",
            ConvergenceWarning,
            stacklevel=2,
        )
    model, certificate = descent.model, None
    if settings.solver == "scip":
        deadline = tuned_at + settings.time_limit
        model, certificate = solve(problem, search.penalty, model, deadline, settings.max_gap)
    progress.advance()
    contents = describe(design, problem, model, search, settings)
    return Fit(
        design,
        problem,
        search.penalty,
        prior.shrinkage,
        model,
        contents,
        search.results,
        certificate,
    )


def describe(
    design: Design, problem: Problem, model: Model, search: Search, settings: Settings
) -> Contents:
    """The mapping of a solved problem."""
    penalty, roles, columns = search.penalty, design.roles, {}
    own = problem.level_estimates(model, penalty.shrinkage)[1]
    for position, levels, span in zip(
        roles.encoded, design.levels, problem.layout.columns, strict=True
    ):
        name, count = roles.inputs[position], problem.counts[span]
        group, effect = _ordered_groups(
            model.labels[span], model.coef[:, span], problem.null_intercept
        )
        fallback = int((effect**2).sum(axis=1).argmin())
        level_effect = _four_digits(own[:, span].T)
        columns[name] = Column(
            name, levels, group, count, level_effect, effect, fallback, settings.rules
        )
    trials = []
    if results := search.results:
        keys = "lambda_fusion", "lambda_sparsity", "mean_n_groups", "mean_test_loss"
        points = np.column_stack([results[key] for key in keys]).tolist()
        trials = [Trial(a, b, c, d, i == search.chosen) for i, (a, b, c, d) in enumerate(points)]
    record = FitRecord(
        __version__,
        design.target.kind,
        design.target.classes,
        penalty.fusion,
        penalty.sparsity,
        penalty.shrinkage.tolist(),
        model.history[-1],
        trials,
    )
    return Contents(columns, roles.inputs, roles.named, settings.rules, record)


def _ordered_groups(labels: Array, coef: Array, intercept: Array) -> tuple[Array, Array]:
    """Codes in rising order of effect, and each group's effect (groups, outputs).

    Classes have no one order. There, groups with like class probabilities become neighbours, so
    that a tree can cut out any cluster of them with two splits.
    """
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    effect = coef[:, first].T + 0.0
    order = np.lexsort((first, effect[:, 0]))
    if len(coef) > 1 and len(order) > 2:
        points = np.sqrt(softmax(intercept + effect[order], axis=1))
        tree = linkage(pdist(points), "ward", optimal_ordering=len(order) <= 1000)
        order = order[leaves_list(tree)]
    return np.argsort(order).astype(np.int32)[group], np.ascontiguousarray(effect[order])


def _four_digits(values: Array) -> Array:
    """Round to four digits of the largest value, which is all that plots need."""
    largest = np.abs(values).max()
    return np.round(values, 3 - int(np.floor(np.log10(max(largest, 1e-100))))) + 0.0
