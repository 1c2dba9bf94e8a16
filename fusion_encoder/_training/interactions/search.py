"""Search for pairs of columns that interact, by testing the residuals of the additive fit.

A cell is one combination of the levels of two columns. If cells have effects of their own, the
residuals of rows in the same cell are positively correlated. The test statistic therefore sums the
products of residuals within cells, like a score test for the variance of a random effect.

Only products of different rows are used, and the statistic's variance is estimated from the
residuals themselves. So rare events, heavy tails and heteroscedasticity are not mistaken for an
interaction.
"""

import heapq
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._support.progress import stage
from ..._support.types import Floats, Ints
from ...solver.cells import cell_statistics
from ..settings import Settings
from ..thresholds import MANY

Pair = tuple[int, int]
SideRows = dict[int, tuple[Ints, Floats]]

# The nominal probability of selecting any pair when no columns interact.
_FAMILYWISE_ERROR = 3e-5
# The test tries each of these shrinkages, in rows. A larger one gives small cells less weight.
_SHRINKAGES = np.array([2.0, 10.0, 50.0, 250.0])
# A pair's effects must have this share of the variance of y. Otherwise rounding error could pass
# for an interaction when y has no noise.
_LEAST_VARIANCE_SHARE = 1e-4


class InteractionTest(NamedTuple):
    """The result of testing one pair of columns.

    ``z`` is the test statistic on the scale of a standard normal variable. ``shrinkage`` estimates
    the noise variance divided by the variance of the cells' effects, which is their ridge penalty.
    """

    z: float
    shrinkage: float


