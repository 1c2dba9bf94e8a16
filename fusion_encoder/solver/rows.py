"""The only code that touches rows. Everything else in the solver sees sums over them.

Coefficients are one array of shape (outputs, size): every level of every categorical column,
then the numeric columns, then the intercept. A *block* is a categorical column, a numeric one or
the intercept, numbered in that order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Protocol

import numpy as np

from .._types import Array
from .jit import kernel
from .losses import Loss

_CHUNK = 8192  # rows at a time, so that temporaries stay in the processor's cache


@dataclass(frozen=True)
class Layout:
    n_levels: tuple[int, ...]
    n_numeric: int
    n_outputs: int = 1

    @cached_property
    def blocks(self) -> list[slice]:
        sizes = [0, *self.n_levels] + [1] * (self.n_numeric + 1)
        return [slice(a, b) for a, b in pairwise(accumulate(sizes))]

    @cached_property
    def columns(self) -> list[slice]:
        return self.blocks[: len(self.n_levels)]

    @cached_property
    def total_levels(self) -> int:
        return sum(self.n_levels)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_outputs, self.total_levels + self.n_numeric + 1


class Rows(Protocol):
    """Training rows, wherever they are kept.

    Every result is a sum over rows, so the results of several parts simply add up.
    ``expand`` sets the rows' whole state and ``shift`` changes it; the other methods only read.
    """

    layout: Layout
    loss: Loss

    def totals(self) -> Array:
        """Rows with weight, rows with a fractional weight, total weight, then the target's sums."""

    def counts(self) -> Array:
        """The weight of each level, and its number of rows with weight: (2, levels)."""

    def score(self, coef: Array) -> float:
        """The summed loss of ``coef``."""

    def expand(self, coef: Array, damping: float) -> float:
        """Expand the loss around ``coef``, with ``damping`` added to each curvature; return it."""

    def curvature(self) -> Array:
        """The expansion's diagonal, shaped like the coefficients."""

    def pearson(self) -> float:
        """The sum of squared working residuals."""

    def moments(self, unit: float) -> Array:
        """The sums over rows of the weighted residual's second and fourth powers, in ``unit``s."""

    def residuals(self, block: int | None) -> Array:
        """Residual sums for one block's coefficients, or for all."""

    def shift(self, block: int, step: Array) -> None:
        """Update the residuals after one block's coefficients have moved by ``step``."""

    def product(self, direction: Array) -> Array:
        """The expansion's Hessian times a direction shaped like the coefficients."""


