"""Warn where the user's own splits leak y."""

import numpy as np

from ..._support.warn import warn
from ..data.base import TrainingData
from ..data.given_folds import GivenFolds
from ..thresholds import RARELY


def warn_of_splits(data: TrainingData) -> None:
    folds = data.folds
    if not isinstance(folds, GivenFolds):
        return
    (unit,) = data.ask_places(lambda table, rows, places: places.unit)
    fault = ""
    if folds.copies and any(np.intersect1d(unit[a], unit[b]).any() for a, b in folds.splits):
        fault = "puts copies of rows, as from oversampling, on both sides of a split"
    if data.timeline:
        period = data.timeline.row_periods(data.table)
        sides = [(period[a], period[b]) for a, b in folds.splits if len(a) and len(b)]
        if any(np.mean(train > np.median(test)) > RARELY for train, test in sides):
            fault = f"trains on later times in {data.design.roles.time_name!r} than it tests"
    if fault:
        warn(
            f"cv {fault}, so the training codes know what served ones cannot. Pass a number of "
            "folds as cv, or sort X by time for a TimeSeriesSplit."
        )
