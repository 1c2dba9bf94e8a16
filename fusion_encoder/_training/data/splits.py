"""Turn ``cv`` into row positions, for validation and for cross-fitting."""

import zlib
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ..._groups.matching import distinct_codes
from ..._groups.spelling import is_plain, parse
from ..._support.types import Bools, Floats, Ints, Level, Values
from ..._support.warn import warn
from ..._tables.factorize import from_array
from ..._tables.levels import level_key
from ..._tables.table import Table
from ..settings import Settings
from .forward_folds import ForwardFolds, Places

Split = tuple[Ints, Ints]  # the positions of the training rows, and those of the test rows

_EXTRA_FOLDS = 5  # for the rows that ``cv`` never tests; the same as the default of ``cv``


def assign_folds(n: int, n_folds: int, random: np.random.RandomState, strata: Ints | None) -> Ints:
    """Return a random fold for each of ``n`` units, such that every stratum is spread evenly.

    The units are shuffled, sorted by stratum, and assigned to the folds in turn. Unlike
    scikit-learn's ``StratifiedKFold``, this accepts a class with a single row.
    """
    order = random.permutation(n)
    if strata is not None:
        order = order[np.argsort(strata[order], kind="stable")]
    fold = np.zeros(n, np.int32)
    for k in range(1, min(n_folds, n)):
        fold[order[k::n_folds]] = k
    return fold


def join_copies(fold: Ints, keys: Ints, n_folds: int) -> Ints:
    """Put rows with the same nonzero hash in ``keys`` into one fold, which that hash chooses."""
    return np.where(keys > 0, (keys >> np.uint64(32)) % np.uint64(n_folds), fold).astype(np.int32)


def check_groups(groups: Any, n_rows: int) -> Values | None:
    if groups is not None and (shape := np.shape(groups)) != (n_rows,):
        raise ValueError(f"groups has shape {shape}, but X has {n_rows} rows.")
    return None if groups is None else np.asarray(groups)


def group_hashes(codes: Ints, values: list[Level]) -> Ints:
    """Return a hash of each row's group, ``values[codes]``, that is the same in every process."""
    values = [_unspelt(value) for value in values]
    # Python's own hash is the same everywhere only for numbers.
    texts = (repr(hash(v) if type(v) in (int, float) else level_key(v)) for v in values)
    return np.array([zlib.crc32(text.encode()) for text in texts], np.int64)[codes]


def _unspelt(value: Level) -> Level:
    """Return 7 for "7", since the partitions of one CSV file can differ in type."""
    if type(value) is str and (parsed := parse(value)) is not None and is_plain(value, parsed):
        return parsed
    return value


class Splits:
    """The folds of a table in memory. Nothing is split until it is needed.

    ``labels`` are the class numbers to stratify by, or None. Rows with the same value in
    ``groups``, or the same nonzero key in ``copies``, share a fold if ``cv`` is a number.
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
        self._settings = settings
        self._table = table
        self._y = y
        self._labels = labels
        self._groups = groups
        self._copies = copies
        self._random = check_random_state(settings.random_state)

    def keeping_together(self, copies: Ints) -> "Splits":
        """Return new splits of the same rows, which know of their ``copies``."""
        return Splits(self._settings, self._table, self._y, self._labels, self._groups, copies)

    @cached_property
    def validation(self) -> list[Split]:
        """The splits that ``cv`` asks for."""
        cv = self._settings.cv
        if isinstance(cv, int):
            return self._random_splits(np.arange(self._table.n_rows), cv)
        splits: Iterable[Any] = cv
        if hasattr(cv, "split"):
            extra = {} if self._groups is None else {"groups": self._groups}
            splits = cv.split(self._table.native, self._y, **extra)
        checked = [self._checked(split) for split in splits]
        if not checked:
            raise ValueError("cv gave no splits. A generator works only once; pass a list.")
        if self._copies is not None and any(map(self._parts_copies, checked)):
            warn(
                "X has copies of rows, as after oversampling, and cv puts them on both sides of a "
                "split, which leaks y. Pass a number of folds as cv, or resample after encoding."
            )
        return checked

    @cached_property
    def cross_fitting(self) -> list[Split]:
        """The validation splits, changed so that every row is held out exactly once.

        A row that several splits test stays in the first. The rows that none tests, such as the
        first of a time series, are split among themselves into further folds.
        """
        untested = np.ones(self._table.n_rows, bool)
        splits = []
        for train, test in self.validation:
            fresh = untested[test]
            splits.append((train, test if fresh.all() else test[fresh]))
            untested[test] = False
        return splits + self._random_splits(np.flatnonzero(untested), _EXTRA_FOLDS)

    @property
    def held_out(self) -> list[Ints]:
        """The rows that get their codes from each fold."""
        return [test for _, test in self.cross_fitting]

    @property
    def is_partition(self) -> bool:
        """Whether ``cv`` itself tests every row exactly once."""
        tested = sum(len(test) for _, test in self.validation)
        first_tested = sum(map(len, self.held_out[: len(self.validation)]))
        return tested == first_tested == self._table.n_rows

    def _parts_copies(self, split: Split) -> bool:
        """Whether the split has copies of a row on both of its sides."""
        assert self._copies is not None
        train, test = split
        return bool(np.intersect1d(self._copies[train], self._copies[test]).any())

    def _random_splits(self, rows: Ints, n_folds: int) -> list[Split]:
        """Split ``rows`` into at most ``n_folds`` folds, or into none if two are not possible."""
        if self._groups is None:
            labels = None if self._labels is None else self._labels[rows].astype(np.uint8)
            fold = assign_folds(len(rows), n_folds, self._random, labels)
            if self._copies is not None:
                fold = join_copies(fold, self._copies[rows], n_folds)
        else:
            units, values = from_array(self._groups[rows], "groups")
            if len(set(map(type, values))) > 1:
                units = distinct_codes(units, values)[0]
            sizes = np.bincount(units)  # stratifying by size evens the folds out
            fold = assign_folds(len(sizes), n_folds, self._random, -sizes)[units]
        n_folds = fold.max(initial=0) + 1
        rows = rows.astype(np.uint32)

        def split(k: int) -> Split:
            return rows.compress(fold != k), rows.compress(fold == k)

        return self._settings.threads.map(split, range(n_folds if n_folds > 1 else 0))

    def _checked(self, split: Any) -> Split:
        """Return one of the user's splits as positions, or raise ValueError."""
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


class ForwardSplits:
    """``ForwardFolds`` as row positions, with the attributes of ``Splits``."""

    is_partition = False

    def __init__(self, folds: ForwardFolds, places: Places) -> None:
        def positions(marks: Callable[[int, Places], Bools], n_folds: int) -> list[Ints]:
            return [np.flatnonzero(marks(k, places)).astype(np.uint32) for k in range(n_folds)]

        train = positions(folds.trains, folds.n_folds)
        test = positions(folds.tests, folds.n_validation_folds)
        self.held_out = positions(folds.holds_out, folds.n_folds)
        self.validation = list(zip(train, test, strict=False))
        self.cross_fitting = list(zip(train, self.held_out, strict=True))
