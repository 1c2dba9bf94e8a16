"""Has y changed: in a group, in a level, or overall?

A level is compared with its own training mean, since that of its group was chosen on y, and mixes
in what other columns do.
"""

from typing import NamedTuple

import numpy as np

from .._groups.codebook import FitRecord
from .._groups.column import ColumnGroups
from .._support.types import Floats, Ints, Level, Name
from .batch import Batch, Sums
from .noise import Noise, unit_variance

_LEAST_ROWS = 5  # of a level, now and in training; with fewer, its variance is a guess
_NOTABLE_SHIFT = 0.05  # of y's standard deviation, for the overall mean
# For rare events that is many times their rate. So a mean that is larger or smaller by this factor
# is notable too. The two limits meet at a rate of about 4%.
_NOTABLE_RATIO = 1.25
_CONSTANT_ROWS = 500  # if even 1% of rows differed, so many would next to never be all alike
_Z95 = 1.96


class Misfit(NamedTuple):
    """A level whose mean has moved from its training mean, by ``z`` standard errors."""

    column: Name
    level: Level
    group: int
    share: float
    mean_now: float
    mean_in_training: float
    z: float


class Interval(NamedTuple):
    """Each group's mean (groups, outputs), and the ends of its 95% interval."""

    mean: Floats
    low: Floats
    high: Floats


class Means(NamedTuple):
    now: Interval
    training: Interval


def _slope(fit: FitRecord, mean: Floats) -> Floats:
    """How fast the mean moves with the effect."""
    if fit.classes:
        return unit_variance(fit, mean)
    return np.ones_like(mean) if fit.target_type == "continuous" else np.maximum(mean, 1e-100)


def group_means(column: ColumnGroups, sums: Sums, noise: Noise) -> Means:
    """NaN where there are no rows, or the mapping is too old to have the training means."""

    def interval(mean: Floats, weight: Floats) -> Interval:
        margin = _Z95 * np.sqrt(noise.variance(mean, weight))
        return Interval(mean, mean - margin, mean + margin)

    before = np.full_like(sums.y, np.nan) if column.group_means is None else column.group_means
    return Means(interval(sums.mean, sums.weight), interval(before, column.group_weights))


def cost(column: ColumnGroups, level: Ints, sums: Sums, batch: Batch, noise: Noise) -> float:
    """Return the share of y's variance that is lost because the column's levels are out of date.

    ``sums`` are by value, and ``level`` has each value's level. A value is expected to have its
    level's training mean, or the overall mean if it is new, after any shift that all values share.
    The square of the error, less what chance gives on either side, is added up over the rows. A
    value's first row is left out, since nothing could be learnt of a value that never recurs.
    """
    level, sums = level[sums.weight > 0], sums.at(sums.weight > 0)
    weight, row = sums.weight, noise.row_weight
    first = np.minimum(weight, row) if noise.fit.summarised else sums.weight_squares / weight
    others = weight - first
    overall, count = column.overall_mean, np.append(column.count, 0)[level]
    if overall is None or np.isnan(noise.dispersion) or others.sum() < row:
        return 0.0
    before = np.where(count[:, None] > 0, np.asarray(column.level_mean)[level], overall)
    change, slope = sums.mean - before, _slope(noise.fit, before)
    change -= (weight @ change) / (weight @ slope) * slope
    variance = noise.variance((noise.mean + overall)[None] / 2, np.array([row])).sum()
    within = (weight @ batch.variances(sums)).sum() / others.sum()
    within = variance if noise.fit.summarised else within
    chance = first / weight + (count > 0) * row / np.maximum(count, row)
    lost = (change**2).sum(axis=1) - within * chance
    return float(max(others @ lost / weight.sum() / variance, 0))


