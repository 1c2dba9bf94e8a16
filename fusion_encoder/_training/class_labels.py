"""Decide whether a y of a few whole numbers is a quantity, such as stars, or names classes.

The *lift* of two values of y is the probability that two rows of one level have those values,
divided by that probability if y were independent of the columns. A level that favours a value of a
quantity favours its neighbours too, so they have a greater lift than distant values. Classes have
no neighbours.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy import sparse

from .._support.types import Floats, Ints
from ..solver.local import MANY_NUMBERS
from .data.base import Data
from .data.sample import at_random
from .thresholds import CHECKED_ROWS, MANY

_LEAST_Z = 10.0  # standard errors by which levels must differ, for the lifts to be more than noise
# From distant values to equal ones, the lift rises. For a quantity with a weak effect, neighbours
# have 60% of that rise or more, and for classes they have none.
_LEAST_SHARE_OF_RISE = 0.3


def with_class_labels(data: Data) -> Data:
    """Return the data with a multiclass target, if its numbers behave as class labels."""
    settings, values = data.settings, data.design.target.few_values
    is_open = settings.target_type == "auto" and not (settings.previous or settings.is_exact)
    if not (values and is_open) or any(settings.monotonic_cst.values()):
        return data
    sample = data.sample(at_random, CHECKED_ROWS)
    labels = np.searchsorted(values, sample.y)
    is_common = np.bincount(labels) >= MANY
    rows = is_common[labels]
    classes = (np.cumsum(is_common) - 1)[labels[rows]]
    numbers = (np.unique(x, return_inverse=True)[1] for x in sample.numeric[:MANY_NUMBERS])
    columns = (codes[rows] for codes in chain(sample.codes, numbers))  # a number may be an id
    if is_common.sum() < 3 or not _are_unordered(columns, classes):
        return data
    data = replace(data, settings=replace(settings, target_type="multiclass"))
    data = data.with_roles(data.design.roles)
    reason = "levels favour its numbers in no order"
    design = replace(data.design, target=replace(data.design.target, reason=reason))
    return replace(data, design=design)


def _are_unordered(columns: Iterable[Ints], classes: Ints) -> bool:
    """Judge by the column in whose levels the ``classes`` differ most clearly."""
    z, lift = max((_lift(codes, classes) for codes in columns), key=lambda pair: pair[0])
    if z < _LEAST_Z:
        return False
    distance = np.abs(np.subtract.outer(range(len(lift)), range(len(lift))))
    pairs = np.outer(*[np.bincount(classes)] * 2)
    kinds = distance == 0, distance == 1, (distance > 1) * distance**2
    same, near, far = (float(np.average(lift, weights=pairs * each)) for each in kinds)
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
    freedom = max(int(np.count_nonzero(rows > 1)) - 1, 1) * (len(share) - 1)
    excess = pairs.sum() * (float(share @ np.diag(lift)) - 1)
    return float(excess / np.sqrt(2 * freedom)), lift
