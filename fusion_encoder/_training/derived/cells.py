"""A booster's pair. Its cells are fused after the columns, so it takes no effect away from them.

If one side is a number, a cell's effect is a sum of layers on ever finer bands, each with a
shrinkage of its own. A rare level then gets what its wide bands say, and a common one the detail.
"""

from dataclasses import replace

import numpy as np

from ..._groups.bands import BandSide
from ..._groups.factor import Factor, cell_keys
from ..._groups.kinds import Kind
from ..._groups.refining import parents
from ..._support.types import Floats, Ints
from ...solver.problem import Problem
from ..crossfit.fold_fits import FoldFits
from ..crossfit.fold_stats import FoldLevelStats
from ..design.terms import Term
from .fusing import Proposal
from .validation import HeldOutGain, row_hessian, search_shrinkage

_STRIDES = (2, 4, 8, 16)  # the number of fine bands in one band of each coarser layer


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


def pair_proposal(fit: FoldFits, term: Term, stats: FoldLevelStats) -> Proposal:
    """Estimate the cells' effects, and what they save on held-out rows."""
    factor, stats, scores, shrinkage = _layered_effects(fit, term, stats)
    design = fit.data.design
    with_time = not {design.roles.time_name, *design.cycles}.isdisjoint(factor.inputs)
    if fit.data.timeline and factor.band_axis is not None:
        scores = [
            each[:, _served(factor, s.rows)] for each, s in zip(scores, stats.train, strict=True)
        ]
    gain = HeldOutGain.of(stats, scores, clustered=with_time)
    noise_to_signal = shrinkage if gain.wins else np.inf
    return Proposal(
        factor, Kind.PAIR, stats, scores, gain, shrinkage, noise_to_signal, term.earlier
    )


def _served(factor: Factor, rows: Floats) -> Ints:
    """Return the cell that serves each cell: beyond the bands that have ``rows``, the last does.

    A mapping that was fitted on a fold's earlier rows would put later times into its last band. So
    that band is what validation must test, and what the held-out rows must be encoded by.
    """
    axis, cells = factor.band_axis or 0, list(factor.cells)
    side = factor.sides[axis]
    assert isinstance(side, BandSide)
    in_order = np.isin(cells[axis], side.band_positions)
    last = cells[axis][in_order & (rows > 0)].max(initial=1)
    cells[axis] = np.where(in_order, np.minimum(cells[axis], last), cells[axis])
    found = factor.find(cells)
    return np.where(found >= 0, found, np.arange(len(found)))


def _layered_effects(
    fit: FoldFits, term: Term, stats: FoldLevelStats
) -> tuple[Factor, FoldLevelStats, list[Floats], float]:
    """Return the pair, its statistics, the cells' effects in each fit, and the finest shrinkage.

    Each layer is estimated from the residuals of the coarser ones. Validation chooses its shrinkage
    unless that was given, and keeps the layer if it saves a noise unit. The finest layer that is
    kept gives the pair its bands, unless the user or ``previous`` gave those.
    """
    factor, given = term.factor, fit.data.settings.shrinkage
    residuals = stats
    total = [np.zeros_like(each.score) for each in stats.train]
    finest = None
    for coarse, into in reversed(_resolutions(factor)):
        pooled = residuals if coarse is factor else residuals.pooled(into, len(coarse))
        shrinkage = given[-1] if given else search_shrinkage(pooled.validation, fit.problem)[0]
        effects = [each[:, into] for each in pooled.ridge_estimates(shrinkage)]
        if finest is None or HeldOutGain.of(residuals, effects).saved > stats.noise:
            finest = coarse, into, shrinkage
            residuals = residuals.without(effects)
            total = [before + more for before, more in zip(total, effects, strict=True)]
    assert finest
    coarse, into, shrinkage = finest
    if term.earlier or _has_given_cuts(factor) or len(coarse) == len(factor):
        return factor, stats, total, shrinkage
    first = np.unique(into, return_index=True)[1]
    scores = [each[:, first] for each in total]
    return coarse, stats.pooled(into, len(coarse)), scores, shrinkage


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
