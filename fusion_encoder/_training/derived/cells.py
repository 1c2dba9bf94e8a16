"""A booster's pair. Its cells are fused after the columns, so it takes no effect away from them.

If one side is a number, a cell's effect is a sum of layers on ever finer bands, each with a
shrinkage of its own. A rare level then gets what its wide bands say, and a common one the detail.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._groups.bands import BandSide
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor, cell_keys
from ..._groups.kinds import Kind
from ..._groups.names import nearest_group
from ..._groups.refining import parents
from ..._support.types import Bools, Floats, Ints
from ...solver.problem import Penalty, Problem
from ...solver.shrinkage import Prior
from ..crossfit.fold_fits import FoldFits
from ..crossfit.fold_stats import FoldLevelStats
from ..crossfit.last_band import ServedCells
from ..crossfit.scores import LevelScores
from ..design.terms import Term
from ..fit_problem import FitProblem
from ..interactions.pairs import CandidatePair, with_pairs
from ..results.to_codebook import nearest_to_zero, observed_means, rounded
from ..tuning.candidates import COARSEST_PENALTY
from ..tuning.search import CLEAR_GAIN
from .features import ColumnFit
from .fusing import fuse_scores, keep_groups
from .validation import HeldOutGain, row_hessian, search_shrinkage

_STRIDES = (2, 4, 8, 16)  # the number of fine bands in one band of each coarser layer


@dataclass(frozen=True)
class CellEffects:
    """The estimated effects of a pair's cells.

    ``scores`` has an array (outputs, cells) for each fit of ``stats``. ``shrinkage`` is that of
    the finest layer. ``with_time`` says that one side is the time column.
    """

    factor: Factor
    stats: FoldLevelStats
    scores: list[Floats]
    shrinkage: float
    with_time: bool = False

    @cached_property
    def gain(self) -> HeldOutGain:
        return HeldOutGain.of(self.stats, self.scores, clustered=self.with_time)


def without_band_effects(problem: Problem, term: Term, stats: FoldLevelStats) -> FoldLevelStats:
    """Subtract the main effect of each side that is in bands.

    A number was fitted as a straight line, and its curvature would pass for an interaction.
    """
    for side, cells in zip(term.factor.sides, term.factor.cells, strict=True):
        if isinstance(side, BandSide):
            bands = stats.pooled(cells, len(side.levels))
            effects = bands.ridge_estimates(row_hessian(problem))  # bands have many rows
            stats = stats.without([each[:, cells] for each in effects])
    return stats


def wins_on_later_rows(
    fit_problem: FitProblem, prior: Prior, pairs: list[CandidatePair]
) -> list[bool]:
    """Return whether each of ``pairs`` wins validation, before any is fitted with the columns."""
    problem = fit_problem.problem
    paired = with_pairs(fit_problem.data, pairs, whole_grids=True)
    fold_fits = FoldFits(fit_problem.data, problem, prior, cross_fit=False)
    all_stats = fold_fits.level_stats(paired, Penalty(0.0, 0.0, prior.shrinkage))
    verdicts = []
    for term, raw in zip(paired.design.pairs, all_stats[-len(pairs) :], strict=True):
        stats = without_band_effects(problem, term, raw)
        stats = replace(stats, test=ServedCells.of(term.factor, stats.train).tested(stats.test))
        shrinkage = search_shrinkage(stats.validation, problem)[0]
        with_time = fit_problem.design.roles.time_name in term.factor.inputs
        gain = HeldOutGain.of(stats, stats.ridge_estimates(shrinkage), clustered=with_time)
        verdicts.append(gain.wins)
    return verdicts


def cell_effects(fit: ColumnFit, term: Term, stats: FoldLevelStats) -> CellEffects:
    """Estimate the cells' effects. With ``time``, a fold's end bands serve the bands it lacks."""
    if not fit.data.timeline:
        return _layered_effects(fit, term, stats)
    test = ServedCells.of(term.factor, stats.train).tested(stats.test)
    cells = _layered_effects(fit, term, replace(stats, test=test))
    served = ServedCells.of(cells.factor, cells.stats.train)
    stats = replace(cells.stats, train=served.stats(cells.stats.train))
    with_time = fit.data.design.roles.time_name in term.factor.inputs
    return replace(cells, stats=stats, scores=served.scores(cells.scores), with_time=with_time)


def _layered_effects(fit: ColumnFit, term: Term, stats: FoldLevelStats) -> CellEffects:
    """Estimate the cells' effects layer by layer, each from the residuals of the coarser ones.

    Validation chooses each layer's shrinkage, and keeps the layer if it saves a noise unit. The
    finest layer that is kept gives the pair its bands, unless the user or ``previous`` gave those.
    """
    factor = term.factor
    residuals = stats
    total = [np.zeros_like(each.score) for each in stats.train]
    finest = None
    for coarse, into in reversed(_resolutions(factor)):
        pooled = residuals if coarse is factor else residuals.pooled(into, len(coarse))
        shrinkage = search_shrinkage(pooled.validation, fit.problem)[0]
        effects = [each[:, into] for each in pooled.ridge_estimates(shrinkage)]
        if finest is None or HeldOutGain.of(residuals, effects).saved > fit.prior.dispersion:
            finest = coarse, into, shrinkage
            residuals = residuals.without(effects)
            total = [before + more for before, more in zip(total, effects, strict=True)]
    assert finest
    coarse, into, shrinkage = finest
    if term.earlier or _has_given_cuts(factor) or len(coarse) == len(factor):
        return CellEffects(factor, stats, total, shrinkage)
    first = np.unique(into, return_index=True)[1]
    scores = [each[:, first] for each in total]
    return CellEffects(coarse, stats.pooled(into, len(coarse)), scores, shrinkage)


def _has_given_cuts(factor: Factor) -> bool:
    return any(isinstance(side, BandSide) and side.fixed for side in factor.sides)


def _resolutions(factor: Factor) -> list[tuple[Factor, Ints]]:
    """Return the pair on ever wider bands, starting with ``factor`` itself.

    Each comes with an array that says into which of its cells every cell of ``factor`` falls.
    """
    found: list[tuple[Factor, Ints]] = [(factor, np.arange(len(factor)))]
    if (axis := factor.band_axis) is not None:
        fine = factor.sides[axis]
        assert isinstance(fine, BandSide)
        for stride in _STRIDES:
            if len(fine.band_positions) >= 2 * stride:
                sides = list(factor.sides)
                cells = list(factor.cells)
                sides[axis] = wide = replace(fine, cuts=fine.cuts[stride - 1 :: stride])
                cells[axis] = parents(fine, wide)[cells[axis]]
                keys, into = np.unique(cell_keys(sides, cells), return_inverse=True)
                found.append((replace(factor, sides=tuple(sides), keys=keys), into))
    return found


def fuse_cells(
    fit: ColumnFit, cells: CellEffects, earlier: ColumnGroups | None
) -> tuple[LevelScores, FoldLevelStats]:
    """Put the cells into groups: new ones, or those of the ``earlier`` mapping.

    The result lists only the cells that have rows, were listed before, or are not in the fallback
    group, since any other is served as if it were unknown. The statistics of those cells follow.
    """
    whole = cells.stats.whole
    scores = cells.scores
    known: Bools = np.zeros(len(cells.factor), bool)
    pinned = None
    if earlier:
        precision = whole.hessian + cells.shrinkage
        kept = keep_groups(fit, earlier, cells.factor, scores[0], precision, whole.weight)
        group = kept.group
        known = kept.known
        scores = kept.aligned(scores)
        pinned = earlier.on(cells.factor).pinned
        effect = earlier.effect
        fallback = earlier.fallback
    else:
        group, effect = _finest_unless_beaten(fit, cells)
        fallback = nearest_to_zero(effect)

    listed = np.flatnonzero(known | (whole.weight > 0) | (group != fallback))
    stats = cells.stats.at(listed)
    column = ColumnGroups(
        factor=replace(cells.factor, keys=cells.factor.keys[listed]),
        kind=Kind.PAIR,
        group=group[listed],
        count=stats.whole.weight,
        level_effect=rounded(scores[0].T[listed], 4),
        effect=effect,
        fallback=fallback,
        shrinkage=cells.shrinkage,
        level_mean=observed_means(stats.target_sums, stats.whole.weight),
        pinned=None if pinned is None else pinned[listed],
    )
    noise_to_signal = cells.shrinkage if cells.gain.wins else np.inf
    return LevelScores(column, stats.train, [s[:, listed] for s in scores], noise_to_signal), stats


def _finest_unless_beaten(fit: ColumnFit, cells: CellEffects) -> tuple[Ints, Floats]:
    """Fuse the cells finely, unless a few groups clearly win validation, as real clusters do."""
    whole = cells.stats.whole
    # Noise alone gains up to about half a unit per cell by splitting a true group.
    penalty = max(COARSEST_PENALTY, np.count_nonzero(whole.weight) * len(whole.hessian) / 2)
    fine = fuse_scores(fit, cells.scores[0], whole.hessian, whole.weight)
    coarse = fuse_scores(fit, cells.scores[0], whole.hessian, whole.weight, penalty)

    def saved(effect: Floats) -> float:
        folds = zip(cells.stats.test, cells.scores[1:], strict=False)
        total = 0.0
        for test, scores in folds:
            tested = np.flatnonzero(test.rows)
            total += test.at(tested).gain(effect[nearest_group(scores.T[tested], effect)].T)
        return total

    if len(coarse[1]) > 1 and saved(coarse[1]) - saved(fine[1]) > CLEAR_GAIN * fit.prior.dispersion:
        return coarse
    return fine
