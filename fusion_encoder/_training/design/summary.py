"""Read a table in one pass, and summarise what is needed to set up the model.

A table in several parts, as on Dask, is read part by part, and the summaries are merged.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ..._groups.bands import band_values
from ..._groups.outcomes import check_weight, check_y
from ..._groups.rules import EncodingRules
from ..._support.threads import Threads
from ..._support.types import Floats, Level
from ..._tables.levels import distinct_levels
from ..._tables.table import HUGE, Table, is_bounded
from .banding import infinities, sketch_of
from .cuts import QuantileSketch
from .roles import ColumnRoles
from .target import declares_classes, some_labels, totals_row


@dataclass(frozen=True)
class RowSummary:
    """The facts about the rows of a table, or of a part of one, from which a ``Design`` is made.

    Rows of zero weight are left out.

    Attributes
    ----------
    n_rows
        The number of rows.
    levels
        The values that occur in each encoded column. For a column that is cut into bands, only the
        missing and special values are listed.
    labels
        The distinct values of y, or some of them if there are many. See ``some_labels``.
    moments : array of shape (numeric columns, 3)
        Each numeric column's total weight, weighted mean, and weighted sum of squared deviations
        from that mean.
    declared
        Whether y has an unordered categorical dtype, which declares its values to be classes.
    sketches
        The distribution of each column that is cut into bands, by its index among the encoded
        columns.
    """

    n_rows: int
    levels: list[list[Level]]
    labels: list[Level]
    moments: Floats
    declared: bool
    sketches: dict[int, QuantileSketch]

    @classmethod
    def merge(cls, parts: Sequence["RowSummary"]) -> "RowSummary":
        """Combine the summaries of the parts of a table.

        The pooled sum of squares is the sum of those within the parts and that between their means.
        """
        columns = zip(*(part.levels for part in parts), strict=True)
        weights, means, squares = np.transpose([part.moments for part in parts], (2, 0, 1))
        weight = weights.sum(axis=0)
        mean = (weights * means).sum(axis=0) / np.where(weight > 0, weight, 1)
        square = (squares + weights * (means - mean) ** 2).sum(axis=0)
        return cls(
            n_rows=sum(part.n_rows for part in parts),
            levels=[distinct_levels(list(chain(*column))) for column in columns],
            labels=distinct_levels([label for part in parts for label in part.labels]),
            moments=np.column_stack([weight, mean, square]),
            declared=any(part.declared for part in parts),
            sketches={
                j: QuantileSketch.merge([part.sketches[j] for part in parts])
                for j in parts[0].sketches
            },
        )


class FactorizedRows:
    """The validated rows of a table, or of a part of one, with categorical columns as integers.

    The codes are local to this part, until ``Design.rows`` turns them into the levels of the whole
    table. Below, j is a column's index among the encoded columns.

    Attributes
    ----------
    y, weight : arrays of shape (rows,)
        The target and the sample weights.
    codes : array of shape (encoded columns, rows)
        Each row's index into ``values[j]``. It is 0 in a column that is cut into bands.
    values
        Each encoded column's list of values. For a column that is cut into bands, only the missing
        and special values are listed.
    numeric
        Each numeric column as floats (rows,).
    bands
        The requested cuts and special values of each column that is cut into bands, by j.
    measures
        The values of those same columns as floats (rows,), by j.
    declared
        As in ``RowSummary``.
    """

    def __init__(
        self,
        table: Table,
        y: Any,
        weight: Any,
        roles: ColumnRoles,
        rules: EncodingRules,
        threads: Threads,
    ) -> None:
        self.threads = threads
        self.declared = declares_classes(y)
        self.y = check_y(y, table.n_rows)
        self.weight = check_weight(weight, table.n_rows)
        self.weight[totals_row(self.y)] = 0
        self.codes = np.zeros((len(roles.encoded) or 1, table.n_rows), np.uint32)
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
            """Fill in the codes of encoded column ``j``, and return its list of values."""
            if j in self.measures:
                return self._outside_bands(j)
            self.codes[j], values = table.factorize(roles.encoded[j])
            return values

        self.values = threads.map(read, range(len(roles.encoded)))

    def _outside_bands(self, j: int) -> list[Level]:
        """Return the missing and special values that have weight in banded column ``j``."""
        values = self.measures[j]
        side = self.bands[j].with_special(infinities(values, self.weight))
        outside = (np.isnan(values) | side.is_special(values)) & (self.weight > 0)
        return [side.levels[at] for at in np.unique(side.positions(values[outside]))]

    def __sizeof__(self) -> int:
        return int(self.codes.nbytes + (2 + len(self.numeric)) * self.weight.nbytes)

    def summary(self) -> RowSummary:
        levels = self.values
        if not self.weight.all():  # drop the levels that occur only in rows of zero weight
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
        return RowSummary(
            n_rows=int(np.count_nonzero(self.weight)),
            levels=levels,
            labels=some_labels(self.y, self.weight),
            moments=moments,
            declared=self.declared,
            sketches=sketches,
        )

    def _moments(self, x: Floats) -> tuple[float, float, float]:
        """Return the total weight, the mean and the sum of squared deviations of ``x`` (rows,).

        Missing, infinite and huge values are left out.
        """
        weight = self.weight
        if not is_bounded(x):
            usable = abs(x) < HUGE
            weight = weight[usable]
            x = x[usable]
        total = weight.sum()
        mean = weight @ x / total if total else 0.0
        return total, mean, weight @ (x - mean) ** 2
