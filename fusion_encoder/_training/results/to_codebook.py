"""Convert the solver's solution into a codebook.

The solver's labels only say which levels share a group. Here the groups get their codes: numbers
from 0 in a meaningful order, which the encoder outputs.
"""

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
from ..._groups.kinds import Kind
from ..._groups.refining import parents
from ..._support.sizes import FEW_LEVELS
from ..._support.types import Floats, Ints, Level, Name
from ..._tables.table import Table
from ..._version import __version__
from ...solver.level_stats import pool
from ...solver.problem import Problem
from ..design.roles import ColumnRoles
from ..design.terms import Design
from ..fit_problem import FitProblem
from ..keeping import Kept
from ..settings import Settings
from ..solving import Solution
from ..tuning.search import Tuned

_UNSAFE = re.compile(r'[\[\]{}<":,\x00-\x1f]')  # LightGBM or XGBoost refuses these in a name


def to_codebook(fit_problem: FitProblem, tuned: Tuned, solution: Solution) -> Codebook:
    """Return the codebook with the groups of every term of the design.

    A banded column still has the narrow bands of the fit, until ``merge_bands`` is called.
    """
    design = fit_problem.design
    settings = fit_problem.data.settings
    problem = fit_problem.problem
    model = solution.model
    penalty = tuned.penalty
    stats = problem.level_stats(model.coef)
    target_sums = problem.rows.target_sums()
    ids = {design.roles.inputs[at] for at in design.roles.integer_ids}
    columns = {}
    for j, (term, span) in enumerate(zip(design.terms, problem.layout.columns, strict=False)):
        factor = term.factor
        labels = model.labels[span]
        coef = model.coef[:, span]
        count = problem.counts[span]
        if term.rank is not None:
            labels = term.given_groups if term.fixed else labels
            group, effect = _groups_by_rank(labels, coef, term.rank, term.direction)
        else:
            group, effect = groups_by_effect(labels, coef, problem.null_intercept)
        large = factor.is_pair or (len(factor) >= FEW_LEVELS and not factor.bands)
        # A monotone column gets no frequency output, because that would not be monotone.
        has_frequency = settings.frequency is True and large and not term.direction
        kind = Kind.INTEGER_ID if factor.name in ids else Kind.GROUP
        column = ColumnGroups(
            factor=factor,
            kind=Kind.PAIR if factor.is_pair else kind,
            group=group,
            count=count,
            level_effect=rounded(stats.at(span).ridge_estimate(penalty.shrinkage[j]).T, 4),
            effect=effect,
            fallback=nearest_to_average(effect, pool(count, group, len(effect))),
            shrinkage=float(penalty.shrinkage[j]),
            row_weight=problem.weight / problem.n_observations if has_frequency else None,
            level_mean=observed_means(target_sums[:, span], count),
            ordered=term.rank is not None,
            rank=None if factor.bands else term.rank,
            direction=term.direction,
            identifier=factor.is_plain and term.rank is None and bool(problem.identifiers[j]),
        )
        if term.earlier:
            column = _with_kept_codes(column, *solution.kept[j], settings)
            column = with_kept_frequencies(column, term.earlier, settings, problem)
        columns[factor.name] = column.with_frequencies_listed()
    target, weighted = design.target, not np.array_equal(problem.counts, problem.level_rows)
    record = FitRecord(
        library_version=__version__,
        target_type=target.kind,
        classes=target.classes,
        class_names=_class_names(target.classes, settings.rules.output, design.layout.n_outputs),
        lambda_fusion=penalty.fusion,
        lambda_sparsity=penalty.sparsity,
        objective=model.history[-1],
        trials=_trials(tuned, settings),
        tweedie_power=target.tweedie_power,
        min_group_size=settings.min_group_size,
        summarised=problem.summarised,
        weighted=weighted,
        mean_weight=problem.weight / problem.n_observations if weighted else None,
    )
    if previous := settings.previous:
        lineage = json_format.lineage(previous)
        record = replace(record, class_names=previous.fit.class_names, lineage=lineage)
    roles = design.roles
    return Codebook(
        columns,
        roles.inputs,
        roles.named,
        settings.rules,
        record,
        conversions={roles.inputs[at]: each for at, each in roles.conversions.items()},
        numeric=[] if settings.predicts else _passing_numbers(fit_problem.data.table, roles),
    )


