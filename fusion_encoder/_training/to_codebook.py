"""From the solver's coefficients to a codebook."""

import re

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import pdist
from scipy.special import softmax

from .._groups.codebook import Codebook, FitRecord, Trial
from .._groups.column import ColumnGroups
from .._support.types import Array, Level
from .._version import __version__
from ..solver.problem import Model, Problem
from .design import FEW_LEVELS, Design
from .settings import Settings
from .tuning import Tuned

_UNSAFE = re.compile(r'[\[\]{}<":,\x00-\x1f]')  # LightGBM or XGBoost refuses these in a name


def to_codebook(
    design: Design, problem: Problem, model: Model, tuned: Tuned, settings: Settings
) -> Codebook:
    """The codebook of a solved problem."""
    penalty, roles, columns = tuned.penalty, design.roles, {}
    own = problem.level_estimates(model, penalty.shrinkage)[1]
    row_weight = problem.weight / problem.n_observations
    for factor, span, shrinkage in zip(
        design.factors, problem.layout.columns, penalty.shrinkage.tolist(), strict=True
    ):
        group, effect = _ordered_groups(
            model.labels[span], model.coef[:, span], problem.null_intercept
        )
        fallback = int((effect**2).sum(axis=1).argmin())
        level_effect = _four_digits(own[:, span].T)
        counted = settings.frequency and (factor.is_pair or len(factor) >= FEW_LEVELS)
        columns[factor.name] = ColumnGroups(
            factor,
            group,
            problem.counts[span],
            level_effect,
            effect,
            fallback,
            shrinkage,
            row_weight if counted else None,
        )
    trials = []
    if results := tuned.results:
        keys = "lambda_fusion", "lambda_sparsity", "mean_n_groups", "mean_test_loss"
        points = np.column_stack([results[key] for key in keys]).tolist()
        for i, (fusion, sparsity, groups, loss) in enumerate(points):
            trials.append(Trial(fusion, sparsity, groups, loss, chosen=i == tuned.chosen))
    record = FitRecord(
        __version__,
        design.target.kind,
        design.target.classes,
        _class_names(design.target.classes, settings.rules.output, design.layout.n_outputs),
        penalty.fusion,
        penalty.sparsity,
        model.history[-1],
        trials,
    )
    return Codebook(columns, roles.inputs, roles.named, settings.rules, record)


def _ordered_groups(labels: Array, coef: Array, intercept: Array) -> tuple[Array, Array]:
    """Codes in rising order of effect, and each group's effect (groups, outputs).

    Classes have no one order. There, groups with like class probabilities become neighbours, so
    that a tree can cut out any cluster of them with two splits.
    """
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    effect = coef[:, first].T + 0.0  # adding zero turns -0.0 into 0.0
    order = np.lexsort((first, effect[:, 0]))
    if len(coef) > 1 and len(order) > 2:
        points = np.sqrt(softmax(intercept + effect[order], axis=1))
        tree = linkage(pdist(points), "ward", optimal_ordering=len(order) <= 1000)
        order = order[leaves_list(tree)]
    return np.argsort(order).astype(np.int32)[group], np.ascontiguousarray(effect[order])


def _class_names(classes: list[Level], output: str, n_outputs: int) -> list[str]:
    """The labels as they go into column names: as they are, unless a booster or SQL would fail."""
    names = [str(label) for label in classes]
    if output != "effect" or n_outputs == 1:
        return names

    def folded(name: str) -> str:  # SQL ignores case, and LightGBM turns spaces into underscores
        return name.lower().replace(" ", "_")

    owner: dict[str, int] = {}
    for k in sorted(range(len(names)), key=lambda k: bool(_UNSAFE.search(names[k]))):
        names[k] = _UNSAFE.sub("_", names[k])
        while owner.setdefault(folded(names[k]), k) != k:
            names[k] += f"_{k}"
    return names


def _four_digits(values: Array) -> Array:
    """Round to four digits of the largest value, which is all that plots need."""
    largest = np.abs(values).max()
    return np.round(values, 3 - int(np.floor(np.log10(max(largest, 1e-100))))) + 0.0
