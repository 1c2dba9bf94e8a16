"""The compiled loops over rows: products with the design matrix X, which is never formed.

The kernels share these arguments:

- ``codes`` (categorical columns, rows) holds each row's level, counted from 0 within each column.
- ``numeric`` (numeric columns, rows) holds the values of the numeric columns.
- ``starts`` (categorical columns + 1,) holds the position among the coefficients of each column's
  first level, and last the position of the first slope.
- ``first`` is the first row to process. A *tile* is a short run of rows that starts there.
"""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel

_COLUMNS = 16  # that are summed side by side; the sums of more would not stay in the cache


@kernel
def gather(codes: Ints, starts: Ints, first: int, coef: Floats, eta: Floats) -> None:
    """Write the intercept plus the levels' effects into ``eta`` (outputs, rows of the tile)."""
    n = eta.shape[1]
    for k in range(len(eta)):
        out = eta[k]
        intercept = coef[k, -1]
        for i in range(n):
            out[i] = intercept
        # Columns are taken two at a time, so that the processor can overlap their look-ups.
        for j in range(0, len(codes) - 1, 2):
            a = codes[j, first:]
            b = codes[j + 1, first:]
            effect_a = coef[k, starts[j] :]
            effect_b = coef[k, starts[j + 1] :]
            for i in range(n):
                out[i] += effect_a[a[i]] + effect_b[b[i]]
        if len(codes) % 2:
            a = codes[len(codes) - 1, first:]
            effect_a = coef[k, starts[-2] :]
            for i in range(n):
                out[i] += effect_a[a[i]]


@kernel
def scatter(codes: Ints, starts: Ints, first: int, values: Floats, out: Floats) -> None:
    """Add ``values`` (outputs, rows of the tile) to their levels' entries of ``out``."""
    # The innermost loop is over columns. Their sums are independent, so no addition has to wait for
    # the one before it, as those of a common level would. Unsigned indices need no check for < 0.
    for k in range(len(values)):
        sums = out[k]
        for j in range(0, len(codes), _COLUMNS):
            columns = codes[j : j + _COLUMNS]
            offsets = starts[j:]
            for i in range(values.shape[1]):
                value = values[k, i]
                row = np.uint64(first + i)
                for c in range(len(columns)):
                    sums[np.uint64(offsets[c]) + columns[c, row]] += value


@kernel
def add_up(values: Floats, into: Ints, out: Floats) -> None:
    """Add ``values[:, i]`` to ``out[:, into[i]]`` for every i, as ``np.bincount`` would by row."""
    for i in range(len(into)):
        at = into[i]
        for k in range(len(values)):
            out[k, at] += values[k, i]


@kernel
def shift(
    codes: Ints,
    numeric: Floats,
    block: int,
    step: Floats,
    curvature: Floats,
    residual: Floats,
    first: int,
    stop: int,
) -> None:
    """Update the ``residual`` of the rows ``first:stop`` after one block has moved by ``step``.

    Each residual falls by its ``curvature`` times the change in its linear predictor. Those two
    arrays have the shape (outputs, all rows), and ``step`` has the shape (outputs, block size).
    """
    for k in range(len(residual)):
        r = residual[k, first:stop]
        h = curvature[k, first:]
        level_steps = step[k]
        scalar_step = level_steps[0]  # a slope or the intercept is a block of size one
        if block < len(codes):
            column = codes[block, first:]
            for i in range(len(r)):
                r[i] -= h[i] * level_steps[column[i]]
        elif block < len(codes) + len(numeric):
            x = numeric[block - len(codes), first:]
            for i in range(len(r)):
                r[i] -= h[i] * scalar_step * x[i]
        else:
            for i in range(len(r)):
                r[i] -= h[i] * scalar_step
