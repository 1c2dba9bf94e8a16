"""Fit with the groups of ``previous``, and say what that costs against a free fit."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..._groups.column import ColumnGroups
from ..._support.types import Bools, Floats, Ints
from ..._support.warn import warn
from ...solver.descent import Descent
from ...solver.problem import Model, Penalty, Problem, ridge_cost
from ...solver.shrinkage import Prior
from ..fit_problem import FitProblem
from ..policy import FitPolicy
from ..settings import Settings
from ..solving.solve import Solution, finish, tolerance
from .in_order import KeptInOrder
from .unordered import KeptUnordered

KeptTerm: TypeAlias = KeptInOrder | KeptUnordered

# Beyond these, a fit warns that the groups no longer suit the data.
_COSTLY = 0.2  # of what a free fit explains
_RESHUFFLED = 0.5  # of a column's rows
_SHRUNK = 1 / 3  # of a predictor's effects, beyond what the ridge took before
_FEWER = 0.5  # of the earlier rows: with more, a larger ridge only shows a weak column
_TIE = 1e-9  # of a row's loss under a constant: above rounding, and no more than any noise unit


def retrain(
    fit_problem: FitProblem,
    prior: Prior,
    penalty: Penalty,
    free: Solution,
    settings: Settings,
    policy: FitPolicy,
) -> Solution:
    """The ``free`` solution is the start, and the yardstick."""
    problem, spans = fit_problem.problem, fit_problem.problem.layout.columns
    kept = _kept_terms(fit_problem, prior, penalty, free.model, settings)
    descent = _descend(problem, penalty, free.model, kept, policy)
    fitted = _by_term(problem, prior, descent.model)
    # An effect must suit the rows that get it. For a predictor those include the pinned levels'.
    settled = {j: column.settled(*fitted[j], pins=settings.predicts) for j, column in kept.items()}
    if any(settled[j].grouping.max_groups < kept[j].grouping.max_groups for j in kept):
        kept, descent = settled, _descend(problem, penalty, free.model, settled, policy)
        fitted = _by_term(problem, prior, descent.model)

    model, results = descent.model.copy(), {}
    for j, column in kept.items():
        span = spans[j]
        group, effect = results[j] = column.result(*fitted[j])
        # A pin is the user's choice, and no sign that the groups have aged.
        model.coef[:, span] = np.where(column.old.pins, model.coef[:, span], effect[group].T)
        warn_of_column(column.old, column.known, group, problem.counts[span], settings)
        if settings.predicts:
            _warn_of_shrinking(column.old, problem, span, penalty.shrinkage[j])
    solved, delivered, freed = (
        _smooth_loss(problem, penalty, each) for each in (descent.model, model, free.model)
    )
    model.history.append(descent.objective + delivered - solved)
    _warn_of_cost(problem, prior, delivered, freed)
    cost = (delivered - freed) / problem.scale
    return replace(free, model=model, kept=results, keeping_cost=cost)


def _by_term(problem: Problem, prior: Prior, model: Model) -> list[tuple[Ints, Floats, Floats]]:
    """Each term's labels, coefficients, and weights in noise units."""
    weight = problem.expand(model.coef)[1].mean(axis=0) / prior.dispersion
    spans = problem.layout.columns
    return [(model.labels[span], model.coef[:, span], weight[span]) for span in spans]


def tie_of(problem: Problem) -> float:
    """Groups whose summed losses differ by less than this suit a level equally."""
    return _TIE * problem.scale * problem.weight / problem.n_observations


def _kept_terms(
    fit_problem: FitProblem, prior: Prior, penalty: Penalty, free: Model, settings: Settings
) -> dict[int, KeptTerm]:
    problem, tie = fit_problem.problem, tie_of(fit_problem.problem)
    weights = problem.expand(free.coef)[1].mean(axis=0) + 1e-100
    kept: dict[int, KeptTerm] = {}
    for j, (term, span) in enumerate(
        zip(fit_problem.design.terms, problem.layout.columns, strict=True)
    ):
        if term.earlier is None:
            continue
        old = term.earlier.on(term.factor)
        known = term.earlier.factor.positions_of(term.factor) >= 0
        if term.rank is not None:
            kept[j] = KeptInOrder.of(
                term, old, known, free.labels[span], settings, tie / prior.dispersion
            )
        else:
            # What a level's shrunk effect gains from pure noise, in noise units.
            from_noise = weights[span] / (weights[span] + penalty.shrinkage[j])
            inertia = np.maximum(settings.inertia * from_noise * prior.dispersion, tie)
            # A known level also pays λ0 to leave the group without an effect. More rows must
            # not raise that bar, since λ0 was chosen for the earlier ones.
            at_zero = (old.group == old.fallback) & problem.groupings[j].fused
            sparsity = penalty.sparsity * min(problem.weight, term.earlier.count.sum())
            price = np.where(known, inertia + sparsity * at_zero, 0)
            kept[j] = KeptUnordered.of(old, known, problem.groupings[j], price, tie)
    return kept


