"""The folds of a ``cv`` that is a splitter or a list of splits."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._support.types import Bools, Ints
from .folds import Folds
from .places import Places

Split = tuple[Ints, Ints]  # the positions of the training rows, and those of the test rows


@dataclass(frozen=True, kw_only=True)
class GivenFolds(Folds):
    """The user's splits of a table in memory, followed by folds for the rows that none tests.

    Those rows, such as the first of a time series, form ``cv`` ordinary folds among themselves. A
    row that several splits test is held out by the first. ``split`` is called once, and only if a
    fold is needed.
    """

    split: Callable[[], Iterable[Any]]
    n_rows: int

    @cached_property
    def splits(self) -> list[Split]:
        splits = [self._checked(split) for split in self.split()]
        if not splits:
            raise ValueError("cv gave no splits. A generator works only once; pass a list.")
        return splits

    @property
    def independent_rows(self) -> bool:
        """A ``cv`` such as ``TimeSeriesSplit``, which is no partition, also says they are not."""
        n_tested = sum(len(test) for _, test in self.splits)
        return super().independent_rows and n_tested == self.n_rows and not self._untested.any()

    @property
    def n_validation(self) -> int:
        return len(self.splits)

    @property
    def n_folds(self) -> int:
        return len(self.splits) + self.cv * bool(self._untested.any())

    def train(self, k: int, places: Places) -> Ints:
        if k < len(self.splits):
            return self._among(self.splits[k][0], places)
        return self._only_untested(super().train(k - len(self.splits), places), places)

    def test(self, k: int, places: Places) -> Ints:
        return self._among(self.splits[k][1], places)

    def held_out(self, k: int, places: Places) -> Ints:
        if k < len(self.splits):
            return np.flatnonzero(self._first_test[places.row] == k)
        return self._only_untested(super().held_out(k - len(self.splits), places), places)

    def _among(self, rows: Ints, places: Places) -> Ints:
        """Return where ``rows`` are in ``places``, each as often as it is listed."""
        times = np.bincount(rows, minlength=self.n_rows)[places.row]
        return np.repeat(np.arange(len(times)), times)

    def _only_untested(self, positions: Ints, places: Places) -> Ints:
        return positions[self._untested[places.row[positions]]]

    @cached_property
    def _first_test(self) -> Ints:
        """The first split that tests each row, or -1."""
        first = np.full(self.n_rows, -1, np.int32)
        for k in reversed(range(len(self.splits))):
            first[self.splits[k][1]] = k
        return first

    @cached_property
    def _untested(self) -> Bools:
        return np.asarray(self._first_test < 0)

    def _checked(self, split: Any) -> Split:
        """Return one of the user's splits as positions, or raise ValueError."""
        n = self.n_rows
        try:
            train, test = (np.arange(n, dtype=np.uint32)[np.asarray(side)] for side in split)
            if train.ndim != 1 or test.ndim != 1:
                raise TypeError("each side must be one-dimensional")
        except (IndexError, TypeError, ValueError) as error:
            raise ValueError(f"cv must give (train, test) positions of {n} rows: {error}") from None
        trained = np.zeros(n, bool)
        trained[train] = True
        if trained[test].any():
            raise ValueError("cv has a split that tests rows it also trains on.")
        return train, test
