"""The kernels that pass over rows. ``codes`` and ``numeric`` are those of ``LocalRows``."""

import numpy as np

from .._support.types import Floats, Ints
from .jit import kernel


@kernel
def gather(
    codes: Ints, numeric: Floats, starts: Ints, first: int, coef: Floats, eta: Floats
) -> None:
    """Write the predictor of the rows from ``first`` on into ``eta`` (outputs, tile)."""
    n = eta.shape[1]
    for k in range(len(eta)):
        out = eta[k]
        intercept = coef[k, -1]
        for i in range(n):
            out[i] = intercept
        for j in range(0, len(codes) - 1, 2):  # two columns at a time keep the processor busy
            a, effect_a = codes[j, first:], coef[k, starts[j] :]
            b, effect_b = codes[j + 1, first:], coef[k, starts[j + 1] :]
            for i in range(n):
                out[i] += effect_a[a[i]] + effect_b[b[i]]
        if len(codes) % 2:
            a, effect_a = codes[len(codes) - 1, first:], coef[k, starts[-2] :]
            for i in range(n):
                out[i] += effect_a[a[i]]
        for j in range(len(numeric)):
            x, slope = numeric[j, first:], coef[k, starts[-1] + j]
            for i in range(n):
                out[i] += slope * x[i]


@kernel
def scatter(
    codes: Ints,
    numeric: Floats,
    starts: Ints,
    first: int,
    values: Floats,
    square: bool,
    out: Floats,
) -> None:
    """Add ``values`` (outputs, tile) times the design, or its square, to ``out``; no intercept."""
    n = values.shape[1]
    for k in range(len(values)):
        value = values[k]
        for j in range(0, len(codes) - 3, 4):  # so that no addition waits for the one before
            a, sums_a = codes[j, first:], out[k, starts[j] :]
            b, sums_b = codes[j + 1, first:], out[k, starts[j + 1] :]
            c, sums_c = codes[j + 2, first:], out[k, starts[j + 2] :]
            d, sums_d = codes[j + 3, first:], out[k, starts[j + 3] :]
            for i in range(n):
                v = value[i]
                sums_a[a[i]] += v
                sums_b[b[i]] += v
                sums_c[c[i]] += v
                sums_d[d[i]] += v
        for j in range(len(codes) // 4 * 4, len(codes) - 1, 2):
            a, sums_a = codes[j, first:], out[k, starts[j] :]
            b, sums_b = codes[j + 1, first:], out[k, starts[j + 1] :]
            for i in range(n):
                v = value[i]
                sums_a[a[i]] += v
                sums_b[b[i]] += v
        if len(codes) % 2:
            a, sums_a = codes[len(codes) - 1, first:], out[k, starts[-2] :]
            for i in range(n):
                sums_a[a[i]] += value[i]
        for j in range(len(numeric)):
            out[k, starts[-1] + j] += _dot(value, numeric[j, first:], square)


@kernel
def _dot(values: Floats, x: Floats, square: bool) -> float:
    """In four running sums, for the same reason."""
    a = b = c = d = 0.0
    whole = 0 if square else len(values) // 4
    for i in range(whole):
        a += values[4 * i] * x[4 * i]
        b += values[4 * i + 1] * x[4 * i + 1]
        c += values[4 * i + 2] * x[4 * i + 2]
        d += values[4 * i + 3] * x[4 * i + 3]
    rest, x = values[4 * whole :], x[4 * whole :]
    for i in range(len(rest)):
        a += rest[i] * (x[i] * x[i] if square else x[i])
    return a + b + c + d


@kernel
def level_sums(column: Ints, size: int, values: Floats, first: int) -> Floats:
    """Per-level sums (outputs, size) of ``values`` (outputs, rows), from row ``first`` on."""
    out = np.zeros((len(values), size))
    for k in range(len(values)):
        value, sums = values[k, first:], out[k]
        for i in range(len(column)):
            sums[column[i]] += value[i]
    return out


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
    """Take a block's ``step`` (outputs, block size) out of some rows of ``residual``."""
    for k in range(len(residual)):
        r, h, move = residual[k, first:stop], curvature[k, first:], step[k]
        slope = move[0]
        if block < len(codes):
            column = codes[block, first:]
            for i in range(len(r)):
                r[i] -= h[i] * move[column[i]]
        elif block < len(codes) + len(numeric):
            x = numeric[block - len(codes), first:]
            for i in range(len(r)):
                r[i] -= h[i] * slope * x[i]
        else:
            for i in range(len(r)):
                r[i] -= h[i] * slope
