"""From a score for every level to an added output: validate it, and then fuse or keep its groups.

Names, profiles, pairs and recent effects each make a ``Proposal``, and ``grouped_feature`` does the
rest. Scores and their weights have the shape (outputs, levels), and effects (groups, outputs).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor
from ..._groups.kinds import Kind
from ..._groups.names import nearest_group
from ..._support.types import Floats, Ints
from ...solver.block import group_means
from ...solver.groupings import Block, Grouping
from ...solver.level_stats import pool
from ..crossfit.fold_stats import FoldLevelStats
from ..crossfit.held_out import staying
from ..crossfit.scores import KeptGroups, LevelScores
from ..policy import FitPolicy
from ..results.to_codebook import groups_by_effect, nearest_to_average, observed_means, rounded
from ..retraining.alignment import Alignment, alignment
from ..retraining.keeping import tie_of, warn_of_column
from ..tuning.candidates import COARSEST_PENALTY
from ..tuning.search import CLEAR_GAIN
from .features import CandidateFeature, ColumnFit
from .validation import HeldOutGain

_MOST_GROUPS = 32  # of an added output; a booster gains nothing from more
_LEAST_TRAINED = 0.25  # a group's share of the training codes, relative to that of the served ones


@dataclass(frozen=True)
class Proposal:
    """What an added output supplies: a score for each level of ``factor`` in every fold.

    Attributes
    ----------
    stats, scores
        The levels' statistics, and an array of scores for each fit of ``stats``.
    gain
        What the scores save on held-out rows, against the best that is known without them.
    shrinkage, noise_to_signal
        The ridge penalty behind the scores, and the ratio that ``LevelScores`` describes.
    earlier
        The output's groups in ``previous``, which are kept.
    required
        Whether the output is added even if it does not win.
    describe
        Adds what only this kind of output has, given the groups and the map from scores to effects.
    penalty
        The cost of a group, in noise units.
    """

    factor: Factor
    kind: Kind
    stats: FoldLevelStats
    scores: list[Floats]
    gain: HeldOutGain
    shrinkage: float
    noise_to_signal: float
    earlier: ColumnGroups | None
    required: bool = False
    describe: Callable[[ColumnGroups, Alignment], ColumnGroups] = lambda column, _: column
    penalty: float = 1.0


def grouped_feature(fit: ColumnFit, proposal: Proposal) -> CandidateFeature | None:
    """Return the output with its groups, unless it is not required and does not win."""
    required = proposal.required or proposal.earlier is not None
    if not (required or proposal.gain.wins):
        return None
    aligned = Alignment()
    home = np.full(len(proposal.factor), -1)
    whole = proposal.stats.whole
    if earlier := proposal.earlier:
        old = earlier.on(proposal.factor)
        home = earlier.codes_on(proposal.factor)
        if proposal.kind != Kind.RECENT:  # those are in the units of y, in every fit
            aligned = alignment(old, proposal.scores[0], whole.weight * (home >= 0))
        inertia = max(fit.settings.inertia * proposal.stats.noise, tie_of(fit.problem))
        inertia *= aligned.stretch**2
        today = aligned(proposal.scores[0])
        nearest = nearest_group(today.T, old.effect)
        weight = whole.precision(proposal.shrinkage)
        group = np.where(
            old.pins, old.group, staying(home, nearest, old.effect, today, weight, inertia)
        )
        warn_of_column(old, home >= 0, group, whole.weight, fit.settings)
        effect, fallback = old.effect, old.fallback
    else:
        group, effect = _finest_unless_beaten(fit, proposal)
        if fit.data.serves_unordered_codes_later:
            group, effect = _without_untrained(proposal, group, effect)
        if len(effect) == 1 and not required:  # a constant column tells a booster nothing
            return None
        fallback = nearest_to_average(effect, pool(whole.weight, group, len(effect)))

    factor, stats = proposal.factor, proposal.stats
    scores = [aligned(each) for each in proposal.scores]
    if proposal.kind.is_derived:
        base = fit.codebook.columns[factor.inputs[0]]
        column = base.regrouped(factor, proposal.kind, group, effect, fallback, proposal.shrinkage)
    else:  # a new cell without rows in the fallback group is served as unknown, and not saved
        listed = np.flatnonzero((home >= 0) | (whole.weight > 0) | (group != fallback))
        stats, home = stats.at(listed), home[listed]
        scores = [each[:, listed] for each in scores]
        factor = replace(factor, keys=factor.keys[listed])
        column = ColumnGroups(
            factor=factor,
            kind=proposal.kind,
            group=group[listed],
            count=stats.whole.weight,
            level_effect=rounded(scores[0].T, 4),
            effect=effect,
            fallback=fallback,
            shrinkage=proposal.shrinkage,
            level_mean=observed_means(stats.target_sums, stats.whole.weight),
            pinned=earlier.on(factor).pinned if earlier else None,
        )
    column = proposal.describe(column, aligned)
    kept = KeptGroups(home, inertia) if earlier else None
    source = LevelScores(
        column, stats.train, scores, stats.test, proposal.noise_to_signal, kept=kept
    )
    return CandidateFeature(source, None if required else proposal.gain.saved)


def _finest_unless_beaten(fit: ColumnFit, proposal: Proposal) -> tuple[Ints, Floats]:
    """Fuse the levels finely, unless a few groups clearly win validation, as real clusters do."""
    stats = proposal.stats
    # Noise alone gains up to about half a unit per level by splitting a true group.
    most_by_noise = np.count_nonzero(stats.whole.hessian) / 2
    penalty = max(proposal.penalty, FitPolicy.of(fit.settings).least_penalty)
    fine = _fused(fit, proposal, penalty, _MOST_GROUPS)
    coarse = _fused(fit, proposal, max(COARSEST_PENALTY, most_by_noise), _MOST_GROUPS)

    def saved(effect: Floats) -> float:
        total = 0.0
        for test, scores in zip(stats.test, proposal.scores[1:], strict=False):
            tested = np.flatnonzero(test.rows)
            total += test.at(tested).gain(effect[nearest_group(scores.T[tested], effect)].T)
        return total

    wins = len(coarse[1]) > 1 and saved(coarse[1]) - saved(fine[1]) > CLEAR_GAIN * stats.noise
    group, effect = coarse if wins else fine
    if len(effect) > fit.settings.max_groups:
        return _fused(fit, proposal, penalty, fit.settings.max_groups)
    return group, effect


def _without_untrained(proposal: Proposal, group: Ints, effect: Floats) -> tuple[Ints, Floats]:
    """Dissolve the groups that have far fewer of the held-out rows than of the served ones."""
    stats = proposal.stats
    group = group.copy()
    tested = [
        (scores.T, test.weight)
        for scores, test in zip(proposal.scores[1:], stats.test, strict=False)
    ]
    while len(effect) > 1:
        trained = sum(np.bincount(nearest_group(s, effect), w, len(effect)) for s, w in tested)
        served = np.bincount(group, stats.whole.weight, len(effect))
        ratio = trained / served * served.sum() / (np.sum(trained) or 1)
        if ratio[worst := ratio.argmin()] >= _LEAST_TRAINED:
            break
        effect = np.delete(effect, worst, axis=0)
        members = group == worst
        group -= group > worst
        group[members] = nearest_group(proposal.scores[0].T[members], effect)
    return group, effect


def _fused(
    fit: ColumnFit, proposal: Proposal, penalty: float, max_groups: int
) -> tuple[Ints, Floats]:
    """Cluster the levels by penalised k-means. Return their codes, and the groups' effects.

    Each group costs ``penalty`` noise units. A level without rows joins the nearest group.
    """
    problem = fit.problem
    grouping = Grouping(max_groups, fit.settings.least_share(problem.weight))
    whole = proposal.stats.whole
    present = whole.weight > 0
    weight = whole.hessian[:, present].copy()
    means = proposal.scores[0][:, present].copy()
    block = Block(weight, means, whole.weight[present], penalty * fit.prior.dispersion, 0.0)
    labels = grouping.propose(block, np.zeros(present.sum(), np.int32), exact=False)
    values = group_means(weight, means, labels, 0.0, 0.0)[0]
    codes, effect = groups_by_effect(labels, values[:, labels], problem.null_intercept)
    group = np.empty(len(present), np.int32)
    group[present] = codes
    group[~present] = nearest_group(proposal.scores[0].T[~present], effect)
    return group, effect
