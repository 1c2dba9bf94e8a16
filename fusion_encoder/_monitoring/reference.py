"""Choose the training rows with which a batch is compared: all of them, or the newest.

Where a column drifted during training, today's rows differ from the whole of training even if
nothing has changed since. A retraining would not clear such a flag. So a mapping with ``time``
keeps the sums of its last block of rows, and they take the place of all rows wherever the two
differ beyond chance. Elsewhere all rows remain the reference, as they show smaller changes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._support.types import Floats
from .noise import Noise
from .shares import FALSE_ALARM, Shares


class ShareReference(NamedTuple):
    """A ``column`` with the counts to compare with. ``Shares`` takes the other fields."""

    column: ColumnGroups
    new: Floats | None = None
    usual_psi: float = 0.0


def share_reference(column: ColumnGroups, row_weight: float) -> ShareReference:
    """Return the rows with which the shares of a column's groups are compared.

    If those are the newest, they also show how many unknown levels to expect, and how far the
    shares usually move: as far as from all training rows to them.
    """
    if column.newest is None:
        return ShareReference(column)
    weight = column.newest.weight
    earlier = column.count - weight
    is_new = earlier <= 1e-9 * column.count
    group = np.where(is_new, column.fallback, column.group)
    served = np.bincount(group, weight, column.n_groups).astype(float)
    unknown = weight[is_new].sum() / weight.sum()
    missing = weight[0] / weight.sum() if column.levels[0] is None else 0.0
    newest = Shares.of(column, served, unknown, missing, row_weight)
    if not newest.differ():
        return ShareReference(column)
    return ShareReference(replace(column, count=weight), weight * is_new, newest.adjusted_psi)


def outcome_reference(column: ColumnGroups, noise: Noise) -> ColumnGroups:
    """Return the column with the counts and means of y with which its levels are compared."""
    if column.newest is None or column.level_mean is None:
        return column
    weight, mean = column.newest
    at = np.flatnonzero((weight > 0) & (column.count - weight > 1e-9 * column.count))
    if _differ(mean[at], weight[at], column.level_mean[at], column.count[at], noise):
        return replace(column, count=weight, level_mean=mean)
    return column


def newest_if_y_drifted(codebook: Codebook, noise: Noise) -> ColumnGroups | None:
    """Return any column with only its newest rows, if their mean of y differs from the rest's."""
    for column in codebook.encoded.values():
        if column.newest is not None and column.overall_mean is not None:
            weight, mean = column.newest
            part = (weight @ mean / weight.sum())[None], weight.sum(keepdims=True)
            if _differ(*part, column.overall_mean[None], column.count.sum(keepdims=True), noise):
                return replace(column, count=weight, level_mean=mean)
    return None


def _differ(part: Floats, part_weight: Floats, whole: Floats, weight: Floats, noise: Noise) -> bool:
    """Whether the means of a ``part`` of some levels' rows differ from those of all their rows.

    This is a chi-square test. The means have the shape (levels, outputs).
    """
    with np.errstate(divide="ignore"):
        effective_weight = 1 / (1 / part_weight - 1 / weight)
    variance = noise.variance(whole, effective_weight)
    squares = np.divide((part - whole) ** 2, variance, out=np.zeros_like(part), where=variance > 0)
    return bool(squares.size and squares.sum() > chdtri(squares.size, FALSE_ALARM))
