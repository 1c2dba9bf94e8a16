"""How well known groups were recovered."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.metrics.cluster import contingency_matrix

__all__ = ["purity"]


def purity(true_effects: Sequence[Any], found: Sequence[Any]) -> float:
    """The ClusterLearn paper's purity: the share of levels in their group's true majority.

    Columns whose true effects are all zero are left out, and if none is left the purity is 1. A
    group per level also scores 1, so report the number of groups beside it.

    Parameters
    ----------
    true_effects : sequence of array-like
        For each column, a value per level. A flat sequence is one column.
    found : sequence of array-like
        Effects or group codes, in the same shape.

    Returns
    -------
    float

    Examples
    --------
    >>> purity([1, 1, 0, 0], [5, 5, 5, 7])
    0.75
    """
    if len(true_effects) != len(found):
        raise ValueError(f"true_effects has length {len(true_effects)}, but found {len(found)}.")
    if all(np.ndim(value) == 0 for value in true_effects):
        true_effects, found = [true_effects], [found]
    pure = total = 0
    for j, (truth, groups) in enumerate(zip(true_effects, found, strict=True)):
        if np.shape(truth) != np.shape(groups):
            raise ValueError(f"Column {j} has shapes {np.shape(truth)} and {np.shape(groups)}.")
        if np.any(truth):
            labels = (np.unique(values, return_inverse=True)[1] for values in (truth, groups))
            pure += contingency_matrix(*labels, sparse=True).max(axis=0).sum()
            total += len(truth)
    return float(pure / total) if total else 1.0
