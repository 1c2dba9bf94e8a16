"""The one way in for X: pandas, other frames through narwhals, and arrays."""

import copy
import numbers
import sys
from collections import Counter
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._support.types import Floats, Ints, Level, Name, Values
from .factorize import from_array, from_narwhals, from_pandas
from .levels import EXACT_BELOW, CellError

HUGE = 1e100  # a larger number would overflow in sums of squares


def is_bounded(x: Floats) -> bool:
    """Whether no value is missing or huge. It takes one quick pass."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(x @ x < HUGE**2)


class Table:
    """A read-only view of X. Columns are addressed by position."""

    def __init__(self, X: Any) -> None:
        pd, pa = sys.modules.get("pandas"), sys.modules.get("pyarrow")
        if pa is not None and isinstance(X, pa.RecordBatch):
            X = pa.Table.from_batches([X])
        self.frame: Any = None  # the narwhals frame, unless X is pandas or an array
        names: Sequence[Any]
        if pd is not None and isinstance(X, pd.DataFrame):
            self.library, names = "pandas", X.columns.tolist()
        elif isinstance(frame := nw.from_native(X, pass_through=True), nw.DataFrame):
            self.library, self.frame, names = str(frame.implementation), frame, frame.columns
        elif isinstance(frame, nw.LazyFrame):
            raise TypeError(
                f"X is a lazy {frame.implementation} frame. Collect it first, or for Dask use "
                "fusion_encoder.integrations.dask."
            )
        else:
            X = _as_array(X)
            self.library, names = "numpy", [f"x{i}" for i in range(X.shape[1])]
        self.native, self.n_rows, self.names = X, len(X), _checked_names(names)
        self._columns: dict[int, Any] = {}
        # The columns that were converted to numbers, each with its kind of conversion.
        self.numbers: dict[int, tuple[str, Floats]] = {}

    def with_numbers(self, numbers: dict[int, tuple[str, Floats]]) -> "Table":
        """A view in which these columns are numeric. Their levels stay the original values."""
        view = copy.copy(self)
        view.numbers = self.numbers | numbers
        return view

    def head(self, n_rows: int) -> "Table":
        if self.frame is not None:
            return Table(self.frame.head(n_rows).to_native())
        return Table(self.native.iloc[:n_rows] if self.named else self.native[:n_rows])

    @property
    def named(self) -> bool:
        return self.library != "numpy"

    def column(self, i: int) -> Any:
        """The column as its library holds it."""
        if i not in self._columns:  # a frame takes some microseconds to hand one out
            if self.frame is not None:
                self._columns[i] = self.frame.get_column(self.names[i])
            elif self.named:
                self._columns[i] = _in_usual_dtype(self.native[self.names[i]])
            else:
                self._columns[i] = self.native[:, i]
        return self._columns[i]

    def role(self, i: int) -> str:
        """One of "categorical" (text, categories, booleans), "numeric" and "other"."""
        if i in self.numbers:
            return "numeric"
        column = self.column(i)
        if self.frame is not None:
            if column.dtype in (nw.String, nw.Categorical, nw.Enum, nw.Boolean, nw.Object):
                return "categorical"
            return "numeric" if column.dtype.is_numeric() else "other"
        kind = column.dtype.kind
        if getattr(column.dtype, "type", None) is Decimal:
            return "numeric"
        if kind == "O" and column.dtype == object:
            return self._object_role(i)
        return "numeric" if kind in "iuf" else "categorical" if kind in "OUSTb" else "other"

    def _object_role(self, i: int) -> str:
        """Numbers are numeric, but whole ones in a frame's object column are taken for ids."""
        try:
            levels = [v for v in self.factorize(i)[1] if v is not None]
        except CellError:  # raised again if the column is to be encoded
            return "categorical"
        types = set(map(type, levels))
        measured = Decimal in types or (
            float in types and any(v % 1 for v in levels if type(v) is float)
        )
        numeric = types and types <= {int, float, Decimal} and (measured or not self.named)
        return "numeric" if numeric else "categorical"

    def factorize(self, i: int) -> tuple[Ints, list[Level]]:
        """Each row's index into a list of levels. The list may repeat a level."""
        column, name = self.column(i), self.names[i]
        if self.frame is not None:
            return from_narwhals(column, name)
        return from_pandas(column, name) if self.named else from_array(column, name)

    def untyped(self, positions: Collection[int]) -> list[int]:
        """Return those columns of a frame whose dtype is the one that a lone None gets."""
        if self.frame is not None:
            return [at for at in positions if self.column(at).dtype in (nw.Unknown, nw.Object)]
        dtypes = self.native.dtypes.tolist() if self.named and positions else []
        return [at for at in positions if dtypes and dtypes[at] == np.dtype(object)]

    def declared_order(self, i: int) -> list[Any] | None:
        """The categories of an ordered categorical or an Enum."""
        dtype = self.column(i).dtype
        ordered = dtype == nw.Enum if self.frame is not None else getattr(dtype, "ordered", False)
        return list(dtype.categories) if ordered and hasattr(dtype, "categories") else None

    def may_hold_floats(self, i: int) -> bool:
        """False for the dtypes of text, which spares a look at every level."""
        dtype = self.column(i).dtype
        return bool(dtype != nw.String if self.frame is not None else dtype.type is not str)

    def precision(self, i: int, levels: list[Level]) -> type:
        """The narrowest type in which the column holds the floats among its ``levels``."""
        if not self.may_hold_floats(i) or float not in map(type, levels):
            return np.float64
        column = self.column(i)
        if self.frame is not None:
            return np.float32 if column.dtype == nw.Float32 else np.float64
        dtype = getattr(column.dtype, "categories", column).dtype
        types = {getattr(dtype, "numpy_dtype", dtype).type}
        if np.object_ in types:
            types = set(map(type, column))
        return next((kind for kind in EXACT_BELOW if kind in types), np.float64)

    def numeric(self, i: int) -> Floats:
        """The column as floats, with NaN for gaps. Infinite and huge values count as gaps."""
        x = self.floats(i)
        return np.where(np.abs(x) < HUGE, x, np.nan)

    def floats(self, i: int) -> Floats:
        """The column as floats, with NaN for missing values. It may be a view."""
        if i in self.numbers:
            return self.numbers[i][1]
        column = self.column(i)
        x: Floats
        try:
            if self.frame is not None and column.dtype.is_numeric():
                if column.dtype == nw.Decimal:  # a direct cast can take 0.1 to just below 0.1
                    column = column.cast(nw.String)
                x = column.cast(nw.Float64).to_numpy()
            elif self.frame is not None or column.dtype.kind not in "iuf":
                codes, levels = self.factorize(i)
                x = np.array(levels, dtype=float)[codes]
            elif isinstance(column.dtype, np.dtype):
                x = np.asarray(column, float)
            else:
                x = column.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Column {self.names[i]!r} must hold numbers: {error}") from error
        return x


