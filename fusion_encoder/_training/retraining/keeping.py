"""Fit with the groups of ``previous``, and measure what keeping them costs.

The cost is measured against the *free fit*, which is a fit on the same rows that may form new
groups. Each term that ``previous`` has is represented by a ``KeptTerm``, whose methods ``rejoined``
and ``result`` take the outcome of a descent for that term:

- ``labels`` (levels,) has the solver's label of each level's group.
- ``coef`` (outputs, levels) has the levels' effects.
- ``weight`` (levels,) is each level's curvature divided by the dispersion. So weight · d² is the
  loss, in noise units, of giving the level an effect that is d away from its best one.
"""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.kinds import Kind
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

# A fit warns that the earlier groups no longer suit the data if keeping them loses more than this
# share of what the free fit explains, or if more than this share of a column's rows change groups.
_MOST_COST_SHARE = 0.2
_MOST_MOVED_SHARE = 0.5
# A predictor warns if the ridge takes this share of a term's effects beyond what it took before.
_MOST_EXTRA_SHRINKING = 1 / 3
# With more than this share of the earlier weight, a larger shrinkage shows a weak column rather
# than a lack of rows, and does not count towards that warning.
_FEW_ROWS_SHARE = 0.5
# The tolerance for ties, as a share of one observation's loss under a constant. It is above
# rounding error, and no more than any noise unit.
_TIE = 1e-9


def retrain(
    fit_problem: FitProblem,
    prior: Prior,
    penalty: Penalty,
    free: Solution,
    settings: Settings,
    policy: FitPolicy,
) -> Solution:
    """Return the solution with the groups of ``previous``, and warn if they suit the data badly.

    ``free`` is a fit of the same rows that ignores the earlier groups. It is the start, and the
    yardstick. In a first descent, pinned levels and those outside an order have effects of their
    own, so that they cannot distort their groups. A second descent puts back those that fit their
    group, and a predictor's pinned levels, so that a group's effect covers all of its rows.
    """
    problem = fit_problem.problem
    kept = _kept_terms(fit_problem, prior, penalty, free.model, settings)
    descent = _descend(problem, penalty, free.model, kept, policy)
    fitted = _by_term(problem, prior, descent.model)
    # A predictor applies a group's effect to its pinned levels too, so they must help to fit it.
    rejoined = {j: term.rejoined(*fitted[j], pins=settings.predicts) for j, term in kept.items()}
    if any(rejoined[j].grouping.max_groups < kept[j].grouping.max_groups for j in kept):
        kept = rejoined
        descent = _descend(problem, penalty, free.model, kept, policy)
        fitted = _by_term(problem, prior, descent.model)

    model = descent.model.copy()
    results = {}
    for j, term in kept.items():
        span = problem.layout.columns[j]
        group, effect = term.result(*fitted[j])
        results[j] = group, effect
        # Pinned levels keep their fitted effects here, and so add nothing to the cost. A pin is the
        # user's choice, and no sign that the groups are out of date.
        model.coef[:, span] = np.where(term.old.pins, model.coef[:, span], effect[group].T)
        warn_of_column(term.old, term.known, group, problem.counts[span], settings)
        if settings.predicts:
            _warn_of_shrinking(term.old, problem, span, penalty.shrinkage[j])
    descent_loss = _smooth_loss(problem, penalty, descent.model)
    kept_loss = _smooth_loss(problem, penalty, model)
    free_loss = _smooth_loss(problem, penalty, free.model)
    model.history.append(descent.objective + kept_loss - descent_loss)
    _warn_of_cost(problem, prior, kept_loss, free_loss)
    cost = (kept_loss - free_loss) / problem.scale
    return replace(free, model=model, kept=results, keeping_cost=cost)


def _by_term(problem: Problem, prior: Prior, model: Model) -> list[tuple[Ints, Floats, Floats]]:
    """Return each term's ``labels``, ``coef`` and ``weight``, as defined at the top of the file."""
    weight = problem.expand(model.coef)[1].mean(axis=0) / prior.dispersion
    spans = problem.layout.columns
    return [(model.labels[span], model.coef[:, span], weight[span]) for span in spans]


def tie_of(problem: Problem) -> float:
    """Return the difference in summed loss below which two groups fit a level equally well."""
    return _TIE * problem.scale * problem.weight / problem.n_observations


