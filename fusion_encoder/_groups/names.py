"""Predict a level's effect from its name, which also works for levels that training never saw."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.types import Floats, Ints, Level
from .tokens import HashIndex, hashes_of, name_text, token_batches, tokens_of


@dataclass(frozen=True, eq=False)
class NameModel:
    """A linear model of a level's effect on the tokens of its name, which ``tokens.py`` defines.

    The predicted effect of a name is

        offset + step · Σ (weights of its tokens) / √(its number of tokens).

    A token that the model does not list has a weight of 0, but counts in the denominator.

    Attributes
    ----------
    tokens
        The tokens that have weights.
    weights : array of shape (tokens, outputs)
        The coefficients, in units of ``step``. They are whole numbers, so their sum is exactly the
        same in any order.
    step
        The effect of one unit of weight.
    offset : array of shape (outputs,)
        The intercept.
    width
        If the levels are numeric codes, such as ZIP codes, the number of digits to which they are
        padded with zeros. Otherwise 0.
    """

    tokens: list[str]
    weights: Ints
    step: float
    offset: Floats
    width: int

    @cached_property
    def _index(self) -> HashIndex:
        return HashIndex(hashes_of(self.tokens))

    @cached_property
    def _row(self) -> dict[str, int]:
        return {token: row for row, token in enumerate(self.tokens)}

    @cached_property
    def _by_output(self) -> Floats:
        """Return the weights as (outputs, tokens + 1), with a last 0 for any unlisted token."""
        return np.vstack([self.weights, np.zeros(len(self.offset))]).T.copy()

    def effects(self, levels: Sequence[Level]) -> Floats:
        """Return the predicted effect of each level's name, of shape (levels, outputs)."""
        texts = [name_text(level, self.width) for level in levels]
        out = np.empty((len(texts), len(self.offset)))
        done = 0
        for batch in token_batches(texts):
            rows = self._index.find(batch.hashes)
            size = batch.text.count("^")  # the number of names, since each starts with this mark
            sums = [np.bincount(batch.name, w.take(rows), size) for w in self._by_output]
            counts = np.maximum(np.bincount(batch.name, minlength=size), 1)
            out[done : done + size] = self._scaled(np.transpose(sums), counts[:, None])
            done += size
        return out

    def effect(self, level: Level) -> Floats:
        """Return one level's predicted effect (outputs,), without the overhead of ``effects``."""
        tokens = tokens_of(name_text(level, self.width))
        return self._scaled(self.total(tokens), max(len(tokens), 1))

    def total(self, tokens: Sequence[str]) -> Floats:
        """Return the sum of the weights of ``tokens``, of shape (outputs,)."""
        rows = [self._row.get(token, -1) for token in tokens]
        return self._by_output.take(rows, axis=1).sum(axis=1) if rows else 0 * self.offset

    def _scaled(self, sums: Floats, counts: Ints | int) -> Floats:
        """Apply the model's formula to the names' sums of weights and their numbers of tokens."""
        return self.offset + self.step * sums / np.sqrt(counts)


def nearest_group(effects: Floats, centres: Floats) -> Ints:
    """Return the index of the nearest centre to each effect, by Euclidean distance.

    ``effects`` has the shape (levels, outputs) and ``centres`` (groups, outputs). A tie goes to the
    lowest index.
    """
    if centres.shape[1] == 1 and (centres[1:] > centres[:-1]).all():
        return np.searchsorted((centres[1:, 0] + centres[:-1, 0]) / 2, effects[:, 0])
    distances = [((effects - centre) ** 2).sum(axis=1) for centre in centres]
    return np.asarray(np.argmin(distances, axis=0))
