"""A ridge regression of the levels' effects on the tokens of their names."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._groups.names import NameModel
from ..._groups.tokens import HashIndex, name_text, token_batches
from ..._support.types import Floats, Level
from ...solver.level_stats import LevelStats
from ...solver.refit import conjugate_gradients
from ..thresholds import ROUGH

_WORD_SCALE = 2.0  # the prior standard deviation of a whole word, relative to three letters
_DROPPED = 0.02  # the share of all tokens' importance that may be dropped, to keep the file small
_LARGEST_WEIGHT = 999  # weights are saved as whole numbers up to this, so with about three digits


class TokenFit(NamedTuple):
    """A fitted regression on tokens.

    It has the intercept ``offset`` (outputs,), the ``slopes`` (outputs, tokens), and the
    ``effects`` (outputs, levels) that it predicts from the names alone.
    """

    offset: Floats
    slopes: Floats
    effects: Floats


@dataclass(frozen=True)
class TokenRidge:
    """The design matrix of the regression. It depends on the names alone, so all folds share it.

    Attributes
    ----------
    matrix
        Of shape (levels, tokens): the token's ``scale`` over the square root of the name's number
        of tokens, for each time that it occurs in the name.
    squares
        The squares of those entries.
    tokens
        The tokens that occur at least twice. A token that occurs once is just its level.
    width
        The number of digits to which numeric codes were padded, or 0.
    """

    matrix: sparse.csr_array
    squares: sparse.csr_array
    scale: Floats
    tokens: list[str]
    width: int

    @classmethod
    def of(cls, levels: list[Level], width: int) -> "TokenRidge":
        """Read the names twice, to find the repeated tokens and then to build the matrix."""
        texts = [name_text(level, width) for level in levels]
        hashes = np.concatenate([batch.hashes for batch in token_batches(texts)])
        hashes.sort()
        repeated = hashes[1:][hashes[1:] == hashes[:-1]]
        repeated = repeated[np.append(True, repeated[1:] != repeated[:-1])[: len(repeated)]]

        index = HashIndex(repeated)
        tokens = np.full(len(repeated), "", object)
        seen = np.zeros(len(repeated), bool)
        parts = []
        for batch in token_batches(texts):
            at = index.find(batch.hashes)
            kept = np.flatnonzero(at >= 0)
            fresh = kept[~seen[at[kept]]]
            for i in fresh[np.unique(at[fresh], return_index=True)[1]].tolist():
                tokens[at[i]] = batch.text[batch.start[i] : batch.stop[i]]
            seen[at[fresh]] = True
            names = batch.name[kept].astype(np.int32)
            values = np.bincount(batch.name)[names] ** -0.5
            shape = batch.text.count("^"), len(repeated)
            parts.append(sparse.csr_array((values, (names, at[kept])), shape))
        scale = np.array([_WORD_SCALE if token[0] == token[-1] == " " else 1.0 for token in tokens])
        matrix = sparse.vstack(parts, "csr")
        matrix.data *= scale[matrix.indices]
        squares = sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
        return cls(matrix, squares, scale, tokens.tolist(), width)

    def fit(self, stats: LevelStats, shrinkage: float, ridge: float) -> TokenFit:
        """Regress the levels' raw effects on their tokens, by generalised least squares.

        A level deviates from what its name says, with a variance of 1 / ``shrinkage`` noise units.
        So a level with the Hessian H has the weight H · shrinkage / (H + shrinkage), however many
        rows it has. ``ridge`` is the penalty on the slopes, as a multiple of the mean such weight.
        """
        share = shrinkage / (stats.hessian + shrinkage)
        weight = stats.hessian * share
        score = stats.score * share
        if not weight.any():
            return TokenFit(score[:, 0], np.zeros((len(score), len(self.tokens))), score)
        offset = score.sum(axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
        matrix = self.matrix
        transposed = matrix.T
        penalty = ridge * weight[weight > 0].mean()

        def product(slopes: Floats) -> Floats:
            return np.asarray((transposed @ (weight.T * (matrix @ slopes.T))).T + penalty * slopes)

        gradient = (transposed @ (score - weight * offset).T).T
        diagonal = (self.squares.T @ weight.T).T
        slopes = conjugate_gradients(product, gradient, diagonal + penalty, 0.0, ROUGH)
        importance = (slopes**2 * diagonal).sum(axis=0)
        order = np.argsort(importance)
        slopes[:, order[importance[order].cumsum() <= _DROPPED * importance.sum()]] = 0
        return TokenFit(offset[:, 0], slopes, offset + (matrix @ slopes.T).T)

    def model(self, fit: TokenFit, shift: Floats) -> NameModel:
        """Return the fit in the form that is saved and served, with ``shift`` added to it."""
        slopes = (fit.slopes * self.scale).T
        step = float(np.abs(slopes).max(initial=0)) / _LARGEST_WEIGHT or 1.0
        weights = np.rint(slopes / step).astype(np.int32)
        kept = sorted(np.flatnonzero(weights.any(axis=1)).tolist(), key=self.tokens.__getitem__)
        tokens = [self.tokens[at] for at in kept]
        return NameModel(tokens, weights[kept], step, fit.offset + shift, self.width)
