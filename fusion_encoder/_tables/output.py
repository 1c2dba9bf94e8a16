"""The one way out: put encoded and untouched columns together as a frame or an array."""

import importlib.util
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._support.types import Name, Values
from .table import Table

_MANY_COLUMNS = 8  # that pass through: beyond, slices cost less than a column at a time


@dataclass(frozen=True)
class EncodedColumn:
    """New values; with ``n_categories``, codes that are to become a categorical column.

    With ``like``, they are floats that take the numeric dtype of the input at that position.
    """

    values: Any
    n_categories: int | None = None
    ordered: bool = False
    like: int | None = None


@dataclass(frozen=True)
class OutputLibrary:
    """The library wanted for the output (None: the input's), and the one that training gave.

    pandas has integer categories but polars only text, and models match categories by value. So
    where the two differ, category columns take the values that they had in training.
    """

    library: str | None = None
    trained: str | None = None


def assemble(
    table: Table, columns: dict[Name, int | EncodedColumn], container: OutputLibrary
) -> Any:
    """Build the output. An int among ``columns`` is that column of ``table``."""
    library = container.library or _library_for(table, columns.values(), container.trained)
    trained = container.trained if container.trained in ("pandas", "polars") else library
    text = trained == "polars"
    if _mixed(columns) and not _mixed(table.names):  # scikit-learn refuses mixed names
        columns = {str(name): column for name, column in columns.items()}
    for name, column in list(columns.items()):
        if isinstance(column, EncodedColumn) and column.like is not None:
            columns = columns | {
                name: EncodedColumn(_like_input(table, column.values, column.like, library))
            }
    if library == "numpy":
        return _array(table, list(columns.values()))
    if library == "pandas":
        return _pandas(table, columns, text)
    # Native series, because narwhals would pass its own through Arrow and lose the Enum dtype.
    series = {
        str(k): nw.to_native(_narwhals(table, v, library, text), pass_through=True)
        for k, v in columns.items()
    }
    return nw.from_dict(series, backend=library).to_native()  # type: ignore[arg-type]


def _library_for(table: Table, columns: Iterable[int | EncodedColumn], trained: str | None) -> str:
    """Return the library of ``table``, unless only pandas has the categories of training."""
    if trained != "pandas" or table.frame is None:
        return table.library
    has_categories = any(isinstance(c, EncodedColumn) and c.n_categories for c in columns)
    can_convert = has_categories and all(map(importlib.util.find_spec, ["pandas", "pyarrow"]))
    return "pandas" if can_convert else table.library


def _like_input(table: Table, values: Values, at: int, library: str) -> Any:
    """Return float ``values`` in the dtype of input ``at``, if it is numeric and holds them."""
    dtype = table.column(at).dtype
    is_whole = not (values % 1 > 0).any()
    if table.frame is not None:
        if table.library != library or not (dtype.is_float() or (dtype.is_integer() and is_whole)):
            return values
        series = nw.new_series("", values, backend=table.frame.implementation)
        return series.fill_nan(None).cast(dtype)
    if dtype.kind != "f" and not (dtype.kind in "iu" and is_whole):
        return values
    if isinstance(dtype, np.dtype):
        return values.astype(dtype)
    return importlib.import_module("pandas").array(values, dtype) if library == "pandas" else values


def _mixed(names: Iterable[Name]) -> bool:
    return len(set(map(type, names))) > 1


def _array(table: Table, columns: list[int | EncodedColumn]) -> Values:
    arrays = [c.values if isinstance(c, EncodedColumn) else table.column(c) for c in columns]
    dtypes = {array.dtype for array in arrays}
    numeric = all(dtype.kind in "biuf" for dtype in dtypes)
    dtype = np.result_type(*dtypes) if numeric else np.dtype(object)
    if dtype.kind == "f" and any(
        a.dtype.kind in "iu" and a.itemsize == 8 and (abs(a) > 2**53).any() for a in arrays
    ):
        dtype = np.dtype(object)  # floats would round long ids that only pass through
    out = np.empty((table.n_rows, len(arrays)), dtype, "F")
    for i, array in enumerate(arrays):
        out[:, i] = array
    return out


def _pandas(table: Table, columns: dict[Name, int | EncodedColumn], text: bool) -> Any:
    pd = importlib.import_module("pandas")
    index = table.native.index if table.library == "pandas" else pd.RangeIndex(table.n_rows)
    if table.library == "pandas" and sum(type(c) is int for c in columns.values()) > _MANY_COLUMNS:
        return _in_runs(table, columns, text)
    data = {}
    for name, column in columns.items():
        if isinstance(column, EncodedColumn):
            data[name] = column.values
            if column.n_categories:
                categories = np.arange(column.n_categories).astype(str if text else int)
                data[name] = pd.Categorical.from_codes(
                    column.values, categories, column.ordered, validate=False
                )
        elif table.library == "pandas":
            data[name] = table.column(column).copy()
        elif table.named:
            data[name] = table.column(column).to_pandas()
        else:
            data[name] = pd.Series(table.column(column), copy=True).infer_objects()
    return pd.DataFrame(data, index=index, copy=False)


def _in_runs(table: Table, columns: dict[Name, int | EncodedColumn], text: bool) -> Any:
    """Neighbours that pass through are taken as one slice, which pandas 3 does not even copy."""

    def run_of(item: tuple[int, int | EncodedColumn]) -> int | None:
        place, column = item
        return column - place if isinstance(column, int) else None

    parts = []
    for shift, items in groupby(enumerate(columns.values()), run_of):
        run: dict[Name, int | EncodedColumn] = dict(items)
        if shift is None:
            parts.append(_pandas(table, run, text))
        else:
            first = int(next(iter(run))) + shift
            parts.append(table.native.iloc[:, first : first + len(run)])
    out = importlib.import_module("pandas").concat(parts, axis=1, ignore_index=True)
    out.columns = list(columns)
    return out


def _narwhals(table: Table, column: int | EncodedColumn, library: Any, text: bool) -> Any:
    if isinstance(column, EncodedColumn):
        if isinstance(column.values, nw.Series):
            return column.values
        series = nw.new_series("", column.values, backend=library)
        if column.n_categories and text and library == "polars":
            categories = nw.Enum([str(code) for code in range(column.n_categories)])
            return series.cast(nw.String).cast(categories)
        return series
    values = table.column(column)
    if table.library == library:
        return values
    if table.named:
        return nw.from_native(values, series_only=True).to_polars()
    if values.dtype == object:
        values = values.tolist()
        if {int, float} <= set(map(type, values)):
            values = np.array(values, dtype=float)
    return nw.new_series("", values, backend=library)