def _in_usual_dtype(column: Any) -> Any:
    """The same values, for the dtypes that pandas can hold but not work with."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return column if dtype.isnative else column.astype(dtype.newbyteorder("="))
    arrow_type = str(getattr(dtype, "pyarrow_dtype", ""))
    if arrow_type in ("string_view", "binary_view"):
        pd, pa = sys.modules["pandas"], sys.modules["pyarrow"]
        values = pa.array(column.array).cast(f"large_{arrow_type.removesuffix('_view')}")
        return pd.Series(pd.arrays.ArrowExtensionArray(values), column.index)
    return column


def _as_array(X: Any) -> Values:
    from sklearn.utils import check_array  # late, since frames and records do without it

    if isinstance(X, np.ma.MaskedArray):
        X = np.where(np.ma.getmaskarray(X), np.array(None), X.data.astype(object))
    elif isinstance(X, list | tuple):
        X = np.array(X, dtype=object)  # or numpy would turn the numbers beside text into text
    array: Values = check_array(
        X, dtype=None, ensure_all_finite=False, ensure_min_samples=0, input_name="X"
    )
    return array


def _checked_names(names: Sequence[Any]) -> list[Name]:
    if set(map(type, names)) == {str} and len(set(names)) == len(names):
        return list(names)
    for name in names:
        if not isinstance(name, str | numbers.Integral):
            raise TypeError(f"Column names must be strings or integers, but X has {name!r}.")
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"X has duplicate column names: {repeated}.")
    return [str(name) if isinstance(name, str) else int(name) for name in names]