def _passing_numbers(table: Table, roles: ColumnRoles) -> list[Name]:
    """Return the columns of a frame that have a numeric dtype, and come out as they are."""
    numeric = {*roles.numeric, *roles.integer_ids} - set(roles.conversions)
    numeric -= set(table.untyped(numeric))
    return [roles.inputs[at] for at in sorted(numeric)] if table.named else []


def _trials(tuned: Tuned, settings: Settings) -> list[Trial]:
    """Return the record of each candidate penalty that was cross-validated."""
    trials = []
    if results := tuned.cv_results(settings):
        keys = "lambda_fusion", "lambda_sparsity", "mean_n_groups", "mean_test_loss"
        points = np.column_stack([results[key] for key in keys]).tolist()
        for i, (fusion, sparsity, groups, loss) in enumerate(points):
            trials.append(Trial(fusion, sparsity, groups, loss, chosen=i == tuned.chosen))
    return trials


def groups_by_effect(labels: Ints, coef: Floats, intercept: Floats) -> tuple[Ints, Floats]:
    """Number the groups of an unordered term in increasing order of their effects.

    ``labels`` (levels,) and ``coef`` (outputs, levels) are the solver's. The result is each level's
    code (levels,) and each group's effect (groups, outputs).

    With several classes the effects have no natural order. The groups are then clustered by Ward's
    method, on the Hellinger distance between their class probabilities at ``intercept`` (outputs,),
    and numbered as the dendrogram's leaves. Each cluster so has consecutive codes, which a decision
    tree can isolate with two splits.
    """
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    effect = coef[:, first].T + 0.0  # adding zero turns -0.0 into 0.0
    order = np.lexsort((first, effect[:, 0]))
    if len(coef) > 1 and len(order) > 2:
        points = np.sqrt(softmax(intercept + effect[order], axis=1))
        tree = linkage(pdist(points), "ward", optimal_ordering=len(order) <= 1000)
        order = order[leaves_list(tree)]
    return np.argsort(order).astype(np.int32)[group], np.ascontiguousarray(effect[order])


def nearest_to_average(effect: Floats, weight: Floats) -> int:
    """Return the group whose effect is nearest to the average row's: that for unknown levels.

    ``effect`` has the shape (groups, outputs), and ``weight`` (groups,). A group needs rows.
    """
    distance = ((effect - np.average(effect, axis=0, weights=weight)) ** 2).sum(axis=1)
    return int(np.where(weight > 0, distance, np.inf).argmin())


def _groups_by_rank(labels: Ints, coef: Floats, rank: Ints, direction: int) -> tuple[Ints, Floats]:
    """Number the groups of an ordered term. Arrays and results are as in ``groups_by_effect``.

    The codes follow the levels' ``rank``. Groups outside the order come after the others: special
    values, and then the missing value. With a ``direction``, those groups are instead placed among
    the others by their effects, so that the effect is monotone over all codes.
    """
    # Rolling moves level 0, which is the missing value if there is one, to the very end.
    place = np.where(rank < 0, len(rank) + np.roll(np.arange(len(rank)), 1), rank)
    levels = np.argsort(place, kind="stable")
    # Each group is represented by its first level.
    firsts = levels[np.sort(np.unique(labels[levels], return_index=True)[1])]
    firsts = firsts[np.argsort(direction * coef[0, firsts], kind="stable")]
    code = np.zeros(labels.max() + 1, np.int32)
    code[labels[firsts]] = np.arange(len(firsts))
    return code[labels], np.ascontiguousarray(coef[:, firsts].T) + 0.0


def _with_kept_codes(
    column: ColumnGroups, kept: Kept, effect: Floats, settings: Settings
) -> ColumnGroups:
    """Return ``column`` with the codes and pins of ``previous``, and the refitted ``effect``."""
    old, group = kept.old, kept.group
    return replace(
        column,
        group=group,
        # If the effects are the output, they must stay: the next model has learnt their values.
        effect=old.effect if settings.rules.output == "effect" else effect,
        fallback=_kept_fallback(old.fallback, effect, pool(column.count, group, len(effect))),
        pinned=old.pinned,
        ordered=old.ordered,
        kind=old.kind if old.factor.is_pair else column.kind,
    )