def _descend(
    problem: Problem, penalty: Penalty, free: Model, kept: dict[int, KeptTerm], policy: FitPolicy
) -> Descent:
    groupings = [kept[j].grouping if j in kept else g for j, g in enumerate(problem.groupings)]
    descent = Descent(problem.with_groupings(groupings), penalty, _start(problem, free, kept))
    descent.refit(tolerance(policy))  # what a rougher start leaves over would choose the moves
    finish(descent, policy)
    return descent


def _start(problem: Problem, free: Model, kept: dict[int, KeptTerm]) -> Model:
    """The free fit, with the kept terms at their earlier effects."""
    start = free.copy()
    for j, column in kept.items():
        span = problem.layout.columns[j]
        start.labels[span], start.n_groups[j] = column.labels, column.grouping.max_groups
        start.coef[:, span] = column.old.effect[column.group].T
        # A baseline may have shifted the effects; the free fit's intercept expects its own offset.
        shift = (free.coef[:, span] - start.coef[:, span]) @ problem.counts[span] / problem.weight
        start.coef[:, -1] += shift
    return start


def _smooth_loss(problem: Problem, penalty: Penalty, model: Model) -> float:
    """The mean loss, with the ridge term."""
    ridge = ridge_cost(problem.ridge_weights(penalty.shrinkage), model.coef)
    return (problem.expand(model.coef)[0] + ridge) / problem.weight


def warn_of_column(
    old: ColumnGroups, known: Bools, group: Ints, count: Floats, settings: Settings
) -> None:
    name, total = old.name, count.sum()
    share = count[known & (group != old.group)].sum() / total
    if share > _RESHUFFLED:
        warn(
            f"Column {name!r}: {share:.0%} of rows left their previous group, so the old groups no "
            "longer suit the data. Fit without previous=, and retrain the model."
        )
    lightest = np.bincount(group, count, old.n_groups).min()
    if lightest < settings.least_share(total) * total * (1 - 1e-9):
        warn(
            f"Column {name!r}: a group of previous weighs only {lightest:g}, less than "
            "min_group_size, but must stay. Fit without previous= to merge it."
        )


def _warn_of_shrinking(old: ColumnGroups, problem: Problem, span: slice, shrinkage: float) -> None:
    """Each level pays the ridge, so on few rows a group's effect shrinks however large it is."""
    curvature = problem.null_curvature / problem.weight

    def share_left(count: Floats, shrinkage: float) -> float:
        weight = curvature * count.sum()
        return float(weight / (weight + shrinkage * np.count_nonzero(count) + 1e-300))

    before = share_left(old.count, old.shrinkage)
    if problem.weight > _FEWER * old.count.sum():
        shrinkage = min(shrinkage, old.shrinkage)
    now = share_left(problem.counts[span], shrinkage)
    if old.n_groups > 1 and before - now > _SHRUNK:
        warn(
            f"Column {old.name!r}: its effects are shrunk to about {now:.0%} of what these rows "
            f"show, against {before:.0%} in previous. A retraining learns only from the rows that "
            "it is given, so if those are few, add the earlier ones."
        )


def _warn_of_cost(problem: Problem, prior: Prior, kept: float, freed: float) -> None:
    cost, explained = kept - freed, problem.scale - freed
    by_noise = (problem.layout.total_levels / 2 + 25) * prior.dispersion / problem.weight
    if cost > max(_COSTLY * explained, by_noise):
        warn(
            f"Keeping the previous groups loses {cost / problem.scale:.1%} of the loss of a "
            f"constant, where a free fit explains {explained / problem.scale:.1%}. They no longer "
            "suit the data: lower inertia, check any pins, or fit without previous= and retrain "
            "the model."
        )
