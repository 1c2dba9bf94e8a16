"""Validate y and the sample weights, for a fit or for monitoring.

Both are matched to the rows of X by position, and any index that they have is ignored.
"""

from decimal import Decimal
from typing import Any

import numpy as np
from sklearn.utils.validation import column_or_1d

from .._support.types import Floats, Ints, Level, Values
from .._tables.factorize import from_array
from .matching import distinct_codes


def check_y(y: Any, n_rows: int) -> Values:
    """Return y as an array (rows,), or raise ValueError if a value is missing or unusable."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    y = _one_per_row(y, n_rows)
    if y.dtype.kind == "O":
        codes, labels = distinct_codes(*from_array(y, "y"))
        if any(label is None for label in labels):
            raise ValueError("y has missing values (None or NaN). Drop those rows first.")
        if set(map(type, labels)) & {float, Decimal} and all_numbers(labels):
            y = np.array(labels, dtype=float)[codes]
        else:
            y = np.array(labels, dtype=object)[codes]
    if y.dtype.kind == "f" and not (np.abs(y, dtype=float) < 1e100).all():
        raise ValueError("y has NaN, infinite or huge (over 1e100) values. Drop those rows first.")
    return np.asarray(y)


def known_outcomes(y: Any, n_rows: int) -> tuple[Values, Ints | None]:
    """Return the values of y that are not missing, and their positions unless that is all."""
    y = _one_per_row(y, n_rows)
    is_missing = np.isnan(y) if y.dtype.kind == "f" else np.zeros(n_rows, bool)
    if y.dtype.kind == "O":
        codes, labels = from_array(y, "y")
        is_missing = np.array([label is None for label in labels])[codes]
    return (y[~is_missing], np.flatnonzero(~is_missing)) if is_missing.any() else (y, None)


def _one_per_row(y: Any, n_rows: int) -> Values:
    """Return y as an array (rows,), or raise ValueError if it has another shape or odd type."""
    given = y
    y = np.asarray(y)
    if y.dtype.kind == "U" and isinstance(given, list | tuple):
        y = np.array(given, dtype=object)  # as text, a NaN would become the label "nan"
    if y.dtype.kind in "mM":
        raise ValueError("y holds dates or durations. Convert them to numbers first.")
    if y.dtype.kind == "c":
        raise ValueError("Complex data not supported in y.")
    if y.dtype.names:
        raise ValueError(
            f"y has the fields {y.dtype.names}, as for survival. Pass events / time as y and the "
            "time as sample_weight, with target_type='count'."
        )
    if y.ndim == 2 and y.shape[1] > 1:
        raise ValueError(
            f"y should be a 1d array, but has {y.shape[1]} columns. Fit an encoder for each "
            "target, or pass class labels in place of their indicators."
        )
    y = y if y.ndim == 1 else column_or_1d(y, warn=True)
    if len(y) != n_rows:
        raise ValueError(
            f"X has {n_rows} rows, but y has {len(y)}: inconsistent numbers of samples."
        )
    return np.asarray(y)


def check_weight(sample_weight: Any, n_rows: int) -> Floats:
    """Return the sample weights as a new array (rows,) of finite, non-negative floats.

    None gives every row a weight of 1, and a single number gives every row that weight.
    """
    if sample_weight is None:
        return np.ones(n_rows)
    try:
        weight = np.array(np.asarray(sample_weight), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold numbers: {error}") from None
    if weight.ndim == 0:
        weight = np.full(n_rows, weight)
    if weight.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weight.shape}, but X has {n_rows} rows.")
    if not np.isfinite(weight).all():
        raise ValueError("sample_weight has NaN or infinite values.")
    if (weight < 0).any():
        raise ValueError("sample_weight has negative values.")
    return weight


def all_numbers(labels: list[Level]) -> bool:
    return set(map(type, labels)) <= {bool, int, float, Decimal}
