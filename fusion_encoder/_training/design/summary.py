"""One pass over a table, or over each part of one: its values, and what a design needs of them."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ..._groups.bands import band_values
from ..._groups.outcomes import check_weight, check_y
from ..._groups.rules import EncodingRules
from ..._support.threads import Threads
from ..._support.types import Floats, Level, Name
from ..._tables.levels import EXACT_BELOW, distinct_levels
from ..._tables.table import HUGE, Table, is_bounded
from .banding import infinities, sketch_of
from .cuts import QuantileSketch
from .roles import ColumnRoles
from .target import declares_classes, some_labels


@dataclass(frozen=True)
class RowSummary:
    """Levels, labels, and each numeric column's weight, mean and sum of squares (columns, 3).

    ``declared`` says that y's dtype is one of classes. ``rounded`` names the float type of each
    encoded column that has ids too long for it. A column that is cut into bands has one of the
    ``sketches``, under its index among the encoded ones, and as levels the missing and special
    values that it holds.
    """

    n_rows: int  # that have weight
    levels: list[list[Level]]
    labels: list[Level]
    moments: Floats
    declared: bool
    rounded: dict[Name, str]
    sketches: dict[int, QuantileSketch]

    @classmethod
    def merge(cls, parts: Sequence["RowSummary"]) -> "RowSummary":
        columns = zip(*(part.levels for part in parts), strict=True)
        weights, means, squares = np.transpose([part.moments for part in parts], (2, 0, 1))
        weight = weights.sum(axis=0)
        mean = (weights * means).sum(axis=0) / np.where(weight > 0, weight, 1)
        square = (squares + weights * (means - mean) ** 2).sum(axis=0)
        return cls(
            sum(part.n_rows for part in parts),
            [distinct_levels(list(chain(*column))) for column in columns],
            distinct_levels([label for part in parts for label in part.labels]),
            np.column_stack([weight, mean, square]),
            any(part.declared for part in parts),
            {name: kind for part in parts for name, kind in part.rounded.items()},
            {
                j: QuantileSketch.merge([part.sketches[j] for part in parts])
                for j in parts[0].sketches
            },
        )


class FactorizedRows:
    """Checked rows, with codes that index their own lists of values."""

    def __init__(
        self,
        table: Table,
        y: Any,
        weight: Any,
        roles: ColumnRoles,
        rules: EncodingRules,
        threads: Threads,
    ) -> None:
        self.threads, self.declared = threads, declares_classes(y)
        self.rounded: dict[Name, str] = {}
        self.y, self.weight = check_y(y, table.n_rows), check_weight(weight, table.n_rows)
        self._total_weight = self.weight.sum()
        self.codes = np.empty((len(roles.encoded), table.n_rows), np.uint32)
        self.numeric = [table.floats(at) for at in roles.numeric]  # views, where they can be

        self.bands = {j: roles.cut[at] for j, at in enumerate(roles.encoded) if at in roles.cut}
        self.measures = {
            j: band_values(table, at, roles.cut[at].kind, rules.lenient)
            for j, at in enumerate(roles.encoded)
            if at in roles.cut
        }
        for j, values in self.measures.items():
            self.bands[j].warn_if_lost(table, roles.encoded[j], values)

        def read(j: int) -> list[Level]:
            if j in self.measures:
                self.codes[j] = 0
                return self._outside_bands(j)
            self.codes[j], values = table.factorize(at := roles.encoded[j])
            if table.may_hold_floats(at) and float in map(type, values):
                precision = table.precision(at, values)
                if any(
                    EXACT_BELOW[precision] < abs(v) < np.inf for v in values if type(v) is float
                ):
                    self.rounded[roles.inputs[at]] = np.dtype(precision).name
            return values

        self.values = threads.map(read, range(len(self.codes)))

    def _outside_bands(self, j: int) -> list[Level]:
        values = self.measures[j]
        side = self.bands[j].with_special(infinities(values, self.weight))
        outside = (np.isnan(values) | side.is_special(values)) & (self.weight > 0)
        return [side.levels[at] for at in np.unique(side.positions(values[outside]))]

    def copy(self) -> "FactorizedRows":
        """A copy for ``Design.rows`` to overwrite."""
        other = copy.copy(self)
        other.codes = self.codes.copy()
        return other

    def __sizeof__(self) -> int:
        return int(self.codes.nbytes + (2 + len(self.numeric)) * self.weight.nbytes)

    def summary(self) -> RowSummary:
        levels = self.values
        if not self.weight.all():  # a row without weight counts as absent, and so may its level
            levels = [
                values
                if j in self.bands
                else [values[i] for i in np.flatnonzero(np.bincount(self.codes[j], self.weight))]
                for j, values in enumerate(self.values)
            ]
        moments = np.reshape(self.threads.map(self._moments, self.numeric), (-1, 3))
        sketches = {
            j: sketch_of(self.bands[j], values, self.weight) for j, values in self.measures.items()
        }
        n_rows, labels = int(np.count_nonzero(self.weight)), some_labels(self.y, self.weight)
        return RowSummary(n_rows, levels, labels, moments, self.declared, self.rounded, sketches)

    def _moments(self, x: Floats) -> tuple[float, float, float]:
        """Infinite and huge values count as missing."""
        weight = self.weight
        if not is_bounded(x):
            weight, x = weight[abs(x) < HUGE], x[abs(x) < HUGE]
        total = self._total_weight if weight is self.weight else weight.sum()
        mean = weight @ x / total if total else 0.0
        return total, mean, weight @ (x - mean) ** 2