def search_pairs(
    test: "PairTester", candidates: list[Pair], most: int, settings: Settings
) -> list[Pair]:
    """Select up to ``most`` of the ``candidates`` that interact, and return the strongest first.

    This is forward selection with a Bonferroni threshold. Each chosen pair's effects are subtracted
    from the residuals in ``test`` before the next is chosen. ``candidates`` must be sorted, so that
    pairs with the same first column are tested together.
    """
    batches = [list(batch) for _, batch in groupby(candidates, key=lambda pair: pair[0])]
    with stage("pairs", settings.verbose):
        results = zip(candidates, chain(*settings.threads.map(test.run, batches)), strict=True)
    threshold = -ndtri(_FAMILYWISE_ERROR / max(len(candidates), 1))
    queue = [(-z, pair) for pair, (z, _) in results if z >= threshold]
    heapq.heapify(queue)
    chosen: list[Pair] = []
    # Subtracting one pair's effects seldom raises another's score, so only the leader is retested.
    while queue and len(chosen) < most:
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
    """A test for interactions, which holds the residuals that are still to be explained.

    The residuals are kept scaled to a mean square of 1, and the weights to a mean of 1.

    Parameters
    ----------
    sides
        For each column that may be paired, by its position in the table: each row's level, and the
        leverages (outputs, levels). Those say how far a unit of weighted residual moves a level's
        effect in the additive fit, and are NaN for bands, which are no terms of that fit.
    residual, weight : arrays of shape (outputs, rows)
        Each row's weighted residual and curvature (its Newton weight) at the additive fit.
    unexplained
        The loss of the additive fit, as a share of the loss of a constant.
    """

    def __init__(self, sides: SideRows, residual: Floats, weight: Floats, unexplained: float):
        self.unit = float(weight.mean())  # the mean weight of one observation
        self.weight = weight / self.unit
        self.residual = residual / (np.abs(residual).max() or 1)
        self.codes = {j: codes for j, (codes, _) in sides.items()}
        before = np.mean(self.residual**2)
        self.leverage = {j: self._centre(c, each * self.unit) for j, (c, each) in sides.items()}
        after = np.mean(self.residual**2)
        if after > 0:
            self.residual /= np.sqrt(after)
            unexplained *= after / before
        # The least variance of a pair's effects, as a share of the variance of the residuals.
        self.least_share = _LEAST_VARIANCE_SHARE / max(unexplained, 1e-100)

    def _centre(self, codes: Ints, leverage: Floats) -> Floats:
        """Subtract what remains of one column's main effect from the residuals, in place.

        The mean residual is removed from each level that has many rows or was not in the additive
        fit. Such a level is now fitted without shrinkage, so its entry in ``leverage``
        (outputs, levels) is overwritten with 1 / (its weight). That array is returned.
        """
        size = leverage.shape[1]
        large = np.bincount(codes, minlength=size) >= MANY
        for r, w, own in zip(self.residual, self.weight, leverage, strict=True):
            level_weight = np.bincount(codes, w, size)
            unshrunk = large | np.isnan(own)
            own[unshrunk] = 1 / np.maximum(level_weight[unshrunk], 1e-100)
            r -= w * np.where(unshrunk, np.bincount(codes, r, size) * own, 0)[codes]
        return leverage

    def run(self, pairs: list[Pair]) -> list[InteractionTest]:
        """Test ``pairs``, which must all have the same first column, on the current residuals.

        ``cell_statistics`` gives a score S with variance V for each pair and trial shrinkage.
        Without an interaction, S is roughly a centred, weighted sum of chi-square variables. It is
        approximated by one chi-square variable of the same skewness, with ν degrees of freedom,
        which the Wilson-Hilferty cube-root transformation makes normal:

            z = (∛(1 + 3 s · S / √V) − 1) / s + s,  where s = √(2 / (9 ν)).

        If the estimated variance of the cells' effects is negligible, z is set to 0. Each pair's
        result is that of the trial shrinkage with the largest z.
        """
        a = pairs[0][0]
        # NumPy sorts integers of 16 bits by radix, which is several times faster.
        narrowest = np.min_scalar_type(self.leverage[a].shape[1])
        order = np.argsort(self.codes[a].astype(narrowest), kind="stable").astype(np.uint32)
        first = self.codes[a][order]
        sums = np.zeros((len(pairs), len(_SHRINKAGES), 4))
        for k, (residual, weight) in enumerate(zip(self.residual, self.weight, strict=True)):
            rows = residual[order], weight[order]
            for out, (_, b) in zip(sums, pairs, strict=True):
                leverages = self.leverage[a][k], self.leverage[b][k]
                out += cell_statistics(order, first, self.codes[b], *leverages, *rows, _SHRINKAGES)
        score, variance, cubed, slope = np.moveaxis(sums, 2, 0)
        if len(self.residual) > 1:  # two classes can have opposite residuals, and so equal scores
            variance = 2 * variance
            cubed = 4 * cubed
        with np.errstate(all="ignore"):
            freedom = variance**3 / cubed**2
            spread = np.sqrt(2 / (9 * freedom))
            z = (np.cbrt(1 + 3 * spread * score / np.sqrt(variance)) - 1) / spread + spread
            share = score / slope  # the variance of the cells' effects over that of the residuals
            z = np.where(np.isfinite(z) & (share > self.least_share), z, 0.0)
        best = np.arange(len(pairs)), z.argmax(axis=1)
        shrinkage = self.unit / np.fmax(share[best], 1e-12)
        return list(map(InteractionTest, z[best].tolist(), shrinkage.tolist()))

    def take_out(self, pair: Pair, shrinkage: float) -> None:
        """Subtract ridge estimates of the effects of ``pair``'s cells from the residuals.

        The ridge penalty is ``shrinkage``, as ``run`` estimated it, plus ``MANY`` rows. The effects
        of rare cells then stay in the residuals, where other pairs can still gain from them.
        """
        a, b = pair
        keys = self.codes[a].astype(np.int64) * self.leverage[b].shape[1] + self.codes[b]
        cell = np.unique(keys, return_inverse=True)[1]
        penalty = shrinkage / self.unit + MANY
        for r, w in zip(self.residual, self.weight, strict=True):
            r -= w * (np.bincount(cell, r) / (np.bincount(cell, w) + penalty))[cell]