def _kept_terms(
    fit_problem: FitProblem, prior: Prior, penalty: Penalty, free: Model, settings: Settings
) -> dict[int, KeptTerm]:
    """Return the starting state of each term that ``previous`` has, by its index in the design.

    In an unordered term, a known level with curvature w and shrinkage s pays

        inertia · w / (w + s)

    noise units to leave its group. The fraction is what its shrunk effect gains from pure noise. A
    new level pays nothing.
    """
    problem = fit_problem.problem
    tie = tie_of(problem)
    curvature = problem.expand(free.coef)[1].mean(axis=0) + 1e-100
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
            chance_gain = curvature[span] / (curvature[span] + penalty.shrinkage[j])
            inertia = np.maximum(settings.inertia * chance_gain * prior.dispersion, tie)
            # A known level also pays λ0 to leave the fallback group, which stands for no effect.
            # λ0 was chosen for the earlier rows, so more rows must not raise that penalty.
            at_zero = (old.group == old.fallback) & problem.groupings[j].fused
            sparsity = penalty.sparsity * min(problem.weight, term.earlier.count.sum())
            move_penalty = np.where(known, inertia + sparsity * at_zero, 0)
            kept[j] = KeptUnordered.of(old, known, problem.groupings[j], move_penalty, tie)
    return kept


def _descend(
    problem: Problem, penalty: Penalty, free: Model, kept: dict[int, KeptTerm], policy: FitPolicy
) -> Descent:
    """Run block coordinate descent to convergence, under the rules of the ``kept`` terms."""
    groupings = [kept[j].grouping if j in kept else g for j, g in enumerate(problem.groupings)]
    descent = Descent(problem.with_groupings(groupings), penalty, _start(problem, free, kept))
    # The effects converge first, or else the error of the start would decide which levels move.
    descent.refit(tolerance(policy))
    finish(descent, policy)
    return descent


def _start(problem: Problem, free: Model, kept: dict[int, KeptTerm]) -> Model:
    """Return the free fit, but with the ``kept`` terms in their earlier groups and effects."""
    start = free.copy()
    for j, term in kept.items():
        span = problem.layout.columns[j]
        start.labels[span] = term.labels
        start.n_groups[j] = term.grouping.max_groups
        start.coef[:, span] = term.old.effect[term.group].T
        # The earlier effects may be relative to another baseline than the free fit's. The intercept
        # takes up the mean difference.
        shift = (free.coef[:, span] - start.coef[:, span]) @ problem.counts[span] / problem.weight
        start.coef[:, -1] += shift
    return start


def _smooth_loss(problem: Problem, penalty: Penalty, model: Model) -> float:
    """Return the mean loss plus the ridge term, which is the objective without λ and λ0."""
    ridge = ridge_cost(problem.ridge_weights(penalty.shrinkage), model.coef)
    return (problem.expand(model.coef)[0] + ridge) / problem.weight


def warn_of_column(
    old: ColumnGroups, known: Bools, group: Ints, count: Floats, settings: Settings
) -> None:
    """Warn if most rows have changed groups, or if a group is now below ``min_group_size``.

    ``old`` has the earlier groups, on the current levels. The arrays, all of shape (levels,), say
    whether ``previous`` has each level, and give its new code and its total weight.
    """
    name = old.name
    total = count.sum()
    share = count[known & (group != old.group)].sum() / total
    if share > _MOST_MOVED_SHARE and old.kind != Kind.RECENT:  # those are meant to move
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
    """Warn if the term at ``span`` has so few rows that its effects shrink far more than before.

    The ridge penalty s applies to every level, so fusing levels into a large group does not lessen
    it. With p levels of total curvature H, an effect keeps about H / (H + s · p) of its size.
    """
    curvature = problem.null_curvature / problem.weight

    def share_left(count: Floats, shrinkage: float) -> float:
        weight = curvature * count.sum()
        return float(weight / (weight + shrinkage * np.count_nonzero(count) + 1e-300))

    before = share_left(old.count, old.shrinkage)
    if problem.weight > _FEW_ROWS_SHARE * old.count.sum():
        shrinkage = min(shrinkage, old.shrinkage)
    now = share_left(problem.counts[span], shrinkage)
    if old.n_groups > 1 and before - now > _MOST_EXTRA_SHRINKING:
        warn(
            f"Column {old.name!r}: its effects are shrunk to about {now:.0%} of what these rows "
            f"show, against {before:.0%} in previous. A retraining learns only from the rows that "
            "it is given, so if those are few, add the earlier ones."
        )


def _warn_of_cost(problem: Problem, prior: Prior, kept_loss: float, free_loss: float) -> None:
    """Warn if the loss with the earlier groups is far above the free fit's.

    The difference must also exceed what a free fit can gain from noise alone, which is taken as
    half a noise unit per level and a margin of 25 units.
    """
    cost = kept_loss - free_loss
    explained = problem.scale - free_loss
    by_noise = (problem.layout.total_levels / 2 + 25) * prior.dispersion / problem.weight
    if cost > max(_MOST_COST_SHARE * explained, by_noise):
        warn(
            f"Keeping the previous groups loses {cost / problem.scale:.1%} of the loss of a "
            f"constant, where a free fit explains {explained / problem.scale:.1%}. They no longer "
            "suit the data: lower inertia, check any pins, or fit without previous= and retrain "
            "the model."
        )
