"""Today's rows, added up by level and by group."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._groups.codebook import Codebook, FitRecord
from .._groups.matching import UNKNOWN, Matcher
from .._groups.outcomes import all_numbers, check_weight, check_y, known_outcomes
from .._support.types import Floats, Ints, Values
from .._tables.factorize import from_array
from .._tables.levels import brief


class Sums(NamedTuple):
    """Sums over the rows of each value, level or group. Those of ``y`` have a column per output.

    ``squares`` are those of y's distance from its mean, in which a large y does not cancel.
    """

    weight: Floats
    weight_squares: Floats
    y: Floats
    squares: Floats

    def pooled(self, into: Ints, size: int) -> "Sums":
        return Sums(*(added(into, each, size) for each in self))

    def at(self, some: Values | slice) -> "Sums":
        return Sums(*(each[some] for each in self))

    @property
    def mean(self) -> Floats:
        """It is NaN where there are no rows."""
        return self.y / np.where(self.weight > 0, self.weight, np.nan)[:, None]


def added(codes: Ints, values: Floats, size: int) -> Floats:
    """Return the sum of the ``values`` (rows, ...) that have each code. -1 is the last."""
    out = np.zeros((size, *values.shape[1:]))
    np.add.at(out, codes, values)
    return out


@dataclass(frozen=True)
class Batch:
    """The ``rows`` of a table that have weight. ``y`` has numbers, or each row's class number."""

    codebook: Codebook
    rows: Ints
    weight: Floats
    y: Floats

    @classmethod
    def of(cls, codebook: Codebook, n_rows: int, sample_weight: Any, y: Any = None) -> "Batch":
        """Given ``y``, return only the rows that have one yet, since outcomes often arrive late.

        The weights get the mean that they had in training, so that their unit drops out. An
        exposure keeps its unit, which is that of the rates in y.
        """
        weight, fit = check_weight(sample_weight, n_rows), codebook.fit
        numbers = np.full(n_rows, 0.0 if y is None else np.nan)
        if y is not None:
            y, known = known_outcomes(y, n_rows)
            numbers[slice(None) if known is None else known] = _numbers(y, fit)
        rows = np.flatnonzero((weight > 0) & ~np.isnan(numbers))
        mean = fit.mean_weight or (1.0 if fit.weighted is False else None)
        if mean and fit.target_type != "count" and len(rows):
            weight *= mean / weight[rows].mean()
        return cls(codebook, rows, weight[rows], numbers[rows])

    @property
    def n_outputs(self) -> int:
        fit = self.codebook.fit
        return len(fit.classes) if fit.target_type == "multiclass" else 1

    @property
    def total(self) -> float:
        return float(self.weight.sum())

    @cached_property
    def mean(self) -> Floats:
        """That of y, or the share of each class: (outputs,)."""
        return np.asarray(self._y_sums(0 * self.rows, 1)[0] / self.total)

    @cached_property
    def row_weight(self) -> float:
        """The weight of one observation: a typical row, or in a summary an event."""
        rate = self.codebook.overall_mean
        if self.codebook.fit.summarised and rate is not None and rate[0] > 0:
            return float(1 / rate[0])
        return float(self.weight @ self.weight / self.total)

    def sums(self, codes: Ints, size: int) -> Sums:
        """Add the rows up by their ``codes``, of which the table has one for every row."""
        codes = codes[self.rows]
        total, weight_squares, squares = (added(codes, x, size) for x in self._terms)
        return Sums(total, weight_squares, self._y_sums(codes, size), squares)

    @cached_property
    def _terms(self) -> tuple[Floats, ...]:
        return self.weight, self.weight**2, self.weight * (self.y - self.mean[0]) ** 2

    def _y_sums(self, codes: Ints, size: int) -> Floats:
        if (width := self.n_outputs) == 1:
            return added(codes, self.weight * self.y, size)[:, None]
        cells = codes * width + self.y.astype(np.intp)
        return added(cells, self.weight, size * width).reshape(size, width)

    def variances(self, sums: Sums) -> Floats:
        """Of y within each of the ``sums``, which must have rows: (sums, outputs)."""
        if self.codebook.fit.classes:
            return sums.mean * (1 - sums.mean)
        return (sums.squares / sums.weight)[:, None] - (sums.mean - self.mean) ** 2


def _numbers(y: Values, fit: FitRecord) -> Values:
    """Return y as numbers, or the number of each row's class."""
    y = check_y(y, len(y))
    if not fit.classes:
        if y.dtype.kind not in "biuf" and not all_numbers(from_array(y, "y")[1]):
            raise ValueError(f"y must be numeric, as the fit's {fit.target_type} target was.")
        return y
    codes, labels = from_array(y, "y")
    numbers = Matcher(fit.classes).find_all(labels)[0]
    if (numbers == UNKNOWN).any():
        label = labels[int(numbers.argmin())]
        raise ValueError(f"y has {brief(label)}, but the fit's classes are {brief(fit.classes)}.")
    return np.asarray(numbers[codes])
