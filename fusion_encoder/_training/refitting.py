"""Retrain the columns: keep their groups, refit those groups' effects, and measure the cost.

A retraining starts with a *free fit*, which may form new groups. That gives every level a score, by
which ``keeping`` puts it into an earlier group. The free fit is also the yardstick of the cost.
"""

from dataclasses import replace

import numpy as np

from .._support.progress import stage
from .._support.types import Bools, Floats, Ints, Name
from .._support.warn import warn
from ..solver.descent import Descent
from ..solver.groupings import Ordered
from ..solver.level_stats import LevelStats, pool
from ..solver.problem import Model, Penalty, Problem, ridge_cost
from ..solver.shrinkage import Prior
from .design.terms import Term
from .fit_problem import FitProblem
from .keeping import Kept, keep_groups
from .settings import Settings
from .solving import Solution, finished
from .thresholds import CLEAR

_MOST_COST_SHARE = 0.2  # of what the free fit explains; groups that lose more no longer suit


def retrained(
    fit_problem: FitProblem,
    prior: Prior,
    penalty: Penalty,
    free: Solution,
    forgone: dict[Name, float],
) -> Solution:
    """Return the solution with the groups of ``previous``, or ``free`` if there are none.

    The cost includes the ``forgone`` mean loss of each cycle that a fresh fit would add.
    """
    problem, settings = fit_problem.problem, fit_problem.data.settings
    if not settings.previous:
        return free
    terms, spans = fit_problem.design.terms, problem.layout.columns
    all_stats = problem.level_stats(free.model.coef)
    model, groupings = free.model.copy(), list(problem.groupings)
    kept: dict[int, tuple[Kept, Bools]] = {}
    for j in (j for j, term in enumerate(terms) if term.earlier):
        term, span, stats = terms[j], spans[j], all_stats.at(spans[j])
        at_zero = (model.labels[span] == 0) & (penalty.sparsity > 0)
        own = _kept(term, stats, at_zero, penalty.shrinkage[j], prior.dispersion, settings)
        apart = _apart(term, own, model.labels[span], prior.dispersion, settings)
        labels = np.where(apart, own.old.n_groups + np.cumsum(apart), own.group + 1)
        groupings[j] = _frozen(term, own, labels)
        model.labels[span], model.n_groups[j] = labels, groupings[j].max_groups
        sums = pool(model.coef[:, span] * stats.weight, labels, 0)
        model.coef[:, span] = (sums / np.maximum(pool(stats.weight, labels, 0), 1e-300))[:, labels]
        kept[j] = own, apart
    with stage("retraining", settings.verbose):
        descent = finished(Descent(problem.with_groupings(groupings), penalty, model), settings)

    model, results = descent.model.copy(), {}
    for j, (own, apart) in kept.items():
        coef = model.coef[:, spans[j]]
        effect = _effects(terms[j], own, coef, problem.counts[spans[j]] * ~apart, settings)
        results[j] = own, effect
        # A pin that has an effect of its own is the user's choice, and adds nothing to the cost.
        coef[:] = np.where(apart & own.old.pins, coef, effect[own.group].T)
    fitted_loss, kept_loss, free_loss = (
        _smooth_loss(problem, penalty, each) for each in (descent.model, model, free.model)
    )
    model.history.append(descent.objective + kept_loss - fitted_loss)
    free_loss -= sum(forgone.values())
    _warn_of_cost(problem, prior, kept_loss, free_loss, list(forgone))
    cost = (kept_loss - free_loss) / problem.scale
    return replace(free, model=model, kept=results, keeping_cost=cost)


def _kept(
    term: Term,
    stats: LevelStats,
    at_zero: Bools,
    shrinkage: float,
    noise: float,
    settings: Settings,
) -> Kept:
    """Keep a term's groups. The levels that λ0 holds ``at_zero`` have no score of their own."""
    assert term.earlier
    old, home = term.earlier.on(term.factor), term.earlier.codes_on(term.factor)
    scores = np.where(at_zero, 0.0, stats.ridge_estimate(shrinkage))
    hessian = stats.hessian.mean(axis=0) + 1e-100
    by_chance = noise * hessian / (hessian + shrinkage)  # what a shrunk score gains from noise
    return keep_groups(old, home, stats, scores, shrinkage, by_chance, settings, True, term.rank)


