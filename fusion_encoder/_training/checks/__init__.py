"""Warnings for data that can be fitted, but probably not as the user meant."""

import numpy as np

from ..._support.warn import warn
from ..._tables.levels import EXACT_BELOW
from ..data.base import TrainingData
from .measurements import refuse_measurements
from .splits import warn_of_splits


def warn_of_doubts(data: TrainingData) -> None:
    """Warn of copies of rows and of splits that leak, and refuse a measurement that is text."""
    design = data.design
    if (copies := data.folds.copies) and data.settings.handle_copies == "warn":
        how = "y included, as after oversampling"
        if copies.spared is not None:
            name = design.columns[copies.spared].factor.name
            how = f"but for {name!r} and with nearly the same y, as the lines of an order do"
        warn(
            f"About {copies.share:.0%} of the rows copy another, {how}. "
            "Copies share a fold and count once, so that they leak nothing; "
            "handle_copies='group' does that without this warning. If the same rows will "
            "recur in serving, handle_copies='ignore' is more accurate."
        )
    warn_of_splits(data)
    for at, term in zip(design.roles.encoded, design.columns, strict=True):
        levels = term.factor.levels if term.rank is None and data.table.may_hold_floats(at) else []
        precision = data.table.precision(at, levels)
        if any(type(v) is float and EXACT_BELOW[precision] < abs(v) < np.inf for v in levels):
            warn(
                f"Column {term.factor.name!r} has ids that are too long for {precision.__name__}, "
                "so neighbouring ones may have merged. Read it as text or integers."
            )
    if data.settings.cols is None:
        refuse_measurements(data)
