"""Warnings for data that can be fitted, but probably not as the user meant."""

from ..._support.warn import warn
from ..data.base import TrainingData
from ..settings import Settings
from .measurements import refuse_measurements
from .splits import warn_of_splits


def warn_of_doubts(data: TrainingData, settings: Settings) -> None:
    """Warn where the type that was inferred for a column or for y looks wrong.

    Only guesses are checked. If the user gave ``cols`` or ``target_type``, that choice stands.
    """
    design = data.design
    if (copies := data.folds.copies) and settings.handle_copies == "warn":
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
    if settings.cols is None:
        for name in design.empty:
            warn(
                f"Column {name!r} has only missing values, so it is taken as numeric and not "
                "encoded. If it is categorical, name it in cols or give it a text dtype."
            )
        refuse_measurements(data)
