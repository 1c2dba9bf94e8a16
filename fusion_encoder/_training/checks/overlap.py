"""Warn where y looks like a sum over a window of time, which needs ``label_delay``.

The windows of a level's consecutive rows then overlap, so their y are nearly the same. The
variogram, which is the mean squared difference between two rows at some distance in time, rises
from almost zero and is flat beyond the window's length. That of a drifting level keeps rising, and
that of noisy rows starts high.
"""

import numpy as np

from ..._groups.codebook import Codebook
from ..._groups.kinds import Kind
from ..._support.types import Floats, Ints
from ..._support.warn import warn
from ..data.base import TrainingData
from ..thresholds import CHECKED_ROWS, MANY

_NEAR = 0.2  # the most that the variogram may start at, as a share of its plateau
_FLAT = 1.2  # the most that it may rise by from a quarter of a level's rows to half of them


def warn_of_overlap(data: TrainingData, coef: Floats, codebook: Codebook) -> None:
    """Check the residuals under ``coef`` in the columns whose recent effects would carry a leak."""
    timeline, drifting = data.timeline, codebook.sources(Kind.RECENT)
    if not (timeline and drifting) or data.settings.label_delay.length:
        return
    sample = data.sample_originals(CHECKED_ROWS, {timeline.at: data.design.roles.time_side})
    sample = sample.only(np.flatnonzero(np.isfinite(sample.measures[0])))
    times = sample.measures[0]
    period = np.searchsorted(timeline.ends[:-1], times)
    residual = data.expansion(sample, coef)[0][0] / sample.weight
    means = np.bincount(period, residual) / np.maximum(np.bincount(period), 1)
    for term, codes in zip(data.design.columns, sample.codes, strict=False):
        if term.factor.name in drifting and _overlaps(codes, times, residual - means[period]):
            warn(
                f"Within each level of {term.factor.name!r}, y hardly changes from row to row, but "
                "is unrelated after a while. If it covers a window after the row's time, such as "
                "the next 30 days, pass that length as label_delay: recent rows leak it otherwise."
            )
            return


def _overlaps(codes: Ints, times: Floats, y: Floats) -> bool:
    order = np.lexsort((times, codes))
    codes, times, y = codes[order], times[order], y[order]
    rows = np.bincount(codes)[codes]
    variogram = []
    for lag in 1, rows // 4, rows // 2:
        later = np.minimum(np.arange(len(y)) + lag, len(y) - 1)
        pairs = (codes[later] == codes) & (times[later] > times) & (rows >= MANY)
        variogram.append(np.sum((y[later] - y)[pairs] ** 2) / max(pairs.sum(), 1))
    near, middle, far = variogram
    return bool(0 < near < _NEAR * far and far < _FLAT * middle)
