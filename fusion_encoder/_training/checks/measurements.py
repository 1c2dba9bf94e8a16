"""Refuse a column of measurements that is text, and would so be encoded level by level."""

from itertools import islice

import numpy as np

from ..._groups.spelling import parse
from ..._support.types import Level
from ..._tables.levels import brief
from ..data.base import TrainingData
from ..data.sample import at_random
from ..design.written_numbers import is_fraction, is_number
from ..thresholds import CHECKED_ROWS, CLEAR, GLANCE, MANY

# Placeholders such as "?". With more, as ICD-9's V and E codes are, the rest are codes too.
_MOST_STRAYS = 3


def refuse_measurements(data: TrainingData) -> None:
    """Raise ValueError if a column that is encoded only for being text holds a measurement.

    Its levels are then numbers, but for a few stray ones. Either many are fractions, or a stray
    level has made text of whole numbers, along which y has a trend as it would not along ids.
    """
    for j, at in enumerate(data.design.roles.encoded):
        term = data.design.columns[j]
        levels = term.factor.levels
        is_chosen = term.rank is not None or term.earlier or data.table.role(at) == "numeric"
        is_declared = "categor" in str(data.table.column(at).dtype).lower()
        if is_chosen or is_declared or len(levels) < MANY:
            continue
        texts = (level for level in levels if level is not None and not is_number(level))
        strays = list(islice(texts, _MOST_STRAYS + 1))
        if len(strays) > _MOST_STRAYS:
            continue
        some = [level for level in levels[:: len(levels) // GLANCE + 1] if level is not None]
        fractions = [level for level in some if is_fraction(level)]
        if 3 * len(fractions) > len(some) or (strays and _has_trend(data, j, levels)):
            raise ValueError(
                f"Column {term.factor.name!r} looks like a measurement, but holds the text "
                f"{brief((strays or fractions)[0])}. Convert it to numbers, as read_csv does with "
                "na_values=, thousands= and decimal=. If it holds categories, name it in cols or "
                "give it a categorical dtype."
            )


def _has_trend(data: TrainingData, j: int, levels: list[Level]) -> bool:
    """Return whether y follows the numeric order of column ``j``'s levels.

    The sum of squares of standardised y that a linear trend in the levels' ranks explains is n ·
    r², for n rows and a correlation r. It must be ``CLEAR``. It must
    also be over half of the sum of squares between levels, less the part of that due to noise.
    """
    sample = data.sample(at_random, CHECKED_ROWS)
    numbers = [parse(level) if type(level) is str else level for level in levels]
    positions = [i for i, number in enumerate(numbers) if type(number) in (int, float)]
    rank = np.full(len(levels), -1)
    rank[sorted(positions, key=numbers.__getitem__)] = np.arange(len(positions))
    known = rank[sample.codes[j]] >= 0
    ranks, y = rank[sample.codes[j][known]], sample.y[known]
    if len(y) < 2 * MANY or not y.std() or not ranks.std():
        return False
    y = (y - y.mean()) / y.std()
    trend = len(y) * np.corrcoef(ranks, y)[0, 1] ** 2
    counts = np.bincount(ranks)
    explained = np.sum(np.bincount(ranks, y) ** 2 / np.maximum(counts, 1))
    by_noise = np.count_nonzero(counts) * (1 - trend / len(y))
    return bool(trend > CLEAR and trend > 0.5 * (explained - by_noise))
