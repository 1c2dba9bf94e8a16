"""Decide whether a y of a few whole numbers is a quantity, such as stars, or names classes.

The *lift* of two values of y is the probability that two rows of one level have those values,
divided by that probability if y were independent of the columns. A level that favours a value of a
quantity favours its neighbours too, so they have a greater lift than distant values. Classes have
no neighbours.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._support.types import Floats, Ints
from .data.base import CHECKED_ROWS, Data
from .data.sample import at_random

_LEAST_ROWS = 30  # a value with fewer rows is too rare for a χ² test
_LEAST_Z = 10.0  # standard errors by which levels must differ, for the lifts to be more than noise
# From distant values to equal ones, the lift rises. For a quantity with a weak effect, neighbours
# have 60% of that rise or more, and for classes they have none.
_LEAST_SHARE_OF_RISE = 0.3


def with_class_labels(data: Data) -> Data:
    """Return the data with a multiclass target, if its numbers behave as class labels."""
    settings, values = data.settings, data.design.target.few_values
    is_open = settings.target_type == "auto" and not (settings.previous or settings.is_exact)
    if not (values and is_open) or any(settings.monotonic.values()):
        return data
    sample = data.sample(at_random, CHECKED_ROWS)
    labels = np.searchsorted(values, sample.y)
    is_common = np.bincount(labels) >= _LEAST_ROWS
    rows = is_common[labels]
    classes = (np.cumsum(is_common) - 1)[labels[rows]]
    if is_common.sum() < 3 or not _are_unordered(sample.codes[:, rows], classes):
        return data
    data = replace(data, settings=replace(settings, target_type="multiclass"))
    data = data.with_roles(data.design.roles)
    reason = "levels favour its numbers in no order"
    design = replace(data.design, target=replace(data.design.target, reason=reason))
    return replace(data, design=design)


def _are_unordered(codes: Ints, classes: Ints) -> bool:
    """Judge by the column in whose levels the ``classes`` differ most clearly."""
    z, lift = max(
        (_lift(each, classes) for each in codes), key=lambda pair: pair[0], default=(0, 0)
    )
    if z < _LEAST_Z:
        return False
    distance = np.abs(np.subtract.outer(range(len(lift)), range(len(lift))))
    same, near = lift[distance == 0].mean(), lift[distance == 1].mean()
    far = lift[distance >= max(2, len(lift) // 2)].mean()
    # Under a strong effect on a quantity, distant values never meet, and neighbours seldom do.
    distant_values_meet = far > max(near / 2, 0.05)
    return bool(distant_values_meet and near - far < _LEAST_SHARE_OF_RISE * (same - far))


def _lift(codes: Ints, classes: Ints) -> tuple[float, Floats]:
    """Return the z-score of a column's χ² statistic against y, and the lifts (classes, classes)."""
    table = sparse.csr_array((np.ones(len(codes)), (codes, classes)))
    rows, share = table.sum(axis=1), table.sum(axis=0) / len(codes)
    # A level counts by its rows, each of which is paired with every other row of that level.
    per_pair = np.where(rows > 1, 1 / np.maximum(rows - 1, 1), 0)
    pairs = (table.T @ sparse.diags_array(per_pair) @ table).toarray() - np.diag(per_pair @ table)
    margin = np.maximum(pairs.sum(axis=0), 1e-300)
    lift = pairs * pairs.sum() / np.maximum(np.outer(margin, margin), 1e-300)
    freedom = max(np.count_nonzero(rows > 1) - 1, 1) * (len(share) - 1)
    excess = pairs.sum() * (share @ np.diag(lift) - 1)
    return float(excess / np.sqrt(2 * freedom)), lift
