"""Find the pairs of columns whose cells explain what the additive fit leaves over.

Rows of one cell have like residuals if the cell has an effect. The test compares different rows
only, and takes its variance from the residuals themselves, so rare events, heavy tails and uneven
noise do not pass for a pair.
"""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._support.progress import progress
from ..._support.types import Floats, Ints
from ...solver.cells import cell_statistics
from ..settings import Settings

Pair = tuple[int, int]

_FALSE_ALARM = 3e-5  # the nominal chance of any pair where there is none
_SHRINKAGES = np.array([2.0, 10.0, 50.0, 250.0])  # in rows: these weigh small cells against large
_MANY_ROWS = 30  # what the additive fit leaves of so large a level is its shrinkage, not noise
# A chosen pair's effect is taken out as if shrunk by this many more rows. Its rare cells then stay
# in the residuals, where other pairs, which share too few rows to repeat them, can still gain.
_CAUTION = 30.0
# Of the variance of y, for a pair's effects. Where y has no noise, rounding would pass for one.
_LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class SideRows:
    """Each row's level, and each level's leverage (outputs, levels) in the additive fit.

    A leverage is how far a unit of residual moves the level's effect. It is NaN for a column that
    is not in that fit.
    """

    codes: Ints
    leverage: Floats


class InteractionTest(NamedTuple):
    """A pair's normal score, and noise variance over the variance of its cells' effects."""

    z: float
    shrinkage: float


def search_pairs(
    test: "PairTester", candidates: list[Pair], most: int, settings: Settings
) -> list[Pair]:
    """Up to ``most`` of the sorted ``candidates``, the strongest first."""
    batches = [list(batch) for _, batch in groupby(candidates, key=lambda pair: pair[0])]
    with progress("pairs", len(candidates), settings.verbose) as advance:

        def run(batch: list[Pair]) -> list[InteractionTest]:
            results = test.run(batch)
            advance(len(batch))
            return results

        results = dict(zip(candidates, chain(*settings.threads.map(run, batches)), strict=True))
    threshold = -ndtri(_FALSE_ALARM / max(len(candidates), 1))
    queue = [(-z, pair) for pair, (z, _) in results.items() if z >= threshold]
    heapq.heapify(queue)
    chosen: list[Pair] = []
    while queue and len(chosen) < most:  # a score mostly falls, so retest only the leader
        pair = heapq.heappop(queue)[1]
        (now,) = test.run([pair])
        if now.z < threshold:
            continue
        if queue and now.z < -queue[0][0]:
            heapq.heappush(queue, (-now.z, pair))
            continue
        chosen.append(pair)
        test.take_out(pair, now.shrinkage)
    return chosen


class PairTester:
    """``residual`` and ``weight`` (outputs, rows) are the additive fit's expansion.

    They are kept scaled, to a mean square and a mean of 1. A row counts as ``repeats`` equal ones.
    ``unexplained`` is that fit's loss as a share of a constant's.
    """

    def __init__(
        self,
        sides: dict[int, SideRows],
        residual: Floats,
        weight: Floats,
        repeats: Floats,
        unexplained: float,
    ) -> None:
        self.repeats, self.unit = repeats, float(weight.mean() / repeats.mean())
        self.weight, self.residual = weight / self.unit, residual / (np.abs(residual).max() or 1)
        self.codes = {j: side.codes for j, side in sides.items()}
        before = np.mean(self.residual**2 / repeats) / repeats.mean()
        self.leverage = {j: self._centre(s.codes, s.leverage * self.unit) for j, s in sides.items()}
        after = np.mean(self.residual**2 / repeats) / repeats.mean()
        if after > 0:
            self.residual /= np.sqrt(after)
            unexplained *= after / before
        self.least_share = _LEAST_SHARE / max(unexplained, 1e-100)

    def _centre(self, codes: Ints, leverage: Floats) -> Floats:
        """Take out what is left of the effects of bands and large levels; return new leverages."""
        size = leverage.shape[1]
        large = np.bincount(codes, self.repeats, size) >= _MANY_ROWS
        for r, w, own in zip(self.residual, self.weight, leverage, strict=True):
            mass, whole = np.bincount(codes, w, size), large | np.isnan(own)
            own[whole] = 1 / np.maximum(mass[whole], 1e-100)
            r -= w * np.where(whole, np.bincount(codes, r, size) * own, 0)[codes]
        return leverage

    def run(self, pairs: list[Pair]) -> list[InteractionTest]:
        """Test pairs that have the same first side."""
        a = pairs[0][0]
        order = np.argsort(self.codes[a], kind="stable").astype(np.uint32)
        first, repeats = self.codes[a][order], self.repeats[order]
        sums = np.zeros((len(pairs), len(_SHRINKAGES), 4))
        for k, (residual, weight) in enumerate(zip(self.residual, self.weight, strict=True)):
            rows = residual[order], weight[order], repeats
            for out, (_, b) in zip(sums, pairs, strict=True):
                leverages = self.leverage[a][k], self.leverage[b][k]
                out += cell_statistics(order, first, self.codes[b], *leverages, *rows, _SHRINKAGES)
        score, variance, cubed, slope = np.moveaxis(sums, 2, 0)
        if len(self.residual) > 1:  # two classes can have opposite residuals, and so equal scores
            variance, cubed = 2 * variance, 4 * cubed
        with np.errstate(all="ignore"):
            # The score is a sum of few or many chi-squares; Wilson and Hilferty make that normal.
            freedom = variance**3 / cubed**2
            spread = np.sqrt(2 / (9 * freedom))
            z = (np.cbrt(1 + 3 * spread * score / np.sqrt(variance)) - 1) / spread + spread
            share = score / slope
            z = np.where(np.isfinite(z) & (share > self.least_share), z, 0.0)
        best = np.arange(len(pairs)), z.argmax(axis=1)
        shrinkage = self.unit / np.fmax(share[best], 1e-12)
        return list(map(InteractionTest, z[best].tolist(), shrinkage.tolist()))

    def in_turn(self, pairs: Iterable[Pair]) -> dict[Pair, InteractionTest]:
        """Test each pair once those before it are taken out."""
        results = {}
        for pair in pairs:
            (results[pair],) = self.run([pair])
            self.take_out(pair, results[pair].shrinkage)
        return results

    def take_out(self, pair: Pair, shrinkage: float) -> None:
        a, b = pair
        keys = self.codes[a].astype(np.int64) * self.leverage[b].shape[1] + self.codes[b]
        cell = np.unique(keys, return_inverse=True)[1]
        damping = shrinkage / self.unit + _CAUTION
        for r, w in zip(self.residual, self.weight, strict=True):
            r -= w * (np.bincount(cell, r) / (np.bincount(cell, w) + damping))[cell]
