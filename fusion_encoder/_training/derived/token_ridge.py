"""A ridge regression of the levels' effects on the tokens of their names."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._groups.names import NameModel
from ..._groups.tokens import HashIndex, name_text, token_batches
from ..._support.types import Floats, Level
from ...solver.refit import conjugate_gradients
from .evidence import LevelStats

_WORD_SCALE = 2.0  # a whole word is more likely to matter than three letters are
_TOLERANCE = 1e-4  # of the first gradient's square; the weights are noisier than that
_DROPPED = 0.02  # of what all tokens say, which the many that say least may take with them
_LARGEST_WEIGHT = 999  # in the file, so weights keep about three digits


class TokenFit(NamedTuple):
    """``slopes`` (outputs, tokens); and the ``effects`` (outputs, levels) that names alone give."""

    offset: Floats
    slopes: Floats
    effects: Floats


@dataclass(frozen=True)
class TokenRidge:
    """``matrix`` (levels, tokens) has those tokens that occur twice or more."""

    matrix: sparse.csr_array
    squares: sparse.csr_array
    scale: Floats
    tokens: list[str]
    width: int

    @classmethod
    def of(cls, levels: list[Level], width: int) -> "TokenRidge":
        texts = [name_text(level, width) for level in levels]
        hashes = np.concatenate([batch.hashes for batch in token_batches(texts)])
        hashes.sort()
        repeated = hashes[1:][hashes[1:] == hashes[:-1]]
        repeated = repeated[np.append(True, repeated[1:] != repeated[:-1])[: len(repeated)]]
        index, tokens, parts = HashIndex(repeated), np.full(len(repeated), "", object), []
        seen = np.zeros(len(repeated), bool)
        for batch in token_batches(texts):
            at, size = index.find(batch.hashes), batch.text.count("^")
            kept = np.flatnonzero(at >= 0)
            fresh = kept[~seen[at[kept]]]
            for i in fresh[np.unique(at[fresh], return_index=True)[1]].tolist():
                tokens[at[i]] = batch.text[batch.start[i] : batch.stop[i]]
            seen[at[fresh]] = True
            names = batch.name[kept].astype(np.int32)
            values = np.bincount(batch.name)[names] ** -0.5
            parts.append(sparse.csr_array((values, (names, at[kept])), (size, len(repeated))))
        scale = np.array([_WORD_SCALE if token[0] == token[-1] == " " else 1.0 for token in tokens])
        matrix = sparse.vstack(parts, "csr")
        matrix.data *= scale[matrix.indices]
        squares = sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
        return cls(matrix, squares, scale, tokens.tolist(), width)

    def fit(self, sums: LevelStats, shrinkage: float, ridge: float) -> TokenFit:
        """``shrinkage`` is that of a level's own part, and ``ridge`` is in mean level weights.

        A level's own part adds to its noise, so even a large one counts as only ``shrinkage``.
        """
        share = shrinkage / (sums.weight + shrinkage)
        weight, total = sums.weight * share, sums.total * share
        offset = total.sum(axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
        matrix, transposed = self.matrix, self.matrix.T
        penalty = ridge * weight[weight > 0].mean()

        def product(slopes: Floats) -> Floats:
            return np.asarray((transposed @ (weight.T * (matrix @ slopes.T))).T + penalty * slopes)

        gradient = (transposed @ (total - weight * offset).T).T
        mass = (self.squares.T @ weight.T).T
        slopes = conjugate_gradients(product, gradient, mass + penalty, 0.0, _TOLERANCE)
        said = (slopes**2 * mass).sum(axis=0)
        order = np.argsort(said)
        slopes[:, order[said[order].cumsum() <= _DROPPED * said.sum()]] = 0
        return TokenFit(offset[:, 0], slopes, offset + (matrix @ slopes.T).T)

    def model(self, fit: TokenFit, shift: Floats) -> NameModel:
        """For serving, with ``shift`` added to every effect."""
        slopes = (fit.slopes * self.scale).T
        step = float(np.abs(slopes).max(initial=0)) / _LARGEST_WEIGHT or 1.0
        weights = np.rint(slopes / step).astype(np.int32)
        kept = sorted(np.flatnonzero(weights.any(axis=1)).tolist(), key=self.tokens.__getitem__)
        tokens = [self.tokens[at] for at in kept]
        return NameModel(tokens, weights[kept], step, fit.offset + shift, self.width)
