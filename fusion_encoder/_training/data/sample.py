"""Some of the training rows in one place, for work that sums over rows cannot do."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..._groups.bands import BandSide, band_values
from ..._support.types import Bools, Floats, Ints
from ..._tables.table import Table
from ...solver.local import LocalRows


@dataclass(frozen=True)
class Sample:
    """Rows that have weight. ``measures`` are their values (columns, rows) in banded columns."""

    codes: Ints
    numeric: Floats
    y: Floats
    weight: Floats
    measures: Floats

    @classmethod
    def take(
        cls,
        banded: dict[int, BandSide],
        choose: Callable[[LocalRows], Bools],
        table: Table,
        rows: LocalRows,
    ) -> "Sample":
        """From one part of the table, the rows that ``choose`` marks."""
        chosen = np.flatnonzero(choose(rows) & (rows.weight > 0))
        measures = np.empty((len(banded), len(chosen)))
        for out, (at, side) in zip(measures, banded.items(), strict=True):
            out[:] = band_values(table, at, side.kind, lenient=True, quiet=True)[chosen]
        part = rows.take(chosen)
        return cls(part.codes, part.numeric, part.y, part.weight, measures)

    @classmethod
    def join(cls, parts: Iterable["Sample"]) -> "Sample":
        first, *rest = parts
        if not rest:
            return first
        fields = zip(*(vars(part).values() for part in (first, *rest)), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in fields))

    def only(self, index: Ints) -> "Sample":
        return Sample(*(array.take(index, axis=-1) for array in vars(self).values()))


def at_random(share: float, rows: LocalRows) -> Bools:
    return np.random.default_rng(0).random(len(rows.y)) < share
