"""A booster's pair: its cells are fused after the columns, so it takes nothing from them.

With a number on one side, a cell's effect is a sum over ever finer bands, each with a shrinkage of
its own. A rare level then gets what its wide bands say, and a common one the detail.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._groups.bands import BandSide
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor, cell_keys
from ..._groups.names import nearest_group
from ..._groups.refining import parents
from ..._support.types import Bools, Floats, Ints
from ..crossfit.steady import is_clear
from ..design.terms import Term
from ..results.to_codebook import observed_means, rounded
from ..tuning.search import CLEAR_GAIN
from .evidence import FoldLevelStats
from .fusing import CandidateFeature, Fuser, nearest_to_zero

_STRIDES = (16, 8, 4, 2, 1)  # the fine bands in one band, from coarse to fine
LEAST_SHARE = 0.001  # of the loss that the columns leave, which a pair must save


@dataclass(frozen=True)
class CellEffects:
    """``scores`` has the cells' effects in each fit of ``evidence``."""

    factor: Factor
    evidence: FoldLevelStats
    scores: list[Floats]
    shrinkage: float

    @property
    def gain(self) -> float:
        return self.evidence.gain(self.scores)


def without_band_effects(factor: Factor, evidence: FoldLevelStats, fuser: Fuser) -> FoldLevelStats:
    """A number was fitted as a line. What it does beyond that is not the pair's."""
    for side, cells in zip(factor.sides, factor.cells, strict=True):
        if isinstance(side, BandSide):
            evidence = evidence.less(_layer(evidence, cells, len(side.levels), fuser)[0])
    return evidence


def cell_effects(term: Term, evidence: FoldLevelStats, fuser: Fuser) -> CellEffects:
    """On bands as fine as validation bears, or on those of ``previous``."""
    factor, left = term.factor, evidence
    best, total = None, [np.zeros_like(sums.total) for sums in evidence.fits]
    for coarse, into in _resolutions(factor):
        effects, shrinkage = _layer(left, into, len(coarse), fuser)
        if best is None or left.gain(effects) > fuser.prior.dispersion:
            best, left = (coarse, into, shrinkage), left.less(effects)
            total = [before + more for before, more in zip(total, effects, strict=True)]
    assert best
    coarse, into, shrinkage = best
    if term.earlier or _has_given_cuts(factor) or len(coarse) == len(factor):
        return CellEffects(factor, evidence, total, shrinkage)
    first = np.unique(into, return_index=True)[1]
    pooled = evidence.pooled(into, len(coarse))
    return CellEffects(coarse, pooled, [scores[:, first] for scores in total], shrinkage)


def _has_given_cuts(factor: Factor) -> bool:
    return any(isinstance(side, BandSide) and side.fixed for side in factor.sides)


def _resolutions(factor: Factor) -> list[tuple[Factor, Ints]]:
    """The factor on ever finer bands, each with the place there of every one of its cells."""
    found = []
    for stride in _STRIDES[:-1] if factor.band_axis is not None else ():
        k, sides, cells = factor.band_axis or 0, list(factor.sides), list(factor.cells)
        fine = sides[k]
        assert isinstance(fine, BandSide)
        if len(fine.band_positions) >= 2 * stride:
            sides[k] = wide = replace(fine, cuts=fine.cuts[stride - 1 :: stride])
            cells[k] = parents(fine, wide)[cells[k]]
            keys, into = np.unique(cell_keys(sides, cells), return_inverse=True)
            found.append((Factor(tuple(sides), keys), into))
    return [*found, (factor, np.arange(len(factor)))]


def _layer(
    evidence: FoldLevelStats, into: Ints, size: int, fuser: Fuser
) -> tuple[list[Floats], float]:
    """Each fit's effects, if cells that go ``into`` one place share theirs; and the shrinkage."""
    pooled = evidence if size == len(into) else evidence.pooled(into, size)
    shrinkage = fuser.best_shrinkage(pooled)
    return [sums.shrunk(shrinkage)[:, into] for sums in pooled.fits], shrinkage


def offer_pair(
    cells: CellEffects, fuser: Fuser, earlier: ColumnGroups | None, gain: float | None
) -> tuple[CandidateFeature, FoldLevelStats]:
    """With the evidence on just those cells that the pair's mapping lists."""
    whole, scores = cells.evidence.whole, cells.scores
    known: Bools = np.zeros(len(cells.factor), bool)
    if earlier:
        certainty = whole.weight + cells.shrinkage
        kept = fuser.keep(earlier, cells.factor, scores[0], certainty, whole.size)
        group, known, scores = kept.group, kept.known, kept.aligned(scores)
        pinned = earlier.on(cells.factor).pinned
        effect, fallback = earlier.effect, earlier.fallback
    else:
        group, effect = _finest_unless_beaten(cells, fuser)
        fallback, pinned = nearest_to_zero(effect), None

    listed = np.flatnonzero(known | (whole.size > 0) | (group != fallback))
    evidence = cells.evidence.at(listed)
    column = ColumnGroups(
        replace(cells.factor, keys=cells.factor.keys[listed]),
        group[listed],
        evidence.whole.size,
        rounded(scores[0].T[listed], 4),
        effect,
        fallback,
        cells.shrinkage,
        level_mean=observed_means(evidence.observed, evidence.whole.size),
        pinned=None if pinned is None else pinned[listed],
    )
    signal = evidence.whole.weight.mean(axis=0) / cells.shrinkage
    steady = is_clear(signal, evidence.whole.rows) & fuser.wins(cells.gain, LEAST_SHARE)
    return fuser.offer(column, [s[:, listed] for s in scores], evidence, steady, gain), evidence


def _finest_unless_beaten(cells: CellEffects, fuser: Fuser) -> tuple[Ints, Floats]:
    """As for the columns: a few groups only where the cells form real clusters."""
    whole = cells.evidence.whole
    # Noise alone gains up to about half a unit per cell by splitting a true group.
    prices = 1.0, max(64, np.count_nonzero(whole.size) * len(whole.weight) / 2)
    fine, coarse = (fuser.fuse(cells.scores[0], whole.weight, whole.size, p) for p in prices)

    def gain(effect: Floats) -> float:
        return cells.evidence.gain([effect[nearest_group(s.T, effect)].T for s in cells.scores])

    clear = (
        len(coarse[1]) > 1 and gain(coarse[1]) - gain(fine[1]) > CLEAR_GAIN * fuser.prior.dispersion
    )
    return coarse if clear else fine
