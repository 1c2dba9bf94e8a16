"""Put today's scores on the scale of groups that keep their earlier effects.

Scores and effects have the shape (outputs, levels). ``count`` is each level's weight.
"""

import math
from typing import NamedTuple

import numpy as np

from .._groups.column import ColumnGroups
from .._support.types import Bools, Floats
from ..solver.block import ROUNDING
from .thresholds import ROUNDS

# In median distances from a robust line. That is four standard deviations of normal noise.
_FAR = 6.0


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
    if _ratio_of_spreads(effects, scores, count):
        count = count * _inliers(effects, scores, count)
    stretch = _ratio_of_spreads(effects, scores, count) or 1.0
    return Alignment(stretch, _mean(effects - stretch * scores, count))


def _mean(values: Floats, count: Floats) -> Floats:
    """Return the weighted mean over the levels, with the shape (outputs, 1)."""
    return (values @ count / (count.sum() or 1))[:, None]


def _covariance(first: Floats, second: Floats, count: Floats) -> float:
    """Return the weighted sum of products about the means, added up over the outputs."""
    products = (first - _mean(first, count)) * (second - _mean(second, count))
    return float(products.sum(axis=0) @ count)


def _ratio_of_spreads(effects: Floats, scores: Floats, count: Floats) -> float | None:
    """Return the standard deviation of the effects over that of the scores, if both vary."""
    counted = effects[:, count > 0]
    if (counted == counted[:, :1]).all():  # the rounding of their mean could pass for a variance
        return None
    spreads = [math.sqrt(_covariance(each, each, count)) for each in (effects, scores)]
    return spreads[0] / spreads[1] if min(spreads) > ROUNDING * max(spreads) else None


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
