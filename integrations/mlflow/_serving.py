"""Give each request the dtypes of training again, since JSON and CSV keep none.

Logged models name this module, ``ServedPipeline`` and ``_load_pyfunc``, so those stay as they are.
"""

import datetime as dt
import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from fusion_encoder._support.extras import require
from fusion_encoder._support.types import Name

from ._columns import InputColumn, as_text, spelling_table
from ._losses import Loss, earlier_losses, refuse_if_lost

FILE = "inputs.json"
_ZONED = r"[T ]\d.*(?:Z|[+-]\d\d(?::?\d\d)*)$"  # ISO text that ends in a zone
_NO_ZONE = (
    "a time has no zone, and so could be off by hours. Send it with its offset. Spark drops that "
    "from a timestamp, so there pass date_format(column, \"yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX\")"
)


class ServedPipeline:
    """Models of release 0.4 and earlier restore their requests through this class."""

    def __init__(self, pipeline: Any, method: str, columns: list[InputColumn] | None) -> None:
        self._pipeline, self._method, self._columns = pipeline, method, columns

    def get_raw_model(self) -> Any:
        return self._pipeline

    def predict(self, data: Any, params: Any = None) -> Any:
        rows = restore(data, self._columns, earlier_losses(self._columns))
        return getattr(self._pipeline, self._method)(rows)


def _load_pyfunc(path: str) -> ServedPipeline:
    """Load a model of release 0.2 or earlier, which MLflow loads through a loader of our own."""
    served = json.loads(Path(path, FILE).read_bytes())
    pipeline = require("mlflow.sklearn", "mlflow").load_model(path)
    return ServedPipeline(pipeline, served["method"], served["columns"])


def restore(data: Any, columns: list[InputColumn] | None, losses: list[Loss]) -> Any:
    """Return a request in the form of training, or raise if it may have met one of the ``losses``.

    ``columns`` is None if training had an array.
    """
    pd = require("pandas", "mlflow")
    # A CSV reader gives a pandas frame, which a signature may turn into an array.
    # In a task of Spark, the frame comes from its table.
    in_spark = "pyspark" in sys.modules and sys.modules["pyspark"].TaskContext.get()
    gaps_are_real = bool(in_spark) or not isinstance(data, pd.DataFrame | np.ndarray)
    if isinstance(data, list) and data and all(isinstance(row, dict) for row in data):
        data = pd.DataFrame(_unwrapped(data))
    if columns is None:
        data = data.to_numpy() if hasattr(data, "columns") else data
        if losses:
            table = pd.DataFrame(data, dtype=object)
            for loss in (loss for loss in losses if loss["name"] in table):
                refuse_if_lost(pd, table[loss["name"]], loss, gaps_are_real)
        return data

    given = _as_columns(pd, data, columns)
    for loss in losses:
        refuse_if_lost(pd, given[loss["name"]], loss, gaps_are_real)
    out = {}
    for column in columns:
        name = column["name"]
        try:
            out[name] = _restore_column(pd, given[name], column)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Column {name!r} must hold {column['dtype']} values: {error}"
            ) from None
    return pd.DataFrame(out)


def _as_columns(pd: Any, data: Any, columns: list[InputColumn]) -> dict[Name, Any]:
    """Return the request's values for each column, under its name of training."""
    if isinstance(data, dict):  # of one record or of columns
        data = _unwrapped(data)
        data = data if any(map(pd.api.types.is_list_like, data.values())) else [data]
    frame = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
    frame = _with_names(pd, frame, columns)
    found = {str(name): name for name in frame.columns}
    absent = [column for column in columns if str(column["name"]) not in found]
    # Only a lone record may lack a column: a whole batch without it is a faulty export. And a field
    # that no column has may be the absent one, misspelt.
    is_plain = len(frame) == 1 and 0 < len(found) == len(columns) - len(absent)
    if lacking := [c["name"] for c in absent if not (is_plain and c.get("optional", c["gap"]))]:
        raise ValueError(
            f"The request lacks the columns {lacking}, which the model was logged with."
        )
    nothing = pd.Series([None] * len(frame), frame.index, object)
    given = {text: frame[name] for text, name in found.items()}
    return {column["name"]: given.get(str(column["name"]), nothing) for column in columns}


def _with_names(pd: Any, frame: Any, columns: list[InputColumn]) -> Any:
    """Undo what MLflow makes of some requests."""
    if len(frame) == 1 and all(isinstance(cell, list | np.ndarray) for cell in frame.iloc[0]):
        # With a signature, columns of text under "inputs" become one row of lists.
        frame = pd.DataFrame(_unwrapped(frame.iloc[0].to_dict()))
    names = [str(column["name"]) for column in columns]
    numbers = list(map(str, range(len(columns))))
    if list(frame.columns) == numbers and set(names).isdisjoint(numbers):
        frame = frame.set_axis(names, axis=1)  # without one, Spark numbers the columns
    return frame


