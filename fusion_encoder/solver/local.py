"""Rows in memory."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._support.threads import Threads
from .._support.types import Floats, Ints
from . import passes, softmax
from .losses import TINY, Loss
from .rows import Layout

_TILE = 32_768  # rows at a time, so that temporaries stay in the processor's cache
_CHUNK_ROWS = 80_000
_MAX_CHUNKS = 8
MANY_NUMBERS = 20  # beyond so many slopes, BLAS passes over their columns faster than a kernel


class LocalRows:
    """``Rows`` in memory.

    ``codes`` is uint32 of shape (categorical columns, rows), each column counting from zero.
    ``numeric`` is (numeric columns, rows), without gaps. Many rows are cut into chunks for the
    ``threads`` to share. The cuts depend on the data alone, so the threads change no rounding.

    Numeric columns that were themselves fitted to y have another version for each fold, fitted
    without that fold's held-out rows. ``numeric_by_fold`` (folds, numeric columns, rows) has those.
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
        numeric_by_fold: Floats | None = None,
    ) -> None:
        self.numeric_by_fold = numeric_by_fold
        self.layout, self.loss, self._threads = layout, loss, threads
        self.codes, self.numeric, self.y, self.weight = codes, numeric, y, weight
        self._starts = np.array([0, *accumulate(layout.n_levels)])
        self._residual = self._curvature = self._probabilities = np.empty((0, 0))
        self._tile = max(_TILE // layout.n_outputs, _TILE // 16)
        self._by_blas = len(numeric) * layout.n_outputs > MANY_NUMBERS
        self._few_numeric = np.empty((0, len(y))) if self._by_blas else numeric
        # Each chunk has its own sums per level, which must stay small beside its rows.
        most = min(len(y) // _CHUNK_ROWS, codes.size // (20 * layout.total_levels), _MAX_CHUNKS)
        n_chunks = max(most // 2 * 2, 1)  # an even number splits evenly between two threads
        cuts = (len(y) * k // n_chunks for k in range(n_chunks + 1))
        self._chunks = [slice(a, b) for a, b in pairwise(cuts)]

    def take(self, index: Ints, fold: int | None = None) -> "LocalRows":
        """Copy the rows at ``index``, with the numeric columns of ``fold`` if it has its own."""
        all_numeric = self.numeric
        if fold is not None and self.numeric_by_fold is not None:
            all_numeric = self.numeric_by_fold[fold]
        index = index.astype(np.intp)
        codes = np.empty((len(self.codes), len(index)), np.uint32)
        numeric = np.empty((len(self.numeric), len(index)), self.numeric.dtype)
        y, weight = np.empty((2, len(index)))
        part = LocalRows(self.layout, self.loss, codes, numeric, y, weight, self._threads)
        sources = [*self.codes, *all_numeric, self.y, self.weight]

        def copy(chunk: slice) -> None:
            for source, target in zip(sources, [*codes, *numeric, y, weight], strict=True):
                source.take(index[chunk], out=target[chunk], mode="clip")  # "raise" would buffer

        part._over_chunks(copy)
        return part

    def with_codes(self, layout: Layout, codes: Ints) -> "LocalRows":
        """Return the same rows with other categorical columns."""
        arrays = codes, self.numeric, self.y, self.weight
        return LocalRows(layout, self.loss, *arrays, self._threads, self.numeric_by_fold)

    def with_numeric(self, numeric: Floats, by_fold: Floats | None = None) -> "LocalRows":
        """Return the same rows with other numeric columns."""
        layout = replace(self.layout, n_numeric=len(numeric))
        arrays = self.codes, numeric, self.y, self.weight
        return LocalRows(layout, self.loss, *arrays, self._threads, by_fold)

    def design_sums(self, values: Callable[[slice, Floats], Floats], coef: Floats) -> Floats:
        """Return Xᵀ v, where X is the design matrix and v is any function of the product X coef.

        ``values(tile, predictor)`` gives v for the rows in ``tile``. ``coef`` may have any number
        of outputs, and v and the result have as many.
        """
        rows = self.with_codes(replace(self.layout, n_outputs=len(coef)), self.codes)

        def tiles(chunk: slice) -> Iterator[tuple[slice, Floats]]:
            return ((tile, values(tile, eta)) for tile, eta in rows._predict(coef, chunk))

        return rows._accumulate(tiles, len(coef), False)

    @property
    def expansion(self) -> tuple[Floats, Floats]:
        """Each row's weighted residual and curvature (outputs, rows), after ``expand``."""
        return self._residual, self._curvature

    def totals(self) -> Floats:
        y, weight = self.y, self.weight
        sizes = weight.sum(), np.count_nonzero(weight), *self.loss.fractions(y, weight)
        return np.array([*sizes, *self.loss.total(y, weight, self.layout.n_outputs)])

    def counts(self) -> Floats:
        weights = self._sums(self.weight[None], False)
        unweighted = (self.weight == 1).all()
        rows = weights if unweighted else self._sums(np.sign(self.weight)[None], False)
        return np.vstack([weights, rows])[:, : self.layout.total_levels]

    def target_sums(self) -> Floats:
        return self._sums(self.loss.observed(self.y, self.layout.n_outputs) * self.weight, False)

    def score(self, coef: Floats) -> float:
        def score(chunk: slice) -> float:
            return sum(
                float(np.einsum("i,i", self.loss.expand(self.y[part], eta)[0], self.weight[part]))
                for part, eta in self._predict(coef, chunk)
            )

        return float(self._over_chunks(score))

    def expand(self, coef: Floats, damping: float) -> float:
        if not self._residual.size:
            shape = self.layout.n_outputs, len(self.y)
            self._residual = np.empty(shape)
            self._curvature = self.weight[None] if self.loss.quadratic else np.empty(shape)
            self._probabilities = np.empty(shape[::-1] if shape[0] > 1 else (0, 0))

        def expand(chunk: slice) -> float:
            total = 0.0
            for part, eta in self._predict(coef, chunk):
                weight = self.weight[part]
                loss, residual, curvature = self.loss.expand(self.y[part], eta)
                total += float(np.einsum("i,i", loss, weight))
                np.multiply(residual, weight, out=self._residual[:, part])
                if not self.loss.quadratic:
                    np.multiply(curvature + damping, weight, out=self._curvature[:, part])
                if self._probabilities.size:
                    softmax.probabilities(self.y[part], residual, self._probabilities[part])
            return total

        return float(self._over_chunks(expand))

    def curvature(self) -> Floats:
        return self._sums(self._curvature, True)

    def pearson(self, least: float, per_weight: bool) -> float:
        def pearson(part: slice) -> float:
            floor = least * (self.weight[part] if per_weight else 1) + 1e-300
            curvature = np.maximum(self._curvature[:, part], floor)
            return float((self._residual[:, part] ** 2 / curvature).sum())

        return float(self._over_chunks(lambda chunk: sum(map(pearson, self._tiles(chunk)))))

    def moments(self, unit: float) -> Floats:
        squares = ((self._residual / unit) ** 2).sum(axis=0)
        return np.array([squares.sum(), np.einsum("i,i", squares, squares)])

    def residuals(self, block: int | None) -> Floats:
        if block is None:
            return self._sums(self._residual, False)
        if block < len(self.codes):
            column, size = self.codes[block], self.layout.n_levels[block]
            sums = self._over_chunks(
                lambda b: passes.level_sums(column[b], size, self._residual, b.start)
            )
        elif block - len(self.codes) == len(self.numeric):
            sums = self._residual.sum(axis=1, keepdims=True)
        else:
            sums = np.einsum("ki,i", self._residual, self.numeric[block - len(self.codes)])[:, None]
        return np.asarray(sums)

    def shift(self, block: int, step: Floats) -> None:
        arrays = self.codes, self.numeric, block, step, self._curvature, self._residual
        self._over_chunks(lambda chunk: passes.shift(*arrays, chunk.start, chunk.stop))

    def product(self, direction: Floats) -> Floats:
        def tiles(chunk: slice) -> Iterator[tuple[slice, Floats]]:
            for part, step in self._predict(direction, chunk):
                if len(step) == 1:
                    yield part, self._curvature[:, part] * step
                else:
                    p = self._probabilities[part].T
                    coupled = 0.5 * p * (step - np.einsum("ki,ki->i", p, step)) + TINY * step
                    yield part, np.ascontiguousarray(self.weight[part] * coupled)

        if len(direction) == 1 or len(self.numeric) > MANY_NUMBERS:
            return self._accumulate(tiles, len(direction), False)
        arrays = self.codes, self.numeric, self._starts, self.weight, self._probabilities
        by_level = np.ascontiguousarray(direction.T)
        sums = self._over_chunks(
            lambda b: softmax.product(*arrays, by_level, TINY, b.start, b.stop)
        )
        return self._with_intercept(np.ascontiguousarray(sums.T))

    def _over_chunks(self, task: Callable[[slice], Any]) -> Any:
        """Run ``task`` on each chunk, and add up any results in order."""
        first, *rest = self._threads.map(task, self._chunks)
        if first is None:  # the task only writes
            return None
        return sum(rest, start=first)

    def _predict(self, coef: Floats, chunk: slice) -> Iterator[tuple[slice, Floats]]:
        for part in self._tiles(chunk):
            eta = np.empty((len(coef), part.stop - part.start))
            passes.gather(self.codes, self._few_numeric, self._starts, part.start, coef, eta)
            if self._by_blas and (slopes := coef[:, self._starts[-1] : -1]).any():
                eta += slopes.astype(self.numeric.dtype) @ self.numeric[:, part]
            yield part, eta

    def _sums(self, values: Floats, square: bool) -> Floats:
        def tiles(chunk: slice) -> Iterator[tuple[slice, Floats]]:
            return ((part, np.ascontiguousarray(values[:, part])) for part in self._tiles(chunk))

        return self._accumulate(tiles, len(values), square)

    def _accumulate(
        self,
        tiles: Callable[[slice], Iterator[tuple[slice, Floats]]],
        n_outputs: int,
        square: bool,
    ) -> Floats:
        """The design, or its square, times the row values that ``tiles`` gives for each chunk."""

        def scatter(chunk: slice) -> Floats:
            out = np.zeros((n_outputs, self.layout.shape[1]))
            for part, values in tiles(chunk):
                passes.scatter(
                    self.codes, self._few_numeric, self._starts, part.start, values, square, out
                )
                if self._by_blas:
                    x, values = self.numeric[:, part], values.astype(self.numeric.dtype)
                    out[:, self._starts[-1] : -1] += _weighted_sums(values, x, square)
            return out

        return self._with_intercept(self._over_chunks(scatter))

    def _with_intercept(self, sums: Floats) -> Floats:
        sums[:, -1] = sums[:, self.layout.columns[0]].sum(axis=1)  # each row is in one level
        return sums

    def _tiles(self, chunk: slice) -> Iterator[slice]:
        starts = range(chunk.start, chunk.stop, self._tile)
        return (slice(start, min(start + self._tile, chunk.stop)) for start in starts)


def _weighted_sums(values: Floats, x: Floats, square: bool) -> Floats:
    """``values`` (outputs, rows) times each of ``x`` (columns, rows), or its square."""
    if not square:
        return values @ x.T
    return np.hstack([values @ (x[j : j + 16] ** 2).T for j in range(0, len(x), 16)])  # in cache
