"""From the solver's coefficients to a codebook."""

import re
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import pdist
from scipy.special import softmax

from ..._groups import json_format
from ..._groups.codebook import Codebook, FitRecord, Trial
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor
from ..._groups.refining import parents
from ..._support.types import Bools, Floats, Ints, Level
from ..._version import __version__
from ...solver.problem import FEW_LEVELS, Problem
from ..design.terms import Design
from ..fit_problem import FitProblem
from ..settings import Settings
from ..solving.solve import Solution
from ..tuning.search import Tuned

_UNSAFE = re.compile(r'[\[\]{}<":,\x00-\x1f]')  # LightGBM or XGBoost refuses these in a name


def to_codebook(
    fit_problem: FitProblem, tuned: Tuned, solution: Solution, settings: Settings
) -> Codebook:
    """A solved problem on the design's factors."""
    design, problem, model = fit_problem.design, fit_problem.problem, solution.model
    penalty, roles, columns = tuned.penalty, design.roles, {}
    stats = problem.level_stats(model.coef)
    sums = problem.rows.target_sums()
    for j, (term, span) in enumerate(zip(design.terms, problem.layout.columns, strict=True)):
        factor = term.factor
        labels, coef, count = model.labels[span], model.coef[:, span], problem.counts[span]
        if term.rank is not None:
            labels = term.given_groups if term.fixed else labels
            group, effect = _groups_by_rank(labels, coef, term.rank, term.direction)
        else:
            group, effect = groups_by_effect(labels, coef, problem.null_intercept)
        large = factor.is_pair or (len(factor) >= FEW_LEVELS and not factor.bands)
        counted = (
            settings.frequency is True and large and not term.direction
        )  # it would not be monotone
        column = ColumnGroups(
            factor,
            group,
            count,
            rounded(stats.at(span).ridge_estimate(penalty.shrinkage[j]).T, 4),
            effect,
            nearest_to_zero(effect),
            float(penalty.shrinkage[j]),
            problem.weight / problem.n_observations if counted else None,
            observed_means(sums[:, span], count),
            ordered=term.rank is not None,
            rank=None if factor.bands else term.rank,
            direction=term.direction,
        )
        if term.earlier:
            column = _with_kept_codes(column, term.earlier.on(factor), *solution.kept[j], settings)
            column = with_kept_frequencies(column, term.earlier, settings, problem)
        columns[factor.name] = column.with_frequencies_listed()
    trials = []
    if results := tuned.cv_results(settings):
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
        design.target.tweedie_power,
        min_group_size=settings.min_group_size,
        summarised=problem.summarised,
    )
    if previous := settings.previous:
        lineage = json_format.lineage(previous)
        record = replace(record, class_names=previous.fit.class_names, lineage=lineage)
    return Codebook(columns, roles.inputs, roles.named, settings.rules, record)


def groups_by_effect(labels: Ints, coef: Floats, intercept: Floats) -> tuple[Ints, Floats]:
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


def nearest_to_zero(effect: Floats) -> int:
    """Return the group with the smallest effect, which is the fallback for unknown levels."""
    return int((effect**2).sum(axis=1).argmin())


def _groups_by_rank(labels: Ints, coef: Floats, rank: Ints, direction: int) -> tuple[Ints, Floats]:
    """Codes in the levels' order, then special values, then missing ones.

    With a ``direction`` those go between the others, so that all codes follow the effects.
    """
    place = np.where(rank < 0, len(rank) + np.roll(np.arange(len(rank)), 1), rank)
    levels = np.argsort(place, kind="stable")
    firsts = levels[np.sort(np.unique(labels[levels], return_index=True)[1])]  # one for each group
    firsts = firsts[np.argsort(direction * coef[0, firsts], kind="stable")]
    code = np.zeros(labels.max() + 1, np.int32)
    code[labels[firsts]] = np.arange(len(firsts))
    return code[labels], np.ascontiguousarray(coef[:, firsts].T) + 0.0


def _with_kept_codes(
    column: ColumnGroups, old: ColumnGroups, group: Ints, effect: Floats, settings: Settings
) -> ColumnGroups:
    return replace(
        column,
        group=group,
        # With this output the effects are the codes, and the next model has learnt their values.
        effect=old.effect if settings.rules.output == "effect" else effect,
        fallback=_kept_fallback(
            old.fallback, effect, np.bincount(group, column.count, len(effect)) > 0
        ),
        pinned=old.pinned,
        ordered=old.ordered,
        gives_groups=old.gives_groups,
    )


def with_kept_frequencies(
    column: ColumnGroups, earlier: ColumnGroups, settings: Settings, problem: Problem
) -> ColumnGroups:
    """They keep their scale, however many rows there are now, and so does a level without rows."""
    if earlier.row_weight and not settings.predicts:
        row_weight = earlier.row_weight * float(column.count.sum() / earlier.count.sum())
        kept = None if column.count.all() else earlier.on(column.factor).frequency_table[:-1]
        return replace(column, row_weight=row_weight, kept=kept)
    if settings.inherited.has_frequencies or settings.frequency is not True:
        return replace(column, row_weight=None)
    pair_weight = problem.weight / problem.n_observations if column.factor.is_pair else None
    return replace(column, row_weight=column.row_weight or pair_weight)


def _kept_fallback(fallback: int, effect: Floats, filled: Bools) -> int:
    """The old one, until it has drifted so far that another group lies between it and no effect."""
    distance = np.where(filled, (effect**2).sum(axis=1), np.inf)
    between = (distance < distance[fallback]) & (effect @ effect[fallback] > 0)
    return int(distance.argmin()) if filled[fallback] and between.any() else fallback


def merge_bands(codebook: Codebook, design: Design) -> Codebook:
    """Drop the cuts within each group, but for those that were given or that ``previous`` has."""
    columns = dict(codebook.columns)
    for at, requested in design.roles.cut.items():
        column = columns[design.roles.inputs[at]]
        side, keys = column.factor.bands, column.factor.keys
        assert side
        assert column.level_mean is not None
        changes = np.flatnonzero(np.diff(column.group[np.isin(keys, side.band_positions)]))
        cuts = requested.cuts or [side.cuts[i] for i in changes]
        merged = replace(side, cuts=cuts)
        keys, starts = np.unique(parents(side, merged)[keys], return_index=True)
        count = np.add.reduceat(column.count, starts)
        sums = np.add.reduceat(column.count[:, None] * column.level_mean, starts)
        columns[column.name] = replace(
            column,
            factor=Factor((merged,), keys),
            group=column.group[starts],
            count=count,
            level_effect=rounded(column.effect[column.group[starts]], 4),
            level_mean=observed_means(sums.T, count),
            pinned=None if column.pinned is None else column.pinned[starts],
        )
    return replace(codebook, columns=columns)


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


def observed_means(sums: Floats, count: Floats) -> Floats:
    """Far from zero they keep more digits, since ``monitor`` needs their differences."""
    means = sums.T / np.where(count > 0, count, 1)[:, None]
    largest, spread = np.abs(means).max(), np.ptp(means[count > 0]) if count.any() else 0
    shared_digits = int(np.log10(largest / max(spread, 1e-9 * largest))) if largest else 0
    return rounded(means, 6 + shared_digits)


def rounded(values: Floats, digits: int) -> Floats:
    """Round to some digits of the largest value, which is all that reports need."""
    largest = np.abs(values).max()
    return np.round(values, digits - 1 - int(np.floor(np.log10(max(largest, 1e-100))))) + 0.0
