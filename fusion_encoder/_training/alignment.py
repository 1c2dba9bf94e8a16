"""Put today's scores on the scale of groups that keep their earlier effects.

Scores and effects have the shape (outputs, levels). ``count`` is each level's weight.
"""

from typing import NamedTuple

import numpy as np

from .._groups.column import ColumnGroups
from .._groups.names import nearest_group
from .._support.types import Bools, Floats
from ..solver.block import ROUNDING
from .thresholds import ROUNDS

_FAR = (
    6.0  # median distances from a robust line, or four standard deviations if the noise is normal
)


class Alignment(NamedTuple):
    """The straight line from scores to effects. ``shift`` has the shape (outputs, 1)."""

    stretch: float = 1.0
    shift: Floats = np.zeros((1, 1))

    def __call__(self, scores: Floats) -> Floats:
        return self.stretch * scores + self.shift


def alignment(column: ColumnGroups, scores: Floats, count: Floats) -> Alignment:
    """Return the line that maps ``scores`` onto the groups' effects.

    Pinned levels and outliers are left out, or a few changed levels would move all the others.
    """
    effects = column.effect[column.group].T
    count = count * ~column.pins
    stretch = 1.0
    if _both_vary(effects, scores, count):
        count = count * _inliers(effects, scores, count)
        stretch = _stretch(column, scores, count)
    return Alignment(stretch, _mean(effects - stretch * scores, count))


def _mean(values: Floats, count: Floats) -> Floats:
    """Return the weighted mean over the levels, with the shape (outputs, 1)."""
    return (values @ count / (count.sum() or 1))[:, None]


def _covariance(first: Floats, second: Floats, count: Floats) -> float:
    """Return the weighted sum of products about the means, added up over the outputs."""
    products = (first - _mean(first, count)) * (second - _mean(second, count))
    return float(products.sum(axis=0) @ count)


def _both_vary(effects: Floats, scores: Floats, count: Floats) -> bool:
    counted = effects[:, count > 0]
    if (counted == counted[:, :1]).all():  # the rounding of their mean could pass for a variance
        return False
    variances = _covariance(effects, effects, count), _covariance(scores, scores, count)
    return min(variances) > ROUNDING**2 * max(variances)


def _inliers(effects: Floats, scores: Floats, count: Floats) -> Bools:
    """Mark the levels near the least-absolute-deviations line of ``scores`` on ``effects``."""
    rounding = 1e-6 * np.sqrt(_covariance(scores, scores, count) / count.sum())
    weight = count
    for _ in range(2 * ROUNDS):
        slope = _covariance(effects, scores, weight) / _covariance(effects, effects, weight)
        residual = scores - slope * effects
        distance = np.maximum(np.linalg.norm(residual - _mean(residual, weight), axis=0), rounding)
        weight = count / distance
    # The inliers must determine both the slope and the shift. So the typical distance is the larger
    # of two medians: one weighted by leverage, and one by count.
    leverage = count * ((effects - _mean(effects, count)) ** 2).sum(axis=0)
    typical = max(
        np.quantile(distance, 0.5, weights=each, method="inverted_cdf")
        for each in (leverage, count)
    )
    return np.asarray(distance <= _FAR * typical)


def _stretch(column: ColumnGroups, scores: Floats, count: Floats) -> float:
    """Return the factor that maps the scores onto the effects.

    It starts as the ratio of their standard deviations. Each round then assigns the levels to
    their nearest groups, and takes the inverse slope of the scores on those groups' effects.
    """
    effects = column.effect[column.group].T
    scores = scores - _mean(scores, count)
    if not _both_vary(effects, scores, count):
        return 1.0
    centres = column.effect - _mean(effects, count).T
    stretch = np.sqrt(_covariance(effects, effects, count) / _covariance(scores, scores, count))
    for _ in range(ROUNDS):
        effects = centres[nearest_group(stretch * scores.T, centres)].T
        if _both_vary(effects, scores, count):
            stretch = _covariance(effects, effects, count) / _covariance(effects, scores, count)
    return float(stretch)
