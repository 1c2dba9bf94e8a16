"""Some of the training rows in one place, for work that sums over rows cannot do."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..._groups.bands import band_values
from ..._groups.rules import EncodingRules
from ..._support.threads import Threads
from ..._support.types import Array
from ..._tables.table import Table
from ...solver.local import LocalRows
from ...solver.problem import Problem
from ..design.roles import ColumnRoles


@dataclass(frozen=True)
class Sample:
    """Rows that have weight. ``measures`` are their values (columns, rows) in banded columns."""

    codes: Array
    numeric: Array
    y: Array
    weight: Array
    measures: Array

    @classmethod
    def take(
        cls,
        roles: ColumnRoles,
        rules: EncodingRules,
        choose: Callable[[LocalRows], Array],
        table: Table,
        rows: LocalRows,
    ) -> "Sample":
        """From one part of the table, the rows that ``choose`` marks."""
        chosen = np.flatnonzero(choose(rows) & (rows.weight > 0))
        measures = np.empty((len(roles.banded), len(chosen)))
        for out, (at, kind) in zip(measures, roles.banded.items(), strict=True):
            out[:] = band_values(table, at, kind, rules.lenient)[chosen]
        part = rows.take(chosen)
        return cls(part.codes, part.numeric, part.y, part.weight, measures)

    @classmethod
    def join(cls, parts: Iterable["Sample"]) -> "Sample":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in fields))

    def only(self, index: Array) -> "Sample":
        return Sample(*(array.take(index, axis=-1) for array in vars(self).values()))

    def rows(self, problem: Problem, threads: Threads) -> LocalRows:
        arrays = self.codes, self.numeric, self.y, self.weight
        return LocalRows(problem.layout, problem.loss, *arrays, threads)


def at_random(share: float, rows: LocalRows) -> Array:
    return np.random.default_rng(0).random(len(rows.y)) < share
