"""Give each request the dtypes of training again, since JSON and CSV keep none.

Logged models name this module, ``ServedPipeline`` and ``_load_pyfunc``, so those stay as they are.
"""

import json
from collections.abc import Hashable
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from fusion_encoder._groups.spelling import parse
from fusion_encoder._support.extras import require
from fusion_encoder._support.types import Name
from fusion_encoder._tables.levels import level_key, to_level

FILE = "inputs.json"


class InputColumn(TypedDict):
    """``kind`` is "text", "number", "boolean", "timestamp", "date", "duration" or "other".

    ``dtype`` is that of the values, also in a column that has ``categories``. ``spellings`` are the
    levels, such as "02108", that a CSV reader would turn into a number that is written otherwise.
    ``gap`` is how training wrote a missing value, since some transformers tell None from NaN.
    """

    name: Name
    kind: str
    dtype: str
    categories: list[Any] | None
    ordered: bool
    spellings: list[str]
    gap: str | None
    csv_fault: str | None


class ServedPipeline:
    def __init__(self, pipeline: Any, method: str, columns: list[InputColumn] | None) -> None:
        self._pipeline, self._method, self._columns = pipeline, method, columns

    def get_raw_model(self) -> Any:
        return self._pipeline

    def predict(self, data: Any, params: Any = None) -> Any:
        if isinstance(data, list) and data and all(isinstance(row, dict) for row in data):
            data = require("pandas", "mlflow").DataFrame(_unwrapped(data))
        if self._columns is not None:
            data = restore(data, self._columns)
        elif hasattr(data, "columns"):  # a table, for a model that was fitted on an array
            data = data.to_numpy()
        return getattr(self._pipeline, self._method)(data)


def _load_pyfunc(path: str) -> ServedPipeline:
    """Load a model of release 0.2 or earlier, which MLflow loads through a loader of our own."""
    served = json.loads(Path(path, FILE).read_bytes())
    pipeline = require("mlflow.sklearn", "mlflow").load_model(path)
    return ServedPipeline(pipeline, served["method"], served["columns"])


def restore(data: Any, columns: list[InputColumn]) -> Any:
    pd = require("pandas", "mlflow")
    if isinstance(data, dict):  # of one record or of columns
        data = _unwrapped(data)
        data = data if any(map(pd.api.types.is_list_like, data.values())) else [data]
    frame = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
    found = {str(name): name for name in frame.columns}
    if absent := [c["name"] for c in columns if str(c["name"]) not in found]:
        raise ValueError(
            f"The request lacks the columns {absent}, which the model was logged with."
        )
    out = {}
    for column in columns:
        name = column["name"]
        try:
            out[name] = _restore_column(pd, frame[found[str(name)]], column)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Column {name!r} must hold {column['dtype']} values: {error}"
            ) from None
    return pd.DataFrame(out, index=frame.index)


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
    if kind == "duration":
        if values.dtype.kind in "iuf" and not gaps.all():
            raise ValueError("send durations as ISO text, since a number has no unit")
        return pd.to_timedelta(values)
    if kind in ("timestamp", "date"):
        if values.dtype.kind in "iuf" and not gaps.all():
            raise ValueError("send dates as ISO text, since a number has no unit")
        zone = getattr(pd.api.types.pandas_dtype(dtype), "tz", None)
        times = pd.to_datetime(values, format="ISO8601", utc=zone is not None)
        return times.dt.date if kind == "date" else times.dt.tz_convert(zone) if zone else times
    if kind == "boolean" and pd.api.types.infer_dtype(values) in ("boolean", "empty"):
        return values.astype("boolean" if gaps.any() else dtype)
    if kind == "number":
        return _restore_numbers(pd, values, pd.api.types.pandas_dtype(dtype))
    return values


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


def spelling_table(spellings: list[str]) -> dict[Hashable, str]:
    return {level_key(parse(text.strip())): text for text in spellings}


def as_text(value: Any, spelt: dict[Hashable, str]) -> str:
    """The text that a CSV reader turned into ``value``."""
    if isinstance(value, str):
        return value
    level = to_level(value, "")
    plain = str(int(level) if type(level) is float and level.is_integer() else level)
    return spelt.get(level_key(level), plain)
