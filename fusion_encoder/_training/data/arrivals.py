"""Find the blocks of time in which a column arrives: is first filled, or gets new names.

A level is unknown in the block in which it first occurs, as it would have been in serving. Where
new levels keep coming, the next model thus learns to do without them. But if a column's levels all
arrive at once, it would never be trained on the codes that are served from then on. So the new
levels of such a block are encoded from its other rows, as all levels of the first block are.
"""

from dataclasses import replace

import numpy as np

from ..._support.types import Ints
from ..thresholds import CHECKED_ROWS
from .base import Data
from .sample import at_random

_UNUSUAL = 0.25  # by so much must the share of new rows exceed the column's usual share


def with_arrivals(data: Data) -> Data:
    """Return the data with a fold for each hand of every block in which a column arrives."""
    folds = data.folds
    if not folds.follow_time or folds.delayed:  # with a delay, no block may train on itself
        return data
    sample = data.sample(at_random, CHECKED_ROWS)
    arrivals = {
        term.factor.name: blocks
        for term, codes in zip(data.design.columns, sample.codes, strict=False)
        if term.rank is None and (blocks := _arrivals(codes, sample.places.block, folds.n_blocks))
    }
    return replace(data, folds=replace(folds, arrivals=arrivals))


def _arrivals(codes: Ints, block: Ints, n_blocks: int) -> list[int]:
    """Return the blocks in which unusually many of a column's rows have a new level.

    The first block's commonest level is left out, since it may stand for "not filled in yet".
    """
    filled = codes != np.bincount(codes[block == 0], minlength=1).argmax()
    first = np.full(codes.max(initial=0) + 1, n_blocks, block.dtype)
    np.minimum.at(first, codes, block)
    rows = np.bincount(block[filled], minlength=n_blocks)
    new = np.bincount(block[filled & (first[codes] == block)], minlength=n_blocks)
    share = new / np.maximum(rows, 1)
    blocks = np.flatnonzero(rows[1:]) + 1

    def usual(b: int) -> float:
        """Ever fewer levels are new as rows add up, so only the two nearest blocks compare."""
        others = blocks[blocks != b]
        return float(share[others[np.argsort(abs(others - b), kind="stable")[:2]]].max(initial=0))

    return [b for b in blocks.tolist() if share[b] > usual(b) + _UNUSUAL]
