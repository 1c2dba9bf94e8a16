"""The one way out: put encoded and untouched columns together as a frame or an array."""

import importlib
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ._table import Table
from ._types import Array, Name


@dataclass(frozen=True)
class Encoded:
    """New values; with ``n_categories``, codes that are to become a categorical column."""

    values: Array
    n_categories: int | None = None


def assemble(table: Table, columns: dict[Name, int | Encoded], library: str | None = None) -> Any:
    """Build the output in ``library`` (by default the input's). An int is a column of ``table``."""
    library = library or table.library
    if library == "numpy":
        return _array(table, list(columns.values()))
    if library == "pandas":
        return _pandas(table, columns)
    # Native series, because narwhals would pass its own through Arrow and lose the Enum dtype.
    series = {
        str(k): nw.to_native(_narwhals(table, v, library), pass_through=True)
        for k, v in columns.items()
    }
    return nw.from_dict(series, backend=library).to_native()  # type: ignore[arg-type]


def _array(table: Table, columns: list[int | Encoded]) -> Array:
    arrays = [c.values if isinstance(c, Encoded) else table.column(c) for c in columns]
    dtypes = {array.dtype for array in arrays}
    numeric = all(dtype.kind in "biuf" for dtype in dtypes)
    out = np.empty((table.n_rows, len(arrays)), np.result_type(*dtypes) if numeric else object, "F")
    for i, array in enumerate(arrays):
        out[:, i] = array
    return out


def _pandas(table: Table, columns: dict[Name, int | Encoded]) -> Any:
    pd = importlib.import_module("pandas")
    index = table.native.index if table.library == "pandas" else pd.RangeIndex(table.n_rows)
    data = {}
    for name, column in columns.items():
        if isinstance(column, Encoded):
            data[name] = column.values
            if column.n_categories:
                data[name] = pd.Categorical.from_codes(
                    column.values, np.arange(column.n_categories), validate=False
                )
        elif table.library == "pandas":
            data[name] = table.column(column).copy()
        elif table.named:
            data[name] = table.column(column).to_pandas()
        else:
            data[name] = pd.Series(table.column(column), copy=True).infer_objects()
    return pd.DataFrame(data, index=index, copy=False)


def _narwhals(table: Table, column: int | Encoded, library: Any) -> Any:
    if isinstance(column, Encoded):
        series = nw.new_series("", column.values, backend=library)
        if column.n_categories and library == "polars":
            categories = nw.Enum([str(code) for code in range(column.n_categories)])
            return series.cast(nw.String).cast(categories)
        return series
    values = table.column(column)
    if table.library == library:
        return values
    if table.named:
        return nw.from_native(values, series_only=True).to_polars()
    return nw.new_series("", values.tolist() if values.dtype == object else values, backend=library)
