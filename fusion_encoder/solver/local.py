"""The implementation of ``rows.Rows`` for rows that are held in memory.

The rows are cut into a few *chunks*, which threads process in parallel. Each chunk is processed in
*tiles*, which are runs of rows short enough for temporary arrays to stay in the processor's cache.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._support.threads import Threads
from .._support.types import Floats, Ints
from . import passes
from .losses import TINY, Loss
from .rows import Layout

# The rows in a tile with one output, so that temporaries stay in the cache. With a power of two,
# the outputs of one row would all compete for the same lines of that cache.
_TILE = 32_000
_CHUNK_ROWS = 80_000  # the fewest rows in a chunk, so that a thread has enough work to pay off
_MAX_CHUNKS = 8  # the most chunks, since each has its own sums by level to allocate and add up
MANY_NUMBERS = 20  # beyond this many numeric columns, reading them takes most of a pass


class LocalRows:
    """Training rows in memory. ``rows.Rows`` documents the methods that the solver calls.

    The boundaries of the chunks depend on the data alone, and the chunks' sums are added in order,
    so the number of ``threads`` does not change the rounding of any result.

    Attributes
    ----------
    layout, loss
        The layout of the coefficients, and the loss function.
    codes : uint32 array of shape (categorical columns, rows)
        Each row's level, counted from 0 within each column.
    numeric : array of shape (numeric columns, rows)
        The numeric columns, without missing values.
    y, weight : arrays of shape (rows,)
        The target and the sample weights.
    threads
        The threads that work on the chunks.
    unclipped_y : array of shape (rows,), or None
        If ``y`` was winsorised, its original values, which only ``target_sums`` reads.
    """

    def __init__(
        self,
        layout: Layout,
        loss: Loss,
        codes: Ints,
        numeric: Floats,
        y: Floats,
        weight: Floats,
        threads: Threads,
        unclipped_y: Floats | None = None,
    ) -> None:
        self.layout = layout
        self.loss = loss
        self.codes = codes
        self.numeric = numeric
        self.y = y
        self.weight = weight
        self.unclipped_y = unclipped_y
        self.threads = threads
        self._starts = np.array([0, *accumulate(layout.n_levels)])  # as in `passes`
        # `expand` allocates the weighted residuals and curvatures (outputs, rows), and for a
        # multiclass target the probabilities.
        self._residual = self._curvature = self._probabilities = np.empty((0, 0))
        self._tile = max(_TILE // layout.n_outputs, _TILE // 16)
        # Each chunk has its own sums by level, which must stay small compared with its rows.
        most = min(len(y) // _CHUNK_ROWS, codes.size // (20 * layout.total_levels), _MAX_CHUNKS)
        n_chunks = max(most // 2 * 2, 1)  # an even number splits evenly between two threads
        cuts = (len(y) * k // n_chunks for k in range(n_chunks + 1))
        self._chunks = [slice(start, stop) for start, stop in pairwise(cuts)]

    def take(self, index: Ints) -> "LocalRows":
        """Copy the rows at ``index``."""
        codes = self.codes.take(index, axis=1)
        numeric, y, weight = (v.take(index, axis=-1) for v in (self.numeric, self.y, self.weight))
        return LocalRows(self.layout, self.loss, codes, numeric, y, weight, self.threads)

    def with_codes(self, layout: Layout, codes: Ints) -> "LocalRows":
        """Return the same rows with other categorical columns."""
        arrays = codes, self.numeric, self.y, self.weight
        return LocalRows(layout, self.loss, *arrays, self.threads, self.unclipped_y)

    def with_numeric(self, numeric: Floats) -> "LocalRows":
        """Return the same rows with other numeric columns."""
        layout = replace(self.layout, n_numeric=len(numeric))
        arrays = self.codes, numeric, self.y, self.weight
        return LocalRows(layout, self.loss, *arrays, self.threads, self.unclipped_y)

    def with_clipped_target(self, low: float, high: float) -> "LocalRows":
        """Return the same rows with y winsorised."""
        arrays = self.codes, self.numeric, np.clip(self.y, low, high), self.weight
        return LocalRows(self.layout, self.loss, *arrays, self.threads, self.y)

    @property
    def expansion(self) -> tuple[Floats, Floats]:
        """Each row's weighted residual and curvature (outputs, rows), as ``expand`` set them."""
        return self._residual, self._curvature

    def totals(self) -> Floats:
        weight = self.weight
        sizes = weight.sum(), np.count_nonzero(weight), self.loss.fractional_counts(self.y, weight)
        return np.array([*sizes, *self.loss.total(self.y, weight, self.layout.n_outputs)])

    def counts(self) -> Floats:
        weights = self._sums(self.weight[None], square=False)
        unweighted = (self.weight == 1).all()
        rows = weights if unweighted else self._sums(np.sign(self.weight)[None], square=False)
        return np.vstack([weights, rows])[:, : self.layout.total_levels]

    def target_sums(self) -> Floats:
        y = self.y if self.unclipped_y is None else self.unclipped_y
        weighted = self.loss.observed(y, self.layout.n_outputs) * self.weight
        return self._sums(weighted, square=False)

    def total(self, summand: Callable[["LocalRows"], Floats]) -> Floats:
        return summand(self)

    def level_sums(self, values: Floats) -> Floats:
        """Add up each row of ``values`` (any number, rows) by level: (that number, levels)."""
        return self._sums(values, square=False)[:, : self.layout.total_levels]

    def expand(self, coef: Floats, damping: float) -> float:
        if not self._residual.size:
            shape = self.layout.n_outputs, len(self.y)
            self._residual = np.empty(shape)
            self._curvature = self.weight[None] if self.loss.quadratic else np.empty(shape)
            self._probabilities = np.empty(shape if self.layout.n_outputs > 1 else (0, 0))

        def expand_chunk(chunk: slice) -> float:
            total = 0.0
            for tile, eta in self._predict(coef, chunk):
                weight = self.weight[tile]
                loss, residual, curvature = self.loss.expand(self.y[tile], eta)
                total += float(np.einsum("i,i", loss, weight))
                np.multiply(residual, weight, out=self._residual[:, tile])
                if not self.loss.quadratic:
                    np.multiply(curvature + damping, weight, out=self._curvature[:, tile])
                if self._probabilities.size:
                    observed = self.loss.observed(self.y[tile], len(eta))
                    self._probabilities[:, tile] = observed - 2 * residual
            return total

        return float(self._over_chunks(expand_chunk))

    def curvature(self) -> Floats:
        return self._sums(self._curvature, square=True)

    def pearson(self, least: float, per_weight: bool) -> float:
        def tile_sum(tile: slice) -> float:
            floor = least * (self.weight[tile] if per_weight else 1) + 1e-300
            curvature = np.maximum(self._curvature[:, tile], floor)
            return float((self._residual[:, tile] ** 2 / curvature).sum())

        return float(self._over_chunks(lambda chunk: sum(map(tile_sum, self._tiles(chunk)))))

    def moments(self, unit: float) -> Floats:
        squares = ((self._residual / unit) ** 2).sum(axis=0)
        return np.array([squares.sum(), np.einsum("i,i", squares, squares)])

    def residuals(self, block: int | None) -> Floats:
        if block is None:
            return self._sums(self._residual, square=False)
        if block < len(self.codes):  # a categorical column
            sums = self._over_chunks(partial(self._column_residuals, block))
        elif block - len(self.codes) == len(self.numeric):  # the intercept
            sums = self._residual.sum(axis=1, keepdims=True)
        else:  # a slope
            x = self.numeric[block - len(self.codes)]
            sums = np.einsum("ki,i", self._residual, x)[:, None]
        return np.asarray(sums)

    def shift(self, block: int, step: Floats) -> None:
        arrays = self.codes, self.numeric, block, step, self._curvature, self._residual
        self._over_chunks(lambda chunk: passes.shift(*arrays, chunk.start, chunk.stop))

    def product(self, direction: Floats) -> Floats:
        def tiles(chunk: slice) -> Iterator[tuple[slice, Floats]]:
            for tile, step in self._predict(direction, chunk):
                if len(step) == 1:
                    yield tile, self._curvature[:, tile] * step
                else:  # a row's Hessian is diag(p) − p pᵀ, for its class probabilities p
                    p = self._probabilities[:, tile]
                    coupled = 0.5 * p * (step - np.einsum("ki,ki->i", p, step)) + TINY * step
                    yield tile, self.weight[tile] * coupled

        return self._accumulate(tiles, len(direction), square=False)

    def _column_residuals(self, block: int, chunk: slice) -> Floats:
        """Return the residuals of ``chunk`` summed by the levels of one column."""
        size = self.layout.n_levels[block]
        sums = np.zeros((len(self._residual), size))
        arrays = self.codes[block : block + 1], np.array([0, size])
        for residual, out in zip(self._residual, sums, strict=True):
            passes.scatter(*arrays, chunk.start, residual[None, chunk], out[None])
        return sums

    def _over_chunks(self, task: Callable[[slice], Any]) -> Any:
        """Run ``task`` on each chunk, and add up any results in the order of the chunks."""
        first, *rest = self.threads.map(task, self._chunks)
        if first is None:  # the task only writes into arrays
            return None
        return sum(rest, start=first)

    def _predict(self, coef: Floats, chunk: slice) -> Iterator[tuple[slice, Floats]]:
        """Yield each tile of ``chunk`` with its linear predictor (outputs, rows of the tile)."""
        for tile in self._tiles(chunk):
            eta = np.empty((len(coef), tile.stop - tile.start))
            passes.gather(self.codes, self._starts, tile.start, coef, eta)
            if (slopes := coef[:, self._starts[-1] : -1]).any():
                eta += np.dot(slopes.astype(self.numeric.dtype), self.numeric[:, tile])
            yield tile, eta

    def _sums(self, values: Floats, square: bool) -> Floats:
        """Return Xᵀ values for ``values`` (outputs, rows). ``square`` squares X's entries first."""

        def tiles(chunk: slice) -> Iterator[tuple[slice, Floats]]:
            return ((tile, np.ascontiguousarray(values[:, tile])) for tile in self._tiles(chunk))

        return self._accumulate(tiles, len(values), square)

    def _accumulate(
        self,
        tiles: Callable[[slice], Iterator[tuple[slice, Floats]]],
        n_outputs: int,
        square: bool,
    ) -> Floats:
        """Return Xᵀ v, of shape (outputs, coefficients), for a v that is computed tile by tile.

        ``tiles(chunk)`` yields each tile of the chunk with its part of v, of shape (outputs, rows
        of the tile). With ``square``, the entries of X are squared first.
        """

        def scatter(chunk: slice) -> Floats:
            out = np.zeros((n_outputs, self.layout.shape[1]))
            for tile, values in tiles(chunk):
                passes.scatter(self.codes, self._starts, tile.start, values, out)
                if len(x := self.numeric[:, tile]):
                    out[:, self._starts[-1] : -1] += _weighted_sums(values, x, square)
            return out

        sums: Floats = self._over_chunks(scatter)
        # Each row is in one level of the first column, so those add up to the intercept's sum.
        sums[:, -1] = sums[:, self.layout.columns[0]].sum(axis=1)
        return sums

    def _tiles(self, chunk: slice) -> Iterator[slice]:
        starts = range(chunk.start, chunk.stop, self._tile)
        return (slice(start, min(start + self._tile, chunk.stop)) for start in starts)


def _weighted_sums(values: Floats, x: Floats, square: bool) -> Floats:
    """Return Σ values · x over the rows, or Σ values · x² with ``square``: (outputs, columns).

    ``values`` has the shape (outputs, rows), and ``x`` (columns, rows).
    """
    values = values.astype(x.dtype, copy=False)
    if not square:
        return values @ x.T
    # Columns are squared 16 at a time, so that the squares stay in the processor's cache.
    return np.hstack([values @ (x[j : j + 16] ** 2).T for j in range(0, len(x), 16)])
