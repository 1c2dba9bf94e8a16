"""Warnings for data that can be fitted, but probably not as the user meant."""

import re
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._support.types import Array, Level, Name
from ..._support.warn import warn
from ..._tables.levels import brief
from ..data.sample import Sample
from ..design.terms import Design
from ..settings import Settings

# A number as people and spreadsheets write it: with a comma, thousands, a currency or a unit.
_WRITTEN_NUMBER = re.compile(r"[-+]?[$€£]? ?\d+(?P<rest>(?:[ .,']\d+)*)(?:e[-+]?\d+)? ?[%$€£]?")
_LEAST_VALUES = 20
_CLASS_ROWS = 30


def warn_of_doubts(design: Design, settings: Settings, sample: Callable[[], Sample]) -> None:
    if settings.cols is None:
        for name in design.empty:
            warn(
                f"Column {name!r} has only missing values, so it is taken as numeric and not "
                "encoded. If it is categorical, name it in cols or give it a text dtype."
            )
        for j, factor in enumerate(design.factors):
            if (
                j not in design.ranks
                and not _known(factor.name, settings)
                and (cause := _measurement(design, j, sample))
            ):
                warn(f"Column {factor.name!r} looks like a measurement, but is encoded {cause}")
    guessed = settings.target_type == "auto" and "multiclass" in settings.target_types
    if guessed and design.target.numbered:
        _warn_of_class_numbers(_column_against_order(design, sample()))


def _known(name: Name, settings: Settings) -> bool:
    return settings.previous is not None and name in settings.previous.encoded


def _warn_of_class_numbers(name: Name | None) -> None:
    if name is not None:
        warn(
            f"y is taken as continuous, but it runs 0, 1, 2, ... and column {name!r} separates "
            "its values in no order. If they are class numbers, as inside a voting, stacking or "
            "bagging classifier, pass target_type='multiclass'; if not, 'continuous'."
        )


def _measurement(design: Design, j: int, sample: Callable[[], Sample]) -> str | None:
    """Why a column that looks measured is encoded, and the cure; or None."""
    levels = design.factors[j].levels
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


def _column_against_order(design: Design, sample: Sample) -> Name | None:
    """A column whose levels differ in y's distribution, but mostly not in its mean.

    This is correspondence analysis: the best scores for y's values, against the values themselves.
    """
    labels = sample.y.astype(np.intp)
    values = np.flatnonzero(np.bincount(labels) >= _CLASS_ROWS)
    if len(values) < 3:
        return None
    rows = np.isin(labels, values)
    classes = np.searchsorted(values, labels[rows])
    root = np.sqrt(np.bincount(classes) / len(classes))
    line = root * (values - root**2 @ values)
    line /= np.linalg.norm(line)
    excess = [_excess(codes[rows], classes, root) for codes in sample.codes]
    best = [np.linalg.eigvalsh(matrix)[-1] for matrix, _ in excess]
    for factor, (matrix, noise), most in zip(design.factors, excess, best, strict=False):
        along = line @ matrix @ line
        if most > max(3 * noise, max(best) / 4):
            spread = along < 0.7 * np.trace(matrix) and np.trace(matrix) > 8 * noise
            if along < most / 2 or (
                spread and _neighbours_are_strangers(matrix / len(classes), root)
            ):
                return factor.name
    return None


def _neighbours_are_strangers(matrix: Array, root: Array) -> bool:
    """Whether neighbouring values of y share levels hardly more than distant ones do."""
    lift = 1 + matrix / np.outer(root, root)
    distance = np.abs(np.subtract.outer(range(len(root)), range(len(root))))
    same, near = lift[distance == 0].mean(), lift[distance == 1].mean()
    far = lift[distance >= max(2, len(root) // 2)].mean()
    return bool(far > max(near / 2, 0.05) and near - far < 0.3 * (same - far))


def _excess(codes: Array, classes: Array, root: Array) -> tuple[Array, float]:
    """The chi-square matrix of levels by classes less its mean under chance; and its noise."""
    table = sparse.csr_array((np.ones(len(codes)), (codes, classes)))
    counts = table.sum(axis=1)
    squares = (table.T @ sparse.diags_array(1 / np.maximum(counts, 1)) @ table).toarray()
    n_levels, same = np.count_nonzero(counts), np.outer(root, root)
    matrix = squares / same - len(codes) * same - (n_levels - 1) * (np.eye(len(root)) - same)
    return matrix, 2 * np.sqrt(n_levels * len(root)) + len(root)