def _apart(term: Term, kept: Kept, free_labels: Ints, noise: float, settings: Settings) -> Bools:
    """Mark the levels that get an effect of their own, so that they do not distort their group's.

    In an ordered term, those suit no group, and are new or stand alone outside the order. In others
    they are the pinned ones, unless a predictor is going to give them their group's effect.
    """
    old = kept.old
    if term.rank is None:
        return old.pins & (not settings.predicts)
    is_alone = np.bincount(free_labels)[free_labels] == 1
    is_loose = (kept.home < 0) | ((term.rank < 0) & is_alone & ~old.pins)
    return np.asarray(is_loose & (kept.misfit > CLEAR * noise))


def _codes_in_order(term: Term, kept: Kept) -> Ints:
    """Return the sorted codes of the earlier groups that have a level in the term's order."""
    in_order = False if term.rank is None else term.rank >= 0
    return np.unique(kept.home[(kept.home >= 0) & in_order])


def _frozen(term: Term, kept: Kept, labels: Ints) -> Ordered:
    """Return the solver's rule that holds ``labels`` fixed, and keeps the term's direction."""
    in_order = np.isin(labels - 1, _codes_in_order(term, kept))
    rank = np.where(in_order, labels - 1, -1 - labels)  # below -1, a rank is one group by itself
    return Ordered(len(np.unique(labels)), rank=rank, direction=term.direction, frozen=True)


def _effects(term: Term, kept: Kept, coef: Floats, size: Floats, settings: Settings) -> Floats:
    """Return each group's effect (groups, outputs): the ``coef`` of its levels that have ``size``.

    A group without any keeps its earlier effect, shifted as the others are, within the direction.
    """
    old, group, sign = kept.old, kept.group, term.direction
    effect = old.effect + size @ (coef.T - old.effect[group]) / (size.sum() or 1)
    effect[group[size > 0]] = coef.T[size > 0]
    if sign:
        codes = _codes_in_order(term, kept)
        if settings.rules.output == "effect" and (sign * np.diff(old.effect[codes, 0]) < 0).any():
            raise ValueError(
                f"Column {old.name!r}: its effects in previous go against monotonic_cst, and with "
                "output='effect' they stay as they are."
            )
        values = sign * effect[codes, 0]
        fitted = np.where(np.isin(codes, group[size > 0]), values, np.inf)
        ceiling = np.minimum.accumulate(fitted[::-1])[::-1]
        effect[codes, 0] = sign * np.maximum.accumulate(np.minimum(values, ceiling))
    return np.asarray(effect + 0.0)


def _smooth_loss(problem: Problem, penalty: Penalty, model: Model) -> float:
    """Return the mean loss plus the ridge term, which is the objective without λ and λ0."""
    ridge = ridge_cost(problem.ridge_weights(penalty.shrinkage), model.coef)
    return (problem.expand(model.coef)[0] + ridge) / problem.weight


def _warn_of_cost(
    problem: Problem, prior: Prior, kept_loss: float, free_loss: float, cycles: list[Name]
) -> None:
    """Warn if the loss with the earlier groups is far above the free fit's.

    The difference must also exceed what a free fit can gain from noise alone, which is taken as
    half a noise unit per level and a margin of five standard errors.
    """
    cost = kept_loss - free_loss
    explained = problem.scale - free_loss
    by_noise = (problem.layout.total_levels / 2 + CLEAR) * prior.dispersion / problem.weight
    if cost > max(_MOST_COST_SHARE * explained, by_noise):
        lacking = f", without the cycles {cycles} of a fresh fit," if cycles else ""
        warn(
            f"Keeping the previous groups{lacking} loses {cost / problem.scale:.1%} of the loss of "
            f"a constant, where a free fit explains {explained / problem.scale:.1%}. They no "
            "longer suit the data: lower inertia, check any pins, or fit without previous= and "
            "retrain the model."
        )