def misfits(
    column: ColumnGroups, sums: Sums, batch: Batch, noise: Noise, n_tests: int
) -> list[Misfit]:
    """Return the levels whose mean of y has changed. The ``sums`` are by level."""
    weight = sums.weight
    smaller = np.minimum(weight, column.count)
    at = np.flatnonzero(smaller >= _LEAST_ROWS * noise.row_weight)
    if column.level_mean is None or not len(at) or np.isnan(noise.dispersion):
        return []
    now, before = sums.mean[at], column.level_mean[at]
    both = 1 / (1 / weight[at] + 1 / column.count[at])
    pooled = (sums.y[at] + before * column.count[at, None]) / (weight + column.count)[at, None]
    # A level that happens to be all zeros must not pass for a precise one, nor must a noisy one.
    variance = np.maximum(noise.variance(pooled, both), noise.variance(noise.mean, both))
    variance = np.maximum(variance, batch.variances(sums.at(at)) * noise.row_weight / both[:, None])
    limit = noise.threshold(smaller[at], n_tests)
    change, error = now - before, np.sqrt(variance)
    z = _beyond_shared_shift(change, error, both, _slope(noise.fit, pooled), limit)
    if _explains_better(change / error, z, limit):
        z = change / error
    output = np.abs(z).argmax(axis=1)
    found = np.flatnonzero(np.abs(z).max(axis=1) > limit)
    return [
        Misfit(
            column.name,
            level,
            int(column.group[at[i]]),
            float(weight[at[i]] / weight.sum()),
            *(float(values[i, output[i]]) for values in (now, before, z)),
        )
        for i, level in zip(found.tolist(), column.factor.levels_at(at[found]), strict=True)
    ]


def _beyond_shared_shift(
    change: Floats, error: Floats, weight: Floats, slope: Floats, limit: Floats
) -> Floats:
    """Each level's change in standard errors, less what all share on the scale of the effects.

    The clearest changes are left out of the shared part in turn, or a large level's would pass
    for an opposite change in all the others.
    """
    while True:
        z = (change - (weight @ change) / (weight @ slope) * slope) / error
        excess = np.abs(z).max(axis=1) / limit * (weight > 0)
        clearest = excess > max(1, excess.max() / 2)
        if not clearest.any() or not weight[~clearest].any():
            return np.asarray(z)
        weight = weight * ~clearest


def _explains_better(plain: Floats, shifted: Floats, limit: Floats) -> bool:
    """Whether the scores without a shared shift blame levels more simply than those with one.

    A level with most rows passes for such a shift. Each change that an account needs, the shift
    too, costs as much as a score at the limit.
    """
    sizes = [np.abs(z).max(axis=1) for z in (plain, shifted)]
    without, with_shift = (np.sum(np.minimum(size, limit) ** 2) for size in sizes)
    both_blame = all((size > limit).any() for size in sizes)
    return bool(both_blame and without <= with_shift + limit.min() ** 2)


def overall_flags(batch: Batch, noise: Noise, column: ColumnGroups) -> list[str]:
    """Say how the batch's mean of y has changed. Any ``column`` gives the training mean."""
    if (before := column.overall_mean) is None:
        return []
    total = column.count.sum()
    if np.isnan(noise.dispersion):
        changed = ~np.isclose(noise.mean, before, 1e-5, 0) & (len(batch.rows) >= _CONSTANT_ROWS)
    else:
        pooled = (noise.mean * batch.total + before * total)[None] / (batch.total + total)
        both, one = np.array([1 / (1 / batch.total + 1 / total)]), np.array([noise.row_weight])
        error, spread = (np.sqrt(noise.variance(pooled, weight)[0]) for weight in (both, one))
        by_chance = noise.threshold(both, len(before)) * error * noise.stretch_at(pooled[0])
        notable = np.minimum(_NOTABLE_SHIFT * spread, _notable_by_ratio(batch, noise.mean, before))
        changed = np.abs(noise.mean - before) > np.maximum(by_chance, notable)
    labels = [f"the share of class {label!r}" for label in noise.fit.classes[-len(before) :]]
    return [
        "{} is {}, and was {}".format(
            labels[k] if labels else "the mean", *told_apart(noise.mean[k], before[k], 4)
        )
        for k in np.flatnonzero(changed)
    ]


def _notable_by_ratio(batch: Batch, now: Floats, before: Floats) -> Floats:
    """Return the change that makes ``_NOTABLE_RATIO``, or infinity where y can be negative."""
    smaller = np.minimum(now, before)
    if batch.codebook.fit.classes:  # the rare events may be the rows of the other classes
        smaller = np.minimum(smaller, 1 - np.maximum(now, before))
    has_ratio = (batch.y.min() >= 0) & (before >= 0)
    return np.where(has_ratio, (_NOTABLE_RATIO - 1) * smaller, np.inf)


def told_apart(first: float, second: float, digits: int) -> tuple[str, str]:
    """With more ``digits``, if it takes those to show a difference."""
    while digits < 15 and f"{first:.{digits}g}" == f"{second:.{digits}g}":
        digits += 1
    return f"{first:.{digits}g}", f"{second:.{digits}g}"
