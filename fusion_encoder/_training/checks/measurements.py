"""Warn when a column is encoded, but looks like a measurement."""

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
_LEAST_VALUES = 20  # a measurement with fewer loses little as levels


def warn_of_measurements(design: Design, sample: Callable[[], Sample]) -> None:
    for j, term in enumerate(design.columns):
        chosen_before = term.rank is not None or term.earlier
        if not chosen_before and (cause := _measurement(design, j, sample)):
            warn(f"Column {term.factor.name!r} looks like a measurement, but is encoded {cause}")


def _measurement(design: Design, j: int, sample: Callable[[], Sample]) -> str | None:
    """Why a column that looks measured is encoded, and the cure; or None."""
    levels = design.columns[j].factor.levels
    if len(levels) < _LEAST_VALUES:
        return None
    some = [v for v in [*levels[:: len(levels) // 60 + 1], levels[-1]] if v is not None]
    fractions = [value for value in some if _is_fraction(value)]
    if design.roles.guessed:
        cure = "because X has no text or categorical column. Name the ones to encode in cols."
        return cure if len(levels) > 100 and len(fractions) > len(some) / 2 else None
    if sum(map(_is_number, some)) < 0.9 * len(some):
        return None
    unlike = (v for v in levels if not (type(v) is int or (type(v) is str and v.isdecimal())))
    strays = [value for value in unlike if value is not None and not _is_number(value)]
    if len(fractions) <= len(some) / 3 and not (
        0 < len(strays) <= 3 and _has_trend(levels, j, sample())
    ):
        return None
    example = strays[0] if strays else fractions[0]
    return (
        f"because it holds {brief(example)}, which is not of a numeric type. Convert it to numbers "
        "(read_csv has na_values= and decimal=), or name it in cols if it is categorical."
    )


def _is_number(level: Level) -> bool:
    if type(level) is str:
        return _WRITTEN_NUMBER.fullmatch(level.strip()) is not None
    return type(level) in (int, float)


def _is_fraction(level: Level) -> bool:
    if type(level) is str:
        number = _WRITTEN_NUMBER.fullmatch(level.strip())
        # Three parts or more without a decimal comma are an address, a version or a date.
        return bool(
            number and re.fullmatch(r"([ .']\d{3})*,\d+|(,\d{3})*\.\d*[1-9]\d*", number["rest"])
        )
    return type(level) is float and not level.is_integer()


def _has_trend(levels: list[Level], j: int, sample: Sample) -> bool:
    """Whether most of what a column of whole numbers says of y follows their order, unlike ids'."""
    values = np.array([_whole_value(level) for level in levels])
    codes = sample.codes[j]
    known = ~np.isnan(values[codes])
    codes, y = codes[known], sample.y[known]
    if len(y) < 2 * _LEAST_VALUES or not y.std() or not values[codes].std():
        return False
    y, rank = (y - y.mean()) / y.std(), np.argsort(np.argsort(values))[codes]
    trend = len(y) * np.corrcoef(rank, y)[0, 1] ** 2
    counts = np.bincount(codes)
    explained = np.sum(np.bincount(codes, y) ** 2 / np.maximum(counts, 1))
    by_noise = np.count_nonzero(counts) * (1 - trend / len(y))
    return bool(trend > 25 and trend > 0.5 * (explained - by_noise))


def _whole_value(level: Level) -> float:
    try:
        return float(level) if _is_number(level) else np.nan
    except (OverflowError, ValueError):
        return np.nan
