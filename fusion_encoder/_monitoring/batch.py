"""Today's rows, added up by level and by group."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._groups.codebook import Codebook
from .._groups.matching import UNKNOWN, Matcher
from .._groups.outcomes import all_numbers, check_weight, check_y, known_outcomes
from .._serving.reading import Lookup
from .._support.types import Floats, Ints
from .._tables.factorize import from_array
from .._tables.levels import brief


@dataclass(frozen=True)
class Batch:
    """``y`` has numbers, or each row's class number. ``weight`` is None if all are 1."""

    codebook: Codebook
    n_rows: int
    weight: Floats | None
    y: Floats | None
    n_outputs: int

    @classmethod
    def of(cls, codebook: Codebook, n_rows: int, y: Any, sample_weight: Any) -> "Batch":
        weight = None if sample_weight is None else check_weight(sample_weight, n_rows)
        if not n_rows or (weight is not None and not weight.any()):
            raise ValueError("There is nothing to monitor: X has no rows, or every weight is zero.")
        fit = codebook.fit
        n_outputs = len(fit.classes) if fit.target_type == "multiclass" else 1
        if y is None:
            return cls(codebook, n_rows, weight, None, n_outputs)
        y = check_y(y, n_rows)
        if not fit.classes:
            if y.dtype.kind not in "biuf" and not all_numbers(from_array(y, "y")[1]):
                raise ValueError(f"y must be numeric, as the fit's {fit.target_type} target was.")
            return cls(codebook, n_rows, weight, y.astype(float), 1)
        codes, labels = from_array(y, "y")
        numbers = Matcher(fit.classes).find_all(labels)[0]
        if (numbers == UNKNOWN).any():
            label = labels[int(numbers.argmin())]
            raise ValueError(
                f"y has {brief(label)}, but the fit's classes are {brief(fit.classes)}."
            )
        return cls(codebook, n_rows, weight, numbers[codes].astype(float), n_outputs)

    def in_training_unit(self) -> "Batch":
        """Rescale the weights to the mean that they had in training, so that their unit drops out.

        An exposure keeps its unit, which is that of the rates in y.
        """
        fit = self.codebook.fit
        wanted = fit.mean_weight or (1.0 if fit.weighted is False else None)
        if wanted is None or fit.target_type == "count" or (self.weight is None and wanted == 1):
            return self
        weight = np.ones(self.n_rows) if self.weight is None else self.weight
        return replace(self, weight=weight * (wanted / weight[weight > 0].mean()))

    @classmethod
    def of_outcomes(cls, whole: "Batch", y: Any) -> tuple["Batch | None", Ints | None]:
        """Return the rows of ``whole`` that have a y yet, and their positions unless that is all.

        Outcomes often arrive late. The batch is None if no row with weight has one.
        """
        if y is None:
            return None, None
        y, known = known_outcomes(y, whole.n_rows)
        weight = whole.weight if known is None or whole.weight is None else whole.weight[known]
        if not len(y) or (weight is not None and not weight.any()):
            return None, None
        return cls.of(whole.codebook, len(y), y, weight), known

    @property
    def total(self) -> float:
        return self.n_rows if self.weight is None else float(self.weight.sum())

    @cached_property
    def row_weight(self) -> float:
        """The weight of one observation: a typical row, or in a summary an event."""
        rate = self.codebook.overall_mean
        if self.codebook.fit.summarised and rate is not None and rate[0] > 0:
            return float(1 / rate[0])
        if self.weight is None:
            return 1.0
        return float(self.weight @ self.weight / self.weight.sum())

    def sums(self, found: Lookup, size: int, values: Floats | None = None) -> Floats:
        """The weighted sum of ``values``, or the weight, at each position, then for unknowns."""
        if values is None or self.weight is None:
            values = self.weight if values is None else values
        else:
            values = values * self.weight
        if found.codes is not None:
            values = np.bincount(found.codes, values, len(found.positions)).astype(float)
        return np.bincount(found.positions % (size + 1), values, size + 1).astype(float)

    def outcome_sums(self, found: Lookup, size: int) -> Floats:
        """Those of y, or of each class: (size + 1, outputs)."""
        assert self.y is not None
        if self.n_outputs == 1:
            return self.sums(found, size, self.y)[:, None]
        cells: Ints = found.per_row() % (size + 1) * self.n_outputs + self.y.astype(np.intp)
        sums = np.bincount(cells, self.weight, (size + 1) * self.n_outputs)
        return sums.reshape(size + 1, -1).astype(float)

    def variances(self, found: Lookup, weight: Floats, sums: Floats) -> Floats:
        """Of y at each position, which has this ``weight`` and these ``outcome_sums``."""
        assert self.y is not None
        weight = np.where(weight > 0, weight, np.nan)[:, None]
        means = sums / weight
        if self.codebook.fit.classes:
            return means * (1 - means)
        centre = sums.sum() / self.total  # or the squares of a large y would cancel
        squares = self.sums(found, len(weight) - 1, (self.y - centre) ** 2)
        return np.asarray(squares[:, None] / weight - (means - centre) ** 2)
