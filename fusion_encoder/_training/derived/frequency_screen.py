"""Rule out, on a sample, the pairs whose frequency says nothing of y.

Validating a pair's frequency sums every row by cell in every fold, and most pairs then lose. The
sample here takes whole cells, so their counts are exact. A pair passes if the residuals of the
ridge fit depend on those counts, by a test in which each cell is one observation.
"""

from functools import partial, reduce

import numpy as np
from scipy.special import chdtrc

from ..._groups.factor import cell_keys
from ..._support.types import Floats, Ints
from ..._tables.table import Table
from ...solver.level_stats import pool
from ...solver.local import LocalRows
from ..design.terms import Design
from ..interactions.pairs import CandidatePair
from .features import ColumnFit

# The most rows in the sample. An effect that so many do not show saves under 0.1% of the loss.
_SAMPLE_ROWS = 100_000
_SIGNIFICANCE = 0.001
_HASH_MULTIPLIER = np.uint32(0x9E3779B9)  # 2³² over the golden ratio, which mixes bits well

Cells = tuple[Ints, Floats]  # the keys of some cells, and their sums (1 + outputs, cells)


def promising_pairs(fit: ColumnFit, pairs: list[CandidatePair]) -> list[CandidatePair]:
    """Return those ``pairs`` of encoded columns whose frequency is worth validating."""
    share = min(_SAMPLE_ROWS / fit.data.n_rows, 1)
    if not pairs:
        return pairs
    coef = fit.fold_fits.ridge_fit(None, fit.penalty).coef
    assert coef is not None
    parts = fit.data.ask_parts(partial(_sampled_cells, fit.data.design, pairs, coef, share))
    by_pair = reduce(lambda some, more: list(map(_merged, some, more)), parts)
    return [
        pair
        for pair, (_, sums) in zip(pairs, by_pair, strict=True)
        if _p_value(sums[0], sums[1:]) < _SIGNIFICANCE
    ]


def _sampled_cells(
    design: Design,
    pairs: list[CandidatePair],
    coef: Floats,
    share: float,
    table: Table,
    rows: LocalRows,
) -> list[Cells]:
    """Return the rows and the summed residuals in a ``share`` of the cells of each pair."""
    rows = rows.with_codes(rows.layout, rows.codes)  # a view with residuals of its own
    rows.expand(coef, 0.0)
    values = np.vstack([rows.weight > 0, rows.expansion[0]])
    codes = {t.factor.sides[0]: c for t, c in zip(design.columns, rows.codes, strict=False)}

    def of_pair(pair: CandidatePair) -> Cells:
        keys = cell_keys(pair.sides, [codes[side] for side in pair.sides])
        chosen = np.flatnonzero(
            keys.astype(np.uint32) * _HASH_MULTIPLIER <= int(share * (2**32 - 1))
        )
        return _by_cell(keys[chosen], values[:, chosen])

    return rows.threads.map(of_pair, pairs)


def _by_cell(keys: Ints, values: Floats) -> Cells:
    distinct, cell = np.unique(keys, return_inverse=True)
    return distinct, pool(values, cell, len(distinct))


def _merged(some: Cells, more: Cells) -> Cells:
    return _by_cell(np.append(some[0], more[0]), np.hstack([some[1], more[1]]))


def _p_value(n_rows: Floats, residuals: Floats) -> float:
    """Test that the cells' summed ``residuals`` have the mean zero, whatever their ``n_rows``."""
    size = np.floor(2 * np.log2(np.maximum(n_rows, 1))).astype(np.intp)  # about the output's steps
    n_sizes = size.max(initial=0) + 1
    variance = pool(residuals**2, size, n_sizes)
    has_rows = variance > 0
    squares = pool(residuals, size, n_sizes)[has_rows] ** 2 / variance[has_rows]
    # Large cells are few, and would dilute a sum of all squares. So the largest one decides.
    return float(chdtrc(1, squares.max(initial=0)) * max(len(squares), 1))