class LocalRows:
    """Rows in memory.

    ``codes`` is uint32 of shape (categorical columns, rows), each column counting from zero.
    ``numeric`` is (numeric columns, rows), without gaps.
    """

    def __init__(
        self, layout: Layout, loss: Loss, codes: Array, numeric: Array, y: Array, weight: Array
    ) -> None:
        self.layout, self.loss = layout, loss
        self.codes, self.numeric, self.y, self.weight = codes, numeric, y, weight
        self._starts = np.array([0, *accumulate(layout.n_levels)])
        self._residual = self._curvature = self._eta = np.empty((0, 0))

    def take(self, index: Array) -> "LocalRows":
        codes, numeric = self.codes.take(index, axis=1), self.numeric.take(index, axis=1)
        return LocalRows(self.layout, self.loss, codes, numeric, self.y[index], self.weight[index])

    def totals(self) -> Array:
        weight = self.weight
        sizes = [np.count_nonzero(weight), np.count_nonzero(weight != np.rint(weight))]
        target = self.loss.total(self.y, weight, self.layout.n_outputs)
        return np.array([*sizes, weight.sum(), *target])

    def counts(self) -> Array:
        weights = self._sums(self.weight[None], False)
        unweighted = (self.weight == 1).all()
        rows = weights if unweighted else self._sums(np.sign(self.weight)[None], False)
        return np.vstack([weights, rows])[:, : self.layout.total_levels]

    def score(self, coef: Array) -> float:
        return sum(
            float(np.einsum("i,i", self.loss.expand(self.y[part], eta)[0], self.weight[part]))
            for part, eta in self._predict(coef)
        )

    def expand(self, coef: Array, damping: float) -> float:
        if not self._residual.size:
            shape = self.layout.n_outputs, len(self.y)
            self._residual = np.empty(shape)
            self._curvature = self.weight[None] if self.loss.quadratic else np.empty(shape)
            self._eta = np.empty(shape if shape[0] > 1 else (0, shape[1]))
        total = 0.0
        for part, eta in self._predict(coef):
            weight = self.weight[part]
            loss, residual, curvature = self.loss.expand(self.y[part], eta)
            total += float(np.einsum("i,i", loss, weight))
            np.multiply(residual, weight, out=self._residual[:, part])
            if not self.loss.quadratic:
                np.multiply(curvature + damping, weight, out=self._curvature[:, part])
            if self._eta.size:
                self._eta[:, part] = eta
        return total

    def curvature(self) -> Array:
        return self._sums(self._curvature, True)

    def pearson(self) -> float:
        return float((self._residual**2 / np.maximum(self._curvature, 1e-300)).sum())

    def moments(self, unit: float) -> Array:
        squares = ((self._residual / unit) ** 2).sum(axis=0)
        return np.array([squares.sum(), np.einsum("i,i", squares, squares)])

    def residuals(self, block: int | None) -> Array:
        if block is None:
            return self._sums(self._residual, False)
        if block < len(self.codes):
            sums = np.zeros((self.layout.n_outputs, self.layout.n_levels[block]))
            _level_sums(self.codes[block], self._residual, sums)
            return sums
        if block - len(self.codes) == len(self.numeric):
            return self._residual.sum(axis=1, keepdims=True)
        return np.einsum("ki,i", self._residual, self.numeric[block - len(self.codes)])[:, None]

    def shift(self, block: int, step: Array) -> None:
        _shift(self.codes, self.numeric, block, step, self._curvature, self._residual)

    def product(self, direction: Array) -> Array:
        out = np.zeros(self.layout.shape)
        for part, step in self._predict(direction):
            step = self.loss.couple(
                self._curvature[:, part], self.weight[part], step, self._eta[:, part]
            )
            _scatter(self.codes, self.numeric, self._starts, part.start, step, False, out)
        return self._with_intercept(out)

    def _parts(self) -> Iterator[slice]:
        n = len(self.y)
        return (slice(start, min(start + _CHUNK, n)) for start in range(0, n, _CHUNK))

    def _predict(self, coef: Array) -> Iterator[tuple[slice, Array]]:
        for part in self._parts():
            eta = np.empty((len(coef), part.stop - part.start))
            _gather(self.codes, self.numeric, self._starts, part.start, coef, eta)
            yield part, eta

    def _sums(self, values: Array, square: bool) -> Array:
        out = np.zeros((len(values), self.layout.shape[1]))
        for part in self._parts():
            chunk = np.ascontiguousarray(values[:, part])
            _scatter(self.codes, self.numeric, self._starts, part.start, chunk, square, out)
        return self._with_intercept(out)

    def _with_intercept(self, sums: Array) -> Array:
        sums[:, -1] = sums[:, self.layout.columns[0]].sum(axis=1)  # each row is in one level
        return sums


@kernel
def _gather(
    codes: Array, numeric: Array, starts: Array, first: int, coef: Array, eta: Array
) -> None:
    """Write the predictor of the rows from ``first`` on into ``eta`` (outputs, chunk)."""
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
def _scatter(
    codes: Array, numeric: Array, starts: Array, first: int, values: Array, square: bool, out: Array
) -> None:
    """Add ``values`` (outputs, chunk) times the design, or its square, to ``out``; no intercept."""
    n = values.shape[1]
    for k in range(len(values)):
        value = values[k]
        for j in range(0, len(codes) - 1, 2):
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
            x, total = numeric[j, first:], 0.0
            for i in range(n):
                total += value[i] * (x[i] * x[i] if square else x[i])
            out[k, starts[-1] + j] += total


@kernel
def _level_sums(column: Array, values: Array, out: Array) -> None:
    """Add ``values`` (outputs, rows) to ``out`` (outputs, levels)."""
    for k in range(len(values)):
        value, sums = values[k], out[k]
        for i in range(len(column)):
            sums[column[i]] += value[i]


@kernel
def _shift(
    codes: Array, numeric: Array, block: int, step: Array, curvature: Array, residual: Array
) -> None:
    """Take a block's ``step`` (outputs, block size) out of ``residual`` (outputs, rows)."""
    for k in range(len(residual)):
        r, h, move = residual[k], curvature[k], step[k]
        slope = move[0]
        if block < len(codes):
            column = codes[block]
            for i in range(len(r)):
                r[i] -= h[i] * move[column[i]]
        elif block < len(codes) + len(numeric):
            x = numeric[block - len(codes)]
            for i in range(len(r)):
                r[i] -= h[i] * slope * x[i]
        else:
            for i in range(len(r)):
                r[i] -= h[i] * slope
