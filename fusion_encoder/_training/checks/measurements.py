"""Warn when a column is encoded as categorical, but looks like a numeric measurement."""

import re
from collections.abc import Callable

import numpy as np

from ..._support.types import Level
from ..._support.warn import warn
from ..._tables.levels import brief
from ..data.sample import Sample
from ..design.terms import Design

# A number as people and spreadsheets write it: with a comma, thousands, a currency or a unit.
_WRITTEN_NUMBER = re.compile(r"[-+]?[$€£]? ?\d+(?P<rest>(?:[ .,']\d+)*)(?:e[-+]?\d+)? ?[%$€£]?")
_LEAST_VALUES = 20  # a measurement with fewer distinct values loses little by being categorical


def warn_of_measurements(design: Design, sample: Callable[[], Sample]) -> None:
    """Warn of each encoded column that looks numeric, unless it is ordered or in ``previous``.

    ``sample`` returns a sample of the rows, and is called only if a check needs them.
    """
    for j, term in enumerate(design.columns):
        chosen_before = term.rank is not None or term.earlier
        if not chosen_before and (cause := _why_encoded(design, j, sample)):
            warn(f"Column {term.factor.name!r} looks like a measurement, but is encoded {cause}")


def _why_encoded(design: Design, j: int, sample: Callable[[], Sample]) -> str | None:
    """If encoded column ``j`` looks like a measurement, return why it is encoded and the remedy.

    The result completes the sentence of the warning, and is None for any other column. The column
    is judged on about 60 evenly spaced levels. It looks like a measurement in two cases:

    - All columns are encoded because none is categorical, and this one has many levels, most of
      them fractional.
    - Nearly all of its levels read as numbers. In addition, either over a third are fractional, or
      up to three levels are no numbers, such as "?", and y has a trend along the others.
    """
    levels = design.columns[j].factor.levels
    if len(levels) < _LEAST_VALUES:
        return None
    some = [v for v in [*levels[:: len(levels) // 60 + 1], levels[-1]] if v is not None]
    fractions = [value for value in some if _is_fraction(value)]
    if design.roles.guessed:
        cause = "because X has no text or categorical column. Name the ones to encode in cols."
        return cause if len(levels) > 100 and len(fractions) > len(some) / 2 else None
    if sum(map(_is_number, some)) < 0.9 * len(some):
        return None
    # Plain integers are set aside first, which spares most levels the regular expression.
    others = (v for v in levels if not (type(v) is int or (type(v) is str and v.isdecimal())))
    non_numbers = [value for value in others if value is not None and not _is_number(value)]
    if len(fractions) <= len(some) / 3 and not (
        0 < len(non_numbers) <= 3 and _has_trend(levels, j, sample())
    ):
        return None
    example = non_numbers[0] if non_numbers else fractions[0]
    return (
        f"because it holds {brief(example)}, which is not of a numeric type. Convert it to numbers "
        "(read_csv has na_values= and decimal=), or name it in cols if it is categorical."
    )


def _is_number(level: Level) -> bool:
    """Return whether ``level`` is an int, a float, or text such as "$1,200" or "15%"."""
    if type(level) is str:
        return _WRITTEN_NUMBER.fullmatch(level.strip()) is not None
    return type(level) in (int, float)


def _is_fraction(level: Level) -> bool:
    """Return whether ``level`` is a float that is not whole, or text with decimal places."""
    if type(level) is str:
        number = _WRITTEN_NUMBER.fullmatch(level.strip())
        # Three parts or more without a decimal comma are an address, a version or a date.
        return bool(
            number and re.fullmatch(r"([ .']\d{3})*,\d+|(,\d{3})*\.\d*[1-9]\d*", number["rest"])
        )
    return type(level) is float and not level.is_integer()


def _has_trend(levels: list[Level], j: int, sample: Sample) -> bool:
    """Return whether y follows the numeric order of column ``j``'s levels, as it would not for ids.

    The sum of squares of standardised y that a linear trend in the levels' ranks explains is n ·
    r², for n rows and a correlation r. It must exceed 25, which is five standard errors. It must
    also be over half of the sum of squares between levels, less the part of that due to noise.
    """
    values = np.array([_float_or_nan(level) for level in levels])
    codes = sample.codes[j]
    known = ~np.isnan(values[codes])
    codes = codes[known]
    y = sample.y[known]
    if len(y) < 2 * _LEAST_VALUES or not y.std() or not values[codes].std():
        return False
    y = (y - y.mean()) / y.std()
    rank = np.argsort(np.argsort(values))[codes]
    trend = len(y) * np.corrcoef(rank, y)[0, 1] ** 2
    counts = np.bincount(codes)
    explained = np.sum(np.bincount(codes, y) ** 2 / np.maximum(counts, 1))
    by_noise = np.count_nonzero(counts) * (1 - trend / len(y))
    return bool(trend > 25 and trend > 0.5 * (explained - by_noise))


def _float_or_nan(level: Level) -> float:
    try:
        return float(level) if _is_number(level) else np.nan
    except (OverflowError, ValueError):
        return np.nan
