"""Warn where the user's own splits leak y."""

import numpy as np

from ..._support.warn import warn
from ..data.base import TrainingData
from ..data.given_folds import GivenFolds

_STRAY_ROWS = 0.01  # the share of a split's training rows that may be out of order


def warn_of_splits(data: TrainingData) -> None:
    folds = data.folds
    if not isinstance(folds, GivenFolds):
        return
    (unit,) = data.ask_places(lambda table, rows, places: places.unit)
    if folds.copies and any(np.intersect1d(unit[a], unit[b]).any() for a, b in folds.splits):
        warn(
            "X has copies of rows, as after oversampling, and cv puts them on both sides of a "
            "split, which leaks y. Pass a number of folds as cv, or resample after encoding."
        )
    if data.timeline:
        period = data.timeline.row_periods(data.table)
        sides = [(period[a], period[b]) for a, b in folds.splits if len(a) and len(b)]
        if any(np.mean(train > np.median(test)) > _STRAY_ROWS for train, test in sides):
            warn(
                f"cv has a split that trains on later times in {data.design.roles.time_name!r} "
                "than it tests, so the training codes know what served ones cannot. "
                "TimeSeriesSplit goes by position: sort X by time, or pass a number as cv."
            )
