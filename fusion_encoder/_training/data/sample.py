"""A sample of the training rows in memory, for work that cannot be done with sums over rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..._groups.bands import BandSide, band_values
from ..._support.types import Bools, Floats, Ints
from ..._tables.table import Table
from ...solver.local import LocalRows
from .places import Places

# Not a common seed such as 0, whose stream may have made the data and would then sort its rows.
SEED = 2_718_281_828

Reader: TypeAlias = Callable[[Table, int, BandSide], Floats]  # of the column at a position


@dataclass(frozen=True)
class Sample:
    """Some of the training rows, all of positive weight. Each array's last axis is the rows."""

    codes: Ints  # (factors, rows): each row's level
    numeric: Floats  # (numeric columns, rows), as the solver sees them
    y: Floats  # (rows,)
    weight: Floats  # (rows,)
    measures: Floats  # (banded columns, rows): raw values of columns that may be cut into bands
    places: Places

    @classmethod
    def take(
        cls,
        banded: dict[int, BandSide],
        choose: Callable[[LocalRows], Bools],
        read: Reader,
        table: Table,
        rows: LocalRows,
        places: Places,
    ) -> "Sample":
        """Return the rows of one part of the table that have weight and that ``choose`` selects.

        ``table`` and ``rows`` are that part as the user gave it and as the solver sees it.
        ``banded`` has the columns to read into ``measures``, by their positions in ``table``.
        """
        chosen = np.flatnonzero(choose(rows) & (rows.weight > 0))
        columns = [read(table, at, side)[chosen] for at, side in banded.items()]
        measures = np.reshape(columns, (len(banded), len(chosen)))
        part = rows if len(chosen) == len(rows.y) else rows.take(chosen)
        return cls(part.codes, part.numeric, part.y, part.weight, measures, places.take(chosen))

    @classmethod
    def join(cls, parts: Iterable["Sample"]) -> "Sample":
        """Concatenate the samples from the parts of a table."""
        first, *rest = parts
        if not rest:
            return first
        *arrays, places = zip(*(vars(part).values() for part in (first, *rest)), strict=True)
        joined: list[Any] = [np.concatenate(each, axis=-1) for each in arrays]
        joined.append(Places(*map(np.concatenate, zip(*places, strict=True))))
        return cls(*joined)

    def only(self, index: Ints) -> "Sample":
        """Return the rows at ``index``."""
        return Sample(*(values.take(index, axis=-1) for values in vars(self).values()))


def as_floats(table: Table, at: int, side: BandSide) -> Floats:
    return band_values(table, at, side.kind, lenient=True, quiet=True)


def at_random(share: float, rows: LocalRows) -> Bools:
    """Return a mask that selects each row with probability ``share``, using a fixed seed."""
    return np.random.default_rng(SEED).random(len(rows.y)) < share