def with_kept_frequencies(
    column: ColumnGroups, earlier: ColumnGroups, settings: Settings, problem: Problem
) -> ColumnGroups:
    """Return the retrained ``column`` with a frequency output if it is to have one.

    An encoder keeps the frequency output of ``earlier``, the column's groups in ``previous``. The
    counts are rescaled to the earlier total, so that frequencies do not change with the number of
    rows, and a level without rows keeps its earlier frequency. A new frequency output is added only
    if ``frequency=True`` and ``previous`` has none at all.
    """
    if earlier.row_weight and not settings.predicts:
        row_weight = earlier.row_weight * float(column.count.sum() / earlier.count.sum())
        kept = None if column.count.all() else earlier.on(column.factor).frequency_table[:-1]
        return replace(column, row_weight=row_weight, kept=kept)
    if settings.inherited.counted or settings.frequency is not True:
        return replace(column, row_weight=None)
    pair_weight = problem.weight / problem.n_observations if column.factor.is_pair else None
    return replace(column, row_weight=column.row_weight or pair_weight)


def _kept_fallback(fallback: int, effect: Floats, weight: Floats) -> int:
    """Return the group for unknown levels after a retraining.

    The earlier ``fallback`` stays, unless it has drifted so far that another group's effect lies
    between its own and the average row's. Only groups with rows take part.
    """
    deviation = effect - np.average(effect, axis=0, weights=weight)
    distance = np.where(weight > 0, (deviation**2).sum(axis=1), np.inf)
    between = (distance < distance[fallback]) & (deviation @ deviation[fallback] > 0)
    return nearest_to_average(effect, weight) if weight[fallback] and between.any() else fallback


def merge_bands(codebook: Codebook, design: Design) -> Codebook:
    """Return ``codebook`` with the narrow bands of each banded column merged into wide ones.

    If the user or ``previous`` gave cuts, exactly those remain. Otherwise a cut remains only where
    the group changes.
    """
    columns = dict(codebook.columns)
    for at, requested in design.roles.cut.items():
        column = columns[design.roles.inputs[at]]
        side = column.factor.bands
        keys = column.factor.keys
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
    """Return the class labels as they are to appear in the names of output columns.

    Only a multiclass fit with ``output="effect"`` has such names. There, characters that a booster
    refuses become underscores, and a name that would clash with another gets its class's index.
    """
    names = [str(label) for label in classes]
    if output != "effect" or n_outputs == 1:
        return names

    def folded(name: str) -> str:  # SQL ignores case, and LightGBM turns spaces into underscores
        return name.lower().replace(" ", "_")

    owner: dict[str, int] = {}
    # Labels that need no change come first, so that a clash renames the changed one.
    for k in sorted(range(len(names)), key=lambda k: bool(_UNSAFE.search(names[k]))):
        names[k] = _UNSAFE.sub("_", names[k])
        while owner.setdefault(folded(names[k]), k) != k:
            names[k] += f"_{k}"
    return names


def observed_means(sums: Floats, count: Floats) -> Floats:
    """Return each level's mean of y (levels, outputs), rounded, or 0 for a level without rows.

    ``sums`` (outputs, levels) are the weighted sums of y, and ``count`` (levels,) the weights. The
    means keep six digits beyond those that they all share, because ``monitor`` needs their
    differences even if y is far from zero.
    """
    means = sums.T / np.where(count > 0, count, 1)[:, None]
    largest = np.abs(means).max()
    spread = np.ptp(means[count > 0]) if count.any() else 0
    shared_digits = int(np.log10(largest / max(spread, 1e-9 * largest))) if largest else 0
    return rounded(means, 6 + shared_digits)


def rounded(values: Floats, digits: int) -> Floats:
    """Round all ``values`` at the decimal place that leaves the largest with ``digits`` digits.

    Reports need no more precision than that.
    """
    largest = np.abs(values).max(initial=0)
    return np.round(values, digits - 1 - int(np.floor(np.log10(max(largest, 1e-100))))) + 0.0
