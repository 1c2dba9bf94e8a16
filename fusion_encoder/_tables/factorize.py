"""A column as a list of levels, which may repeat one, and each row's index into it.

pandas and polars text get their own branches because narwhals has no factorize, and a one-row
request cannot afford its overhead.
"""

import datetime as dt
import itertools
import sys
from collections import defaultdict
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._support.types import Ints, Level, Name, Values
from .levels import bad_cell, to_level

_FEW_ROWS = 64  # up to here, Python's dict beats the fixed cost of a library call


def from_array(column: Values, name: Name) -> tuple[Ints, list[Level]]:
    if column.dtype.kind in "OUT":
        return _from_objects(column.tolist(), name)
    values, codes = np.unique(column, return_inverse=True)
    return codes, _levels(values if values.dtype.kind in "mM" else values.tolist(), name)


def from_pandas(column: Any, name: Name) -> tuple[Ints, list[Level]]:
    if len(column) <= _FEW_ROWS:
        return _from_objects(column.tolist(), name)
    # pandas' own table of Python strings stops at a NUL, and takes True for 1.
    if column.dtype == object or getattr(column.dtype, "storage", None) == "python":
        return _from_boxed(np.asarray(column.array, dtype=object), name)
    try:
        codes, values = column.factorize(use_na_sentinel=False)
    except NotImplementedError:  # nested Arrow types
        return _from_objects(column.tolist(), name)
    return codes, _levels(values.tolist(), name)


def from_narwhals(column: Any, name: Name) -> tuple[Ints, list[Level]]:
    dtype = column.dtype
    if dtype == nw.Datetime and dtype.time_unit == "ns":  # to_list would drop the nanoseconds
        values, codes = np.unique(column.to_numpy(), return_inverse=True)
        levels = _levels(values, name)
        if dtype.time_zone:
            levels = [v.replace(tzinfo=dt.UTC) if type(v) is dt.datetime else v for v in levels]
        return codes, levels
    fits_numpy = dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)
    if len(column) > _FEW_ROWS and fits_numpy and not column.null_count():
        values, codes = np.unique(column.to_numpy(), return_inverse=True)
        return codes, values.tolist()
    text = dtype in (nw.String, nw.Categorical, nw.Enum)
    if len(column) > _FEW_ROWS and text and column.implementation.is_polars():
        pl, series = sys.modules["polars"], column.to_native()
        if dtype == nw.String and hasattr(getattr(pl, "Categories", None), "to_series"):
            categories = pl.Categories.random()  # not the global ones, so it gets only these values
            series = series.cast(pl.Categorical(categories))
            if not series.has_nulls() and None not in (levels := categories.to_series().to_list()):
                return series.to_physical().to_numpy().astype(np.intp), levels
        if series.dtype != pl.String:
            distinct = series.unique(maintain_order=False)
            ids, codes = (
                (s.to_physical().cast(pl.UInt32) + 1).fill_null(0).to_numpy()
                for s in (distinct, series)
            )
            position = np.zeros(ids.max() + 1, np.intp)
            position[ids] = np.arange(len(ids))
            return position.take(codes), distinct.to_list()
    return _from_objects(column.to_list(), name)


def _levels(values: Any, name: Name) -> list[Level]:
    if set(map(type, values)) <= {str, int}:
        return list(values)
    return [to_level(value, name) for value in values]


def _from_objects(values: list[Any], name: Name) -> tuple[Ints, list[Level]]:
    def number(keys: Any) -> tuple[Ints, list[Any]]:
        index: dict[Any, int] = defaultdict(itertools.count().__next__)
        return np.fromiter(map(index.__getitem__, keys), np.intp, len(values)), list(index)

    try:
        codes, distinct = number(values)
    except TypeError:
        for value in values:
            to_level(value, name)  # raises for the cell at fault
        raise bad_cell(values[0], name) from None
    levels = _levels(distinct, name)
    types = set(map(type, levels))
    zoned = dt.datetime in types and any(getattr(level, "tzinfo", None) for level in levels)
    # A dict takes True for 1, and the two passes of a repeated hour for one.
    if zoned or types & {bool, int, float}:
        folds = [(getattr(value, "fold", 0) for value in values)] if zoned else []
        codes, keys = number(zip(values, map(type, values), *folds, strict=True))
        levels = _levels([key[0] for key in keys], name)
    return codes, levels


def _from_boxed(values: Values, name: Name) -> tuple[Ints, list[Level]]:
    """Where rows share their objects, as they mostly do, look at each object only once."""
    sample = values[:: max(len(values) // 4096, 1)]
    if len(set(map(id, sample))) > 0.98 * len(sample):
        return _from_objects(values.tolist(), name)
    addresses = np.frombuffer(values.tobytes(), np.intp)
    # By default the hash table is sized for every row to differ, and so misses the cache.
    objects, distinct = sys.modules["pandas"].factorize(
        addresses, size_hint=min(len(values), 2**15)
    )
    holder = np.empty(len(distinct), np.intp)
    holder[objects] = np.arange(len(values))
    codes, levels = _from_objects(values[holder].tolist(), name)
    return codes.take(objects), levels
