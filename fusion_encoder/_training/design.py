"""From a table to the solver's integer codes.

A ``RowSummary`` yields the ``Design``, which then turns the rows into numbers. Summaries of several
parts of a table merge, which is how Dask shares this code.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from .._groups.factor import Factor
from .._groups.matching import Matcher, without_respellings
from .._groups.sides import UNKNOWN, LevelSide, reject_missing
from .._support.threads import Threads
from .._support.types import Array, Level, Name
from .._support.warn import warn
from .._tables.levels import EXACT_BELOW, distinct_levels, positions
from .._tables.table import Table
from ..solver.local import LocalRows
from ..solver.losses import LOSSES
from ..solver.rows import Layout
from .roles import ColumnRoles
from .settings import Settings
from .target import Target, check_weight, check_y, declares_classes, infer_target, some_labels

FEW_LEVELS = 10  # a column with fewer is small


@dataclass(frozen=True)
class RowSummary:
    """Levels, labels, and each numeric column's weight, mean and sum of squares (columns, 3).

    ``declared`` says that y's dtype is one of classes. ``rounded`` names the float type of each
    encoded column that has ids too long for it.
    """

    levels: list[list[Level]]
    labels: list[Level]
    moments: Array
    declared: bool
    rounded: dict[Name, str]

    @classmethod
    def merge(cls, parts: Sequence["RowSummary"]) -> "RowSummary":
        columns = zip(*(part.levels for part in parts), strict=True)
        weights, means, squares = np.transpose([part.moments for part in parts], (2, 0, 1))
        weight = weights.sum(axis=0)
        mean = (weights * means).sum(axis=0) / np.where(weight > 0, weight, 1)
        square = (squares + weights * (means - mean) ** 2).sum(axis=0)
        return cls(
            [distinct_levels(list(chain(*column))) for column in columns],
            distinct_levels([label for part in parts for label in part.labels]),
            np.column_stack([weight, mean, square]),
            any(part.declared for part in parts),
            {name: kind for part in parts for name, kind in part.rounded.items()},
        )


class FactorizedRows:
    """Checked rows, with codes that index their own lists of values."""

    def __init__(
        self, table: Table, y: Any, weight: Any, roles: ColumnRoles, threads: Threads
    ) -> None:
        self.threads, self.declared = threads, declares_classes(y)
        self.rounded: dict[Name, str] = {}
        self.y, self.weight = check_y(y, table.n_rows), check_weight(weight, table.n_rows)
        self.codes = np.empty((len(roles.encoded), table.n_rows), np.uint32)
        self.numeric = np.empty((len(roles.numeric), table.n_rows))
        for j, position in enumerate(roles.numeric):
            self.numeric[j] = table.numeric(position)

        def read(j: int) -> list[Level]:
            self.codes[j], values = table.factorize(at := roles.encoded[j])
            if float in map(type, values):
                precision = table.precision(at, values)
                if any(
                    EXACT_BELOW[precision] < abs(v) < np.inf for v in values if type(v) is float
                ):
                    self.rounded[roles.inputs[at]] = np.dtype(precision).name
            return values

        self.values = threads.map(read, range(len(self.codes)))

    def copy(self) -> "FactorizedRows":
        """A copy for ``Design.rows`` to overwrite."""
        other = copy.copy(self)
        other.codes, other.numeric = self.codes.copy(), self.numeric.copy()
        return other

    def __sizeof__(self) -> int:
        return int(self.codes.nbytes + self.numeric.nbytes + self.y.nbytes + self.weight.nbytes)

    def summary(self) -> RowSummary:
        levels = self.values
        if not self.weight.all():  # a row without weight counts as absent, and so may its level
            levels = [
                [values[i] for i in np.flatnonzero(np.bincount(codes, self.weight))]
                for codes, values in zip(self.codes, self.values, strict=True)
            ]
        moments = np.zeros((len(self.numeric), 3))
        for j, x in enumerate(self.numeric):
            present = ~np.isnan(x) & (self.weight > 0)
            if present.any():
                x, weight = x[present], self.weight[present]
                mean = np.average(x, weights=weight)
                moments[j] = weight.sum(), mean, (weight * (x - mean) ** 2).sum()
        return RowSummary(
            levels, some_labels(self.y, self.weight), moments, self.declared, self.rounded
        )


@dataclass(frozen=True)
class Design:
    """What each of the solver's coefficients stands for. ``scale`` is 0 for a constant column.

    ``empty`` are the numeric columns that have no value at all.
    """

    roles: ColumnRoles
    target: Target
    factors: list[Factor]
    fused: Array
    centre: Array
    scale: Array
    empty: list[Name]

    @classmethod
    def of(cls, roles: ColumnRoles, parts: Sequence[RowSummary], settings: Settings) -> "Design":
        summary = RowSummary.merge(parts)
        if not summary.labels:
            raise ValueError("There is nothing to fit: X has no rows, or every weight is zero.")
        target = infer_target(
            summary.labels, summary.declared, settings.target_type, settings.target_types
        )
        if settings.solver == "scip" and target.kind != "continuous":
            raise ValueError(
                f"solver='scip' needs the squared loss of a continuous target, but y is "
                f"{target.kind}. Use solver='bcd', or target_type='continuous'."
            )
        if settings.rules.handle_missing == "error":
            for position, levels in zip(roles.encoded, summary.levels, strict=True):
                reject_missing(roles.inputs[position], levels[:1])  # None sorts first
        for name, kind in sorted(summary.rounded.items(), key=str):
            warn(
                f"Column {name!r} has ids that are too long for {kind}, so neighbouring ones may "
                "have merged. Read it as text or integers."
            )
        sides = [
            LevelSide(roles.inputs[position], without_respellings(levels), settings.rules)
            for position, levels in zip(roles.encoded, summary.levels, strict=True)
        ]
        sizes = np.array([len(side.levels) for side in sides])
        least = settings.min_levels
        if least is None:
            least = FEW_LEVELS if sizes.max() >= FEW_LEVELS else 0
        weight, mean, square = summary.moments.T
        spread = np.sqrt(square / np.where(weight > 0, weight, 1))
        varies = spread > 1e-13 * np.abs(mean)
        scale = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        fused = (sizes >= least) | (sizes > settings.max_groups)
        empty = [roles.inputs[at] for at, w in zip(roles.numeric, weight, strict=True) if not w]
        return cls(roles, target, [Factor((side,)) for side in sides], fused, mean, scale, empty)

    def with_pairs(self, pairs: list[Factor]) -> "Design":
        fused = np.append(self.fused, np.ones(len(pairs), bool))
        return replace(self, factors=self.factors + pairs, fused=fused)

    @cached_property
    def layout(self) -> Layout:
        sizes, n_pairs = tuple(map(len, self.factors)), len(self.factors) - len(self.roles.encoded)
        return Layout(sizes, len(self.centre), self.target.n_outputs, n_pairs)

    def rows(self, part: FactorizedRows) -> LocalRows:
        """The part as the solver wants it, reusing (and so overwriting) the part's arrays.

        Numeric columns are standardised, with gaps at their mean. A level that the design lacks
        has no weight, and gets code 0.
        """

        def recode(j: int) -> None:
            part.codes[j] = _positions(part.values[j], self.factors[j]).take(part.codes[j])

        part.threads.map(recode, range(len(self.factors)))
        for x, centre, scale in zip(part.numeric, self.centre, self.scale, strict=True):
            x[:] = (np.where(np.isnan(x), centre, x) - centre) * scale
        loss, y = LOSSES[self.target.kind], self.target.encode(part.y)
        return LocalRows(self.layout, loss, part.codes, part.numeric, y, part.weight, part.threads)


def _positions(values: list[Level], factor: Factor) -> Array:
    found = positions(values, factor.levels, absent=UNKNOWN)
    if (respelt := np.flatnonzero(found == UNKNOWN)).size:
        matcher = Matcher(factor.levels, lenient=False)
        found[respelt] = [matcher.find(values[i]).position or 0 for i in respelt.tolist()]
    return found