def _unwrapped(value: Any) -> Any:
    """Without a signature, MLflow wraps each value of a JSON request in an array."""
    if isinstance(value, dict):
        return {name: _unwrapped(item) for name, item in value.items()}
    if isinstance(value, np.ndarray) and not value.ndim:
        return value.item()
    boxed = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object)
    return list(map(_unwrapped, value)) if boxed else value


def _restore_column(pd: Any, values: Any, column: InputColumn) -> Any:
    if isinstance(values.dtype, pd.CategoricalDtype) and column["categories"] is not None:
        return values
    values = _restore_values(pd, values, column)
    if column["categories"] is None:
        return values
    known = pd.Index(_restore_values(pd, pd.Series(column["categories"], dtype=object), column))
    new = pd.Index(values.dropna().unique()).difference(known, sort=False)
    categories = known.append(new) if len(new) else known
    return pd.Series(pd.Categorical(values, categories, column["ordered"]), index=values.index)


def _restore_values(pd: Any, values: Any, column: InputColumn) -> Any:
    kind, dtype, gaps = column["kind"], column["dtype"], values.isna()
    if kind == "text":
        if pd.api.types.infer_dtype(values) != "string":
            spelt = spelling_table(column["spellings"])
            values = values.astype(object).map(lambda v: as_text(v, spelt), na_action="ignore")
        if dtype != "object":
            return values.astype(dtype).mask(gaps)
        gap = {"None": None, "nan": float("nan")}
        values = values.astype(object)
        return values.mask(gaps, gap[column["gap"]]) if column["gap"] in gap else values
    if kind in ("timestamp", "date", "duration"):
        if values.dtype.kind in "iuf" and not gaps.all():
            raise ValueError("send them as ISO text, since a number has no unit")
        if kind == "duration":
            return pd.to_timedelta(values)
        times = _restore_times(pd, values, _zone_of(pd, dtype))
        if kind == "date":
            return times.map(pd.Timestamp.date, na_action="ignore").astype(object)
        return times
    if kind == "boolean" and pd.api.types.infer_dtype(values) in ("boolean", "empty"):
        return values.astype("boolean" if gaps.any() else dtype)
    if kind == "number":
        return _restore_numbers(pd, values, pd.api.types.pandas_dtype(dtype))
    return values


def _restore_times(pd: Any, values: Any, zone: Any) -> Any:
    """Return times in the ``zone`` of training, or as they were written if it had none."""
    in_utc = pd.to_datetime(values, format="ISO8601", utc=True)
    present = values[in_utc.notna()]
    # All timestamps of one dtype have a zone if the first has.
    has_zone = (
        present.iloc[: 1 if values.dtype.kind == "M" else None].astype(str).str.contains(_ZONED)
    )
    if zone is not None and not has_zone.all():
        raise ValueError(_NO_ZONE)
    if zone is not None or not has_zone.any():
        return in_utc.dt.tz_convert(zone)
    return values.astype(object).map(pd.Timestamp, na_action="ignore")


def _zone_of(pd: Any, dtype: str) -> Any:
    """Return the zone in the name of a dtype, or None. pandas cannot read those of dateutil."""
    if file := re.search(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", dtype):
        return f"dateutil/{file[1]}"
    if offset := re.search(r"tzoffset\(.*, (-?\d+)\)", dtype):
        return dt.timezone(dt.timedelta(seconds=int(offset[1])))
    known = pd.api.types.pandas_dtype(dtype.replace("tzutc()", "UTC"))
    return getattr(getattr(known, "pyarrow_dtype", known), "tz", None)


def _restore_numbers(pd: Any, values: Any, dtype: Any) -> Any:
    """Whole numbers take their dtype only where that changes none of them."""
    gaps = values.isna()
    if values.dtype.kind not in "iuf":  # text keeps long ids exact
        try:
            values = pd.to_numeric(
                values.astype(object).mask(gaps, None), dtype_backend="numpy_nullable"
            )
        except ValueError:
            return values  # the pipeline decides: to the encoder, such text is an unknown level
    if dtype.kind == "f":
        return values.astype(dtype)
    if values.dtype.kind == "f" and (values.abs() >= 2**53).any():
        return values.astype(float)  # already rounded, which the encoder must be able to see
    try:
        whole = values.astype(dtype)
        if (whole[~gaps] == values[~gaps]).all():
            return whole
    except (TypeError, ValueError):
        pass
    return values if (values.abs() > 2**53).any() else values.astype(float)
