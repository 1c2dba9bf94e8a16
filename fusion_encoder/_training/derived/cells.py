"""A booster's pair. Its cells are fused after the columns, so it takes no effect away from them.

If one side is a number, a cell's effect is shrunk towards that on wider bands, and so on, each with
a shrinkage of its own. A rare level then gets what its wide bands say, and a common one the detail.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._groups.bands import BandSide
from ..._groups.factor import Factor, cell_keys
from ..._groups.kinds import Kind
from ..._groups.refining import parents
from ..._support.types import Floats, Ints
from ...solver.level_stats import LevelStats
from ...solver.problem import Problem
from ..crossfit.fold_fits import FoldFits
from ..crossfit.fold_stats import FoldLevelStats
from ..design.terms import Term
from .fusing import Proposal
from .validation import HeldOutGain, row_hessian, search_shrinkage


def without_band_effects(problem: Problem, term: Term, stats: FoldLevelStats) -> FoldLevelStats:
    """Subtract the main effect of each side that is in bands.

    A number was fitted as a straight line, and its curvature would pass for an interaction.
    """
    for side, cells in zip(term.factor.sides, term.factor.cells, strict=True):
        if isinstance(side, BandSide):
            bands = stats.pooled(cells, len(side.levels))
            effects = bands.ridge_estimates(row_hessian(problem))  # bands have many rows
            stats = stats.without([each.take(cells, axis=1) for each in effects])
    return stats


def pair_proposal(fit: FoldFits, term: Term, stats: FoldLevelStats) -> Proposal:
    """Estimate the cells' effects, and what they save on held-out rows."""
    has_cuts = any(isinstance(side, BandSide) and side.fixed for side in term.factor.sides)
    proposal = _layered(fit, term.factor, stats, keeps_bands=bool(term.earlier) or has_cuts)
    factor, stats, scores = proposal.factor, proposal.stats, proposal.scores
    design = fit.data.design
    with_time = not {design.roles.time_name, *design.cycles}.isdisjoint(factor.inputs)
    if fit.data.timeline and factor.band_axis is not None:
        scores = list(map(partial(_as_served, factor), scores, stats.train))
    gain = HeldOutGain.of(stats, scores, clustered=with_time)
    ratio = proposal.shrinkage if gain.wins else np.inf
    return replace(proposal, scores=scores, gain=gain, noise_to_signal=ratio, earlier=term.earlier)


def _as_served(factor: Factor, scores: Floats, stats: LevelStats) -> Floats:
    """Give the cells beyond the bands that have rows the ``scores`` of the last such band.

    A mapping that was fitted on a fold's earlier rows would put later times into its last band. So
    that band is what validation must test, and what the held-out rows must be encoded by.
    """
    axis, cells = factor.band_axis or 0, list(factor.cells)
    side = factor.sides[axis]
    assert isinstance(side, BandSide)
    in_order = cells[axis] < side.band_positions.stop
    last = cells[axis][in_order & (stats.rows > 0)].max(initial=1)
    cells[axis] = np.where(in_order, np.minimum(cells[axis], last), cells[axis])
    found = factor.find(cells)
    return np.where(found >= 0, scores.take(found, axis=1), scores)


def _layered(fit: FoldFits, factor: Factor, stats: FoldLevelStats, keeps_bands: bool) -> Proposal:
    """Shrink each cell's effect towards that of its cell in the pair on bands twice as wide.

    Validation chooses the shrinkage unless that was given. Unless the pair ``keeps_bands``, it
    takes the wider ones if its own do not save a noise unit. The gain is that over those.
    """
    wide, prior_means = None, [np.zeros_like(stats.whole.score)] * len(stats.train)
    if halved := _on_half_the_bands(factor):
        coarse, into = halved
        wide = _layered(fit, coarse, stats.pooled(into, len(coarse)), keeps_bands)
        if wide.factor is not coarse:
            return wide
        prior_means = [each.take(into, axis=1) for each in wide.scores]
    given = fit.data.settings.shrinkage
    shrinkage = given[-1] if given else search_shrinkage(stats, fit.problem, prior_means)[0]
    scores = stats.ridge_estimates(shrinkage, prior_means)
    gain = HeldOutGain.of(stats, scores, prior_means)
    if wide and not keeps_bands and gain.saved <= stats.noise:
        return wide
    return Proposal(factor, Kind.PAIR, stats, scores, gain, shrinkage)


def _on_half_the_bands(factor: Factor) -> tuple[Factor, Ints] | None:
    """Return the pair with every second cut, and the cell of it into which each cell falls."""
    sides, cells, axis = list(factor.sides), list(factor.cells), factor.band_axis or 0
    fine = sides[axis]
    if factor.band_axis is None or not isinstance(fine, BandSide) or len(fine.cuts) < 3:
        return None
    sides[axis] = wide = replace(fine, cuts=fine.cuts[1::2])
    cells[axis] = parents(fine, wide)[cells[axis]]
    keys, into = np.unique(cell_keys(sides, cells), return_inverse=True)
    return replace(factor, sides=tuple(sides), keys=keys), into
