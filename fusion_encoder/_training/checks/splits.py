"""Warn where the user's own splits leak y."""

import numpy as np

from ..._support.warn import warn
from ..data.base import TrainingData
from ..data.given_folds import GivenFolds


def warn_of_splits(data: TrainingData) -> None:
    folds = data.folds
    if not isinstance(folds, GivenFolds) or not folds.copies:
        return
    (unit,) = data.ask_places(lambda table, rows, places: places.unit)
    if any(np.intersect1d(unit[train], unit[test]).any() for train, test in folds.splits):
        warn(
            "X has copies of rows, as after oversampling, and cv puts them on both sides of a "
            "split, which leaks y. Pass a number of folds as cv, or resample after encoding."
        )
