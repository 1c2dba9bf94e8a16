"""The compiled loop of the test for an interaction between two categorical columns.

A *cell* is one combination of a level of the first column with a level of the second. If cells have
effects that the additive fit lacks, then the residuals of different rows in a cell are positively
correlated. The test's statistic is a weighted sum of their products.
"""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel


@kernel
def cell_statistics(
    order: Ints,
    first: Ints,
    second: Ints,
    first_leverage: Floats,
    second_leverage: Floats,
    residual: Floats,
    weight: Floats,
    shrinkages: Floats,
) -> Floats:
    """Return the test's statistic and the sums that standardise it, for each trial shrinkage.

    A cell with residuals r has the score (Σ r)² − ρ Σ r². At ρ = 1 this is the sum of the products
    of different rows' residuals. A ρ below 1 corrects for the negative correlation that the
    additive fit itself causes among them. For the shrinkage s, the score gets the weight
    u = 1 / (f Σ w + s)², where f is the fraction of a cell's own effect that the additive fit
    leaves in the residuals.

    The rows are sorted by ``first``, so only the cells of one of its levels are held at a time.

    Parameters
    ----------
    order : array of shape (rows,)
        The permutation that sorts the rows by the first column.
    first, second : arrays of shape (rows,)
        Each row's level in the two columns. ``second`` alone is in the original order of the rows.
    first_leverage, second_leverage : arrays of shape (levels of that column,)
        How far one unit of residual moves each level's effect in the additive fit.
    residual, weight : arrays of shape (rows,)
        The additive fit's weighted residuals r and curvatures w, for one output.
    shrinkages : array of shape (trials,)
        The values of s. A larger one gives large cells more weight relative to small ones.

    Returns
    -------
    array of shape (trials, 4)
        The sums over cells of u · score; of u² · the score's variance; of u³ · that variance to the
        power 1.5, for the skewness; and of u · the expected score per unit of effect variance.
        Both variance terms are estimated as for ρ = 1, and then multiplied by ρ.
    """
    out = np.zeros((len(shrinkages), 4))
    # The cells of the current level of the first column are numbered as they appear, from 1.
    cell_of_level = np.zeros(len(second_leverage), np.int32)
    level_of_cell = np.zeros(len(cell_of_level) + 1, np.int32)
    sums = np.zeros((len(level_of_cell), 6))  # each cell's rows, Σ r, Σ r², Σ r⁴, Σ w and Σ w²
    n_cells = 0
    for i in range(len(order)):
        level = second[order[i]]
        if cell_of_level[level] == 0:
            n_cells += 1
            cell_of_level[level] = n_cells
            level_of_cell[n_cells] = level
        c = cell_of_level[level]
        r = residual[i]
        w = weight[i]
        sums[c, 0] += 1
        sums[c, 1] += r
        sums[c, 2] += r * r
        sums[c, 3] += r * r * r * r
        sums[c, 4] += w
        sums[c, 5] += w * w
        if i + 1 < len(order) and first[i + 1] == first[i]:
            continue

        # This was the last row of a level of the first column, so its cells are complete. A level
        # with only one cell is skipped, because the cell's effect is then the level's own.
        for c in range(1, n_cells + 1):
            if n_cells == 1 or sums[c, 0] < 2:
                continue
            sum_r = sums[c, 1]
            sum_r2 = sums[c, 2]
            sum_w = sums[c, 4]
            sum_w2 = sums[c, 5]
            # p and q are the cell's leverages on the effects of its two levels.
            p = sum_w * first_leverage[first[i]]
            q = sum_w * second_leverage[level_of_cell[c]]
            if sum_w <= 0 or max(p, q) > 1 - 1e-6:
                continue
            f = 1 / (1 + p / (1 - p) + q / (1 - q))
            # rho is E (Σ r)² / E Σ r² for a cell that has no effect.
            rho = sum_w * f / (sum_w - sum_w2 * (1 - f) / sum_w)
            score = sum_r * sum_r - sum_r2 * rho
            plain_variance = max(2 * (sum_r2 * sum_r2 - sums[c, 3]), 0.0)
            variance = rho * plain_variance
            cubed = rho * plain_variance * np.sqrt(plain_variance)
            slope = (sum_w * sum_w - sum_w2) * f * f
            for k in range(len(shrinkages)):
                u = 1 / (sum_w * f + shrinkages[k]) ** 2
                out[k, 0] += u * score
                out[k, 1] += u * u * variance
                out[k, 2] += u * u * u * cubed
                out[k, 3] += u * slope
        for c in range(1, n_cells + 1):
            cell_of_level[level_of_cell[c]] = 0
            for k in range(6):
                sums[c, k] = 0.0
        n_cells = 0
    return out
