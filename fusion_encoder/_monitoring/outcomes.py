"""Has y changed: in a group, in a level, or overall?

A level is compared with its own training mean, since that of its group was chosen on y, and mixes
in what other columns do.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._groups.codebook import FitRecord
from .._groups.column import ColumnGroups
from .._support.types import Floats, Level, Name
from .batch import Batch
from .shares import FALSE_ALARM

_LEAST_ROWS = 5  # of a level, now and in training; with fewer, its variance is a guess
_NOTABLE_SHIFT = 0.05  # of y's standard deviation, for the overall mean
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


@dataclass(frozen=True)
class Means:
    """Each group's means (groups, outputs), and half the widths of their 95% intervals."""

    now: Floats
    now_margin: Floats
    training: Floats
    training_margin: Floats


@dataclass(frozen=True)
class Noise:
    """A mean over the weight W has the variance ``dispersion · variance_of(mean) / W``.

    ``skew`` and ``kurtosis`` say how far from normal that is for one row.
    """

    fit: FitRecord
    mean: Floats
    dispersion: float
    skew: float
    kurtosis: float
    row_weight: float

    @classmethod
    def of(cls, fit: FitRecord, batch: Batch) -> "Noise":
        assert batch.y is not None
        if batch.n_outputs > 1:
            mean = np.bincount(batch.y.astype(np.intp), batch.weight, batch.n_outputs) / batch.total
            return cls(fit, mean, batch.row_weight, 0, 0, batch.row_weight)
        mean = np.array([np.average(batch.y, weights=batch.weight)])
        residual = (batch.y - mean) * (1 if batch.weight is None else batch.weight)
        spread = float(np.sqrt(residual @ residual / len(residual))) or 1.0
        standard = residual / spread
        squares = standard * standard
        dispersion = spread**2 * len(residual) / batch.total / float(_variance(fit, mean)[0])
        skew = abs(float(squares @ standard)) / len(squares)
        kurtosis = float(squares @ squares) / len(squares)
        return cls(fit, mean, dispersion, skew, max(kurtosis - 3, 0), batch.row_weight)

    def variance(self, mean: Floats, weight: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.dispersion * _variance(self.fit, mean) / weight[:, None]

    def threshold(self, weight: Floats, n_tests: int) -> Floats:
        """For z, with Cornish and Fisher's allowance for few rows of a skewed y."""
        z, rows = -ndtri(FALSE_ALARM / 2 / n_tests), weight / self.row_weight
        skewed = self.skew / 6 / np.sqrt(rows) * (z**2 - 1)
        return np.asarray(z + skewed + self.kurtosis / 24 / rows * (z**3 - 3 * z))


def _variance(fit: FitRecord, mean: Floats) -> Floats:
    if fit.classes:
        return np.maximum(mean * (1 - mean), 1e-12)
    power = {"continuous": 0, "count": 1}.get(fit.target_type, fit.tweedie_power or 2)
    return np.asarray(np.maximum(mean, 1e-100) ** power)


def _slope(fit: FitRecord, mean: Floats) -> Floats:
    """How fast the mean moves with the effect."""
    if fit.classes:
        return _variance(fit, mean)
    return np.ones_like(mean) if fit.target_type == "continuous" else np.maximum(mean, 1e-100)


def group_means(column: ColumnGroups, weight: Floats, sums: Floats, noise: Noise) -> Means:
    """NaN where there are no rows, or the mapping is too old to have the training means."""
    now = sums / np.where(weight > 0, weight, np.nan)[:, None]
    before = np.full_like(now, np.nan) if column.group_means is None else column.group_means
    margins = (
        _Z95 * np.sqrt(noise.variance(*side))
        for side in ((now, weight), (before, column.group_weights))
    )
    return Means(now, next(margins), before, next(margins))


def misfits(
    column: ColumnGroups, weight: Floats, sums: Floats, squares: Floats, noise: Noise, n_tests: int
) -> list[Misfit]:
    """``weight``, and the ``sums`` and ``squares`` of y, are by level."""
    smaller = np.minimum(weight, column.count)
    at = np.flatnonzero(smaller >= _LEAST_ROWS * noise.row_weight)
    if column.level_mean is None or not len(at):
        return []
    now, before = sums[at] / weight[at, None], column.level_mean[at]
    both = 1 / (1 / weight[at] + 1 / column.count[at])
    pooled = (sums[at] + before * column.count[at, None]) / (weight + column.count)[at, None]
    # A level that happens to be all zeros must not pass for a precise one, nor must a noisy one.
    variance = np.maximum(
        noise.variance(pooled, both), noise.variance(np.tile(noise.mean, (len(at), 1)), both)
    )
    own = squares[at] / weight[at, None] - now**2
    variance = np.maximum(variance, own * noise.row_weight / both[:, None])
    # A shift that all levels share, on the scale of the effects, is no single one's fault.
    slope = _slope(noise.fit, pooled)
    shared = (both @ (now - before)) / (both @ slope) * slope
    z = (now - before - shared) / np.sqrt(variance)
    output, rows = np.abs(z).argmax(axis=1), np.arange(len(at))
    found = np.flatnonzero(np.abs(z[rows, output]) > noise.threshold(smaller[at], n_tests))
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


def overall_flags(column: ColumnGroups, batch: Batch, noise: Noise) -> list[str]:
    """Any column gives the training mean."""
    if column.level_mean is None:
        return []
    total = column.count.sum()
    before = column.count @ column.level_mean / total
    both = np.array([1 / (1 / batch.total + 1 / total)])
    error, spread = (
        np.sqrt(noise.variance(noise.mean[None], weight)[0])
        for weight in (both, np.array([noise.row_weight]))
    )
    limit = np.maximum(noise.threshold(both, len(before)) * error, _NOTABLE_SHIFT * spread)
    labels = [f"the share of {label!r}" for label in noise.fit.classes[-len(before) :]]
    return [
        f"{labels[k] if labels else 'the mean'} is {noise.mean[k]:.4g}, and was {before[k]:.4g}"
        for k in np.flatnonzero(np.abs(noise.mean - before) > limit)
    ]
