"""Find the columns that overlap: a code and its title, or a county and its state.

One column decides another if two rows that agree in the first hardly ever differ in the second.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from ..._groups.codebook import Codebook
from ..data.base import TrainingData
from ..data.sample import SEED

_ROWS = 5000  # the work grows with the square of the number of columns, so the sample is small
_MOST_DIFFERING = 0.1  # relative to any two rows. It is not 0, because titles have typing errors


def with_overlaps(codebook: Codebook, data: TrainingData) -> Codebook:
    """Give each encoded column the names of the others that it decides, or that decide it."""
    names = [term.factor.name for term in data.design.columns]
    codes = data.sample_originals(_ROWS, {}).codes[: len(names)]
    # Neighbours may be alike for any reason, so the rows are shuffled.
    codes = codes.take(np.random.default_rng(SEED).permutation(codes.shape[1]), axis=1)
    by_chance = (codes[:, 1:] != codes[:, :-1]).sum(axis=1) / max(codes.shape[1], 1)
    decides = np.zeros((len(names), len(names)), bool)
    for j, own in enumerate(codes):
        narrow = own.astype(np.min_scalar_type(own.max(initial=0)))  # which NumPy sorts by radix
        in_order = codes.take(np.argsort(narrow, kind="stable"), axis=1)
        differs = in_order[:, 1:] != in_order[:, :-1]
        agree = ~differs[j]
        # By the rule of three, a count of 0 can well have been expected to be 3.
        decides[j] = (differs & agree).sum(axis=1) + 3 < _MOST_DIFFERING * by_chance * agree.sum()
    np.fill_diagonal(decides, False)
    columns = dict(codebook.columns)
    for name, overlaps in zip(names, decides | decides.T, strict=True):
        columns[name] = replace(columns[name], overlaps=list(compress(names, overlaps)))
    return replace(codebook, columns=columns)
