"""What a level's name says of its effect, even if training never saw it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.types import Floats, Ints, Level
from .tokens import HashIndex, hashes_of, name_text, token_batches, tokens_of


@dataclass(frozen=True, eq=False)
class NameModel:
    """A name's effect is ``offset + step · Σ its tokens' weights / √(its number of tokens)``.

    The ``weights`` (tokens, outputs) are whole numbers, so that their sum is the same in any order.
    ``width`` is the number of digits in the column's codes, or 0.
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
        """The weights (outputs, tokens), and a last zero for any other token."""
        return np.vstack([self.weights, np.zeros(len(self.offset))]).T.copy()

    def effects(self, levels: Sequence[Level]) -> Floats:
        """(levels, outputs)"""
        texts = [name_text(level, self.width) for level in levels]
        out, done = np.empty((len(texts), len(self.offset))), 0
        for batch in token_batches(texts):
            rows, size = self._index.find(batch.hashes), batch.text.count("^")
            sums = [np.bincount(batch.name, w.take(rows), size) for w in self._by_output]
            counts = np.maximum(np.bincount(batch.name, minlength=size), 1)
            out[done : done + size] = self._scaled(np.transpose(sums), counts[:, None])
            done += size
        return out

    def effect(self, level: Level) -> Floats:
        """What ``effects`` gives for one level, without its fixed cost."""
        tokens = tokens_of(name_text(level, self.width))
        return self._scaled(self.total(tokens), max(len(tokens), 1))

    def total(self, tokens: Sequence[str]) -> Floats:
        rows = [self._row.get(token, -1) for token in tokens]
        return self._by_output.take(rows, axis=1).sum(axis=1) if rows else 0 * self.offset

    def _scaled(self, sums: Floats, counts: Ints | int) -> Floats:
        return self.offset + self.step * sums / np.sqrt(counts)


def nearest_group(effects: Floats, centres: Floats) -> Ints:
    """For each row of ``effects``, the nearest row of ``centres``; of equals, the first."""
    if centres.shape[1] == 1 and (centres[1:] > centres[:-1]).all():
        return np.searchsorted((centres[1:, 0] + centres[:-1, 0]) / 2, effects[:, 0])
    distances = [((effects - centre) ** 2).sum(axis=1) for centre in centres]
    return np.asarray(np.argmin(distances, axis=0))
