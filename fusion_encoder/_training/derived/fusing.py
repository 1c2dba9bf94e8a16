"""From a score for every level to an added output: validate it, and then fuse or keep its groups.

Profiles, pairs and recent effects each make a ``Proposal``, and ``grouped_feature`` does the rest.
So do names, whose groups take the place of their column's own.
Scores and their weights have the shape (outputs, levels), and effects (groups, outputs).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor
from ..._groups.kinds import Kind
from ..._groups.names import nearest_group
from ..._support.types import Floats, Ints
from ...solver.groupings import Grouping
from ...solver.level_stats import pool
from ..alignment import Alignment
from ..crossfit.fold_stats import FoldLevelStats
from ..crossfit.scores import KeptGroups, LevelScores
from ..fusing import finest_unless_beaten, fused, validated
from ..keeping import keep_groups
from ..results.to_codebook import groups_by_effect, nearest_to_average, observed_means, rounded
from ..tuning.candidates import COARSEST_PENALTY, least_penalty
from .features import CandidateFeature, ColumnFit
from .validation import HeldOutGain

_MOST_GROUPS = 32  # of an added output; a booster gains nothing from more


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
    noise_to_signal: float = np.inf
    earlier: ColumnGroups | None = None
    required: bool = False
    describe: Callable[[ColumnGroups, Alignment], ColumnGroups] = lambda column, _: column
    penalty: float = 1.0


def grouped_feature(fit: ColumnFit, proposal: Proposal) -> CandidateFeature | None:
    """Return the output with its groups, unless it is not required and does not win."""
    required = proposal.required or proposal.earlier is not None
    if not (required or proposal.gain.wins):
        return None
    aligned, kept = Alignment(), None
    home = np.full(len(proposal.factor), -1)
    whole = proposal.stats.whole
    if earlier := proposal.earlier:
        old, home = earlier.on(proposal.factor), earlier.codes_on(proposal.factor)
        evidence = whole, proposal.scores[0], proposal.shrinkage, proposal.stats.noise
        kept = keep_groups(old, home, *evidence, fit.settings, refits=False)
        aligned, group, effect, fallback = kept.aligned, kept.group, old.effect, old.fallback
    else:
        group, effect = _fused(fit, proposal)
        if len(effect) == 1 and not required:  # a constant column tells a booster nothing
            return None
        fallback = nearest_to_average(effect, pool(whole.weight, group, len(effect)))

    listed: slice | Ints = slice(None)
    factor, stats = proposal.factor, proposal.stats
    scores = [aligned(each) for each in proposal.scores]
    is_own = factor.name in fit.codebook.encoded
    if is_own:
        base = fit.codebook.columns[factor.name]
        column = replace(base, group=group, effect=effect, fallback=fallback)
        column = replace(column, level_effect=rounded(scores[0].T, 4), shrinkage=proposal.shrinkage)
    elif proposal.kind.is_derived:
        base = fit.codebook.columns[factor.inputs[0]]
        column = base.regrouped(factor, proposal.kind, group, effect, fallback, proposal.shrinkage)
    else:  # a new cell without rows in the fallback group is served as unknown, and not saved
        listed = np.flatnonzero((home >= 0) | (whole.weight > 0) | (group != fallback))
        stats = stats.at(listed)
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
    rule = KeptGroups(home[listed], kept.inertia[listed] * aligned.stretch**2) if kept else None
    source = LevelScores(
        column, stats.train, scores, stats.test, proposal.noise_to_signal, kept=rule
    )
    return CandidateFeature(source, None if required or is_own else proposal.gain)


def _fused(fit: ColumnFit, proposal: Proposal) -> tuple[Ints, Floats]:
    """Return the levels' codes and the groups' effects. One without rows joins the nearest."""
    settings, stats, scores = fit.settings, proposal.stats, proposal.scores
    most = min(settings.max_groups, _MOST_GROUPS)
    grouping = Grouping(most, settings.least_share(fit.problem.weight))
    present = np.flatnonzero(stats.whole.weight)
    fine = max(proposal.penalty, least_penalty(settings))
    # Noise alone gains up to about half a unit per level by splitting a true group.
    coarse = max(fine, COARSEST_PENALTY, len(present) * len(scores[0]) / 2)
    penalties = [fit.fits.prior.dispersion * each for each in (coarse, fine)]
    gains, n_groups = validated(grouping, stats, scores, 0.0, penalties)
    chosen = finest_unless_beaten(gains, stats.noise, fit.data.folds.follow_time)
    penalty = penalties[chosen if (n_groups[0] > 1).all() else -1]
    found = fused(grouping, stats.whole.at(present), scores[0][:, present], 0.0, penalty)
    codes, effect = groups_by_effect(*found, fit.problem.null_intercept)
    group = nearest_group(scores[0].T, effect).astype(np.int32)
    group[present] = codes
    return group, effect
