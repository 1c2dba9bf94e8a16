"""Turn ``cv`` into row indices, for tuning and for cross-fitting."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ..._groups.matching import distinct_codes
from ..._support.types import Floats, Ints, Values
from ..._support.warn import warn
from ..._tables.factorize import from_array
from ..._tables.table import Table
from ..settings import Settings

Split = tuple[Ints, Ints]


def assign_folds(n: int, n_folds: int, random: np.random.RandomState, strata: Ints | None) -> Ints:
    """A fold for each of ``n`` cards, shuffled, sorted by suit and dealt in turn.

    With classes as suits, this stratifies even a class with one row.
    """
    order = random.permutation(n)
    if strata is not None:
        order = order[np.argsort(strata[order], kind="stable")]
    fold = np.zeros(n, np.int32)
    for k in range(1, min(n_folds, n)):
        fold[order[k::n_folds]] = k
    return fold


def join_copies(fold: Ints, keys: Ints, n_folds: int) -> Ints:
    """Move rows with a nonzero hash in ``keys`` to the fold that it picks."""
    return np.where(keys > 0, (keys >> np.uint64(32)) % np.uint64(n_folds), fold).astype(np.int32)


def check_groups(groups: Any, n_rows: int) -> Values | None:
    if groups is not None and (shape := np.shape(groups)) != (n_rows,):
        raise ValueError(f"groups has shape {shape}, but X has {n_rows} rows.")
    return None if groups is None else np.asarray(groups)


class Splits:
    """``labels`` are class numbers to stratify by, or None. Nothing is split until it is needed.

    Rows with the same nonzero key in ``copies`` share a fold.
    """

    def __init__(
        self,
        settings: Settings,
        table: Table,
        y: Values,
        labels: Floats | None,
        groups: Values | None,
        copies: Ints | None = None,
    ) -> None:
        self._cv, self._table, self._y, self._labels = settings.cv, table, y, labels
        self._random, self._threads = check_random_state(settings.random_state), settings.threads
        self._settings, self._groups, self._copies = settings, groups, copies

    def keeping_together(self, copies: Ints) -> "Splits":
        return Splits(self._settings, self._table, self._y, self._labels, self._groups, copies)

    @cached_property
    def tuning(self) -> list[Split]:
        if isinstance(self._cv, int):
            return self._random_splits(np.arange(self._table.n_rows), self._cv)
        splits: Iterable[Any] = self._cv
        if hasattr(self._cv, "split"):
            extra = {} if self._groups is None else {"groups": self._groups}
            splits = self._cv.split(self._table.native, self._y, **extra)
        checked = [self._checked(split) for split in splits]
        if not checked:
            raise ValueError("cv gave no splits. A generator works only once; pass a list.")
        if self._copies is not None and any(map(self._parts_copies, checked)):
            warn(
                "X has copies of rows, as after oversampling, and cv puts them on both sides of a "
                "split, which leaks y. Pass a number of folds as cv, or resample after encoding."
            )
        return checked

    def _parts_copies(self, split: Split) -> bool:
        assert self._copies is not None
        train, test = split
        return bool(np.intersect1d(self._copies[train], self._copies[test]).any())

    @cached_property
    def cross_fitting(self) -> tuple[list[Split], bool]:
        """Splits that test no row twice, and whether ``cv`` itself tests every row exactly once.

        Rows that ``cv`` never tests, such as the first of a time series, are dealt into new folds.
        """
        untested, splits, repeats = np.ones(self._table.n_rows, bool), [], False
        for train, test in self.tuning:
            fresh = untested[test]
            repeats = repeats or not fresh.all()
            splits.append((train, test if fresh.all() else test[fresh]))
            untested[test] = False
        rest = self._random_splits(np.flatnonzero(untested), 5)
        return [split for split in splits + rest if len(split[1])], not (repeats or untested.any())

    def _random_splits(self, rows: Ints, n_folds: int) -> list[Split]:
        if self._groups is None:
            labels = None if self._labels is None else self._labels[rows].astype(np.uint8)
            fold = assign_folds(len(rows), n_folds, self._random, labels)
            if self._copies is not None:
                fold = join_copies(fold, self._copies[rows], n_folds)
        else:  # the largest groups first, to even the folds out
            units, values = from_array(self._groups[rows], "groups")
            if len(set(map(type, values))) > 1:
                units = distinct_codes(units, values)[0]
            sizes = np.bincount(units)
            fold = assign_folds(len(sizes), n_folds, self._random, -sizes)[units]
        n_folds, rows = fold.max(initial=0) + 1, rows.astype(np.uint32)

        def split(k: int) -> Split:
            return rows.compress(fold != k), rows.compress(fold == k)

        return self._threads.map(split, range(n_folds if n_folds > 1 else 0))

    def _checked(self, split: Any) -> Split:
        n = self._table.n_rows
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
