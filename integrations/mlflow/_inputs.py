"""What a logged pipeline takes, and the signature that lets the most of it through.

MLflow reads CSV with pandas before the model sees it, by the signature's types. Only its string and
double types take nulls, and each refuses a frame of any other dtype. Its type for anything refuses
CSV. Without an input signature nothing is refused, but pandas guesses the types. So a
model gets one only if a guess could lose something, or for Spark, which takes the names from it.
"""

import datetime as dt
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from fusion_encoder._groups.spelling import parse
from fusion_encoder._mapping import codebook_of
from fusion_encoder._support.extras import require
from fusion_encoder._support.types import Level
from fusion_encoder._support.warn import warn
from fusion_encoder._tables.table import Table

from ._serving import InputColumn, as_text, spelling_table

mlflow, pd = require("mlflow", "mlflow"), require("pandas", "mlflow")
schema = require("mlflow.types.schema", "mlflow")

# What ``pandas.read_csv`` documents as missing.
_CSV_MISSING = {
    "", "#N/A", "#N/A N/A", "#NA", "-1.#IND", "-1.#QNAN", "-NaN", "-nan", "1.#IND", "1.#QNAN",
    "<NA>", "N/A", "NA", "NULL", "NaN", "None", "n/a", "nan", "null",
}  # fmt: skip
_KINDS = {
    "i": "number",
    "u": "number",
    "f": "number",
    "b": "boolean",
    "M": "timestamp",
    "m": "duration",
}


def describe(
    X: Any, encoders: dict[str, Any], others: dict[Any, list[Any]]
) -> list[InputColumn] | None:
    """None for an array, which has only one dtype. ``others`` are the levels of other steps."""
    table = Table(X)
    if not table.n_rows:
        raise ValueError("X needs at least one row, for the signature.")
    if not table.named:
        return None
    frame = X if table.frame is None else table.frame.to_pandas()
    levels: dict[Any, list[Level]] = {
        name: [v for v in some if type(v) is str] for name, some in others.items()
    }
    for encoder in encoders.values():
        for name, groups in codebook_of(encoder.mapping_).encoded.items():
            if not groups.factor.bands:  # bands have no levels to spell
                levels.setdefault(name if name in table.names else None, []).extend(groups.levels)
    columns = [_column(name, frame[name], levels.get(name)) for name in table.names]
    guessed = not all(map(_exact_type, columns))
    for column in columns:
        name = column["name"]
        # A column that reaches an encoder under another name may be any of those under None.
        known = [*levels.get(name, levels.get(None, [])), *(column["categories"] or [])]
        column["optional"] = column["gap"] is not None or None in levels.get(name, [])
        if column["kind"] == "text":
            column["csv_fault"] = _csv_fault([*known, *frame[name]], column["spellings"], guessed)
        elif long := [v for v in levels.get(name, []) if type(v) is int and abs(v) > 2**53]:
            column["csv_fault"] = f"would round its id {long[0]} in a batch that has a gap"
    return columns


def _column(name: Any, values: Any, levels: list[Level] | None) -> InputColumn:
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    present = pd.Series(values.cat.categories) if categorical else values.dropna()
    types = set(map(type, [*present, *(levels or [])])) - {type(None)}
    kind = _KINDS.get(present.dtype.kind, "other")
    if kind == "other" and (types == {str} or isinstance(present.dtype, pd.StringDtype)):
        kind = "text"
    elif kind == "other" and types == {dt.date}:
        kind = "date"
    categories = None
    if categorical and kind != "other":
        categories = (
            present.astype(str) if kind in ("timestamp", "date", "duration") else present
        ).tolist()
    known = [v for v in dict.fromkeys([*(levels or []), *(categories or [])]) if type(v) is str]
    spellings = [v for v in known if (read := _read(v)) is not v and as_text(read, {}) != v]
    return InputColumn(
        name=name,
        kind=kind,
        dtype=str(present.dtype),
        categories=categories,
        ordered=bool(categorical and values.cat.ordered),
        spellings=spellings,
        gap=next((str(value) for value in values[values.isna()]), None),
        csv_fault=None,
        optional=False,
    )


def _read(text: str) -> Level:
    """What pandas makes of ``text`` in a CSV column that may have a gap."""
    value = parse(text.strip())
    if type(value) is int:
        return float(value)
    return value if type(value) in (float, bool) else text


def _csv_fault(levels: Iterable[Level], spellings: list[str], guessed: bool) -> str | None:
    spelt = spelling_table(spellings)
    for text in (level for level in levels if type(level) is str):
        if text in _CSV_MISSING:
            return f"would read its level {text!r} as missing"
        if guessed and as_text(_read(text), spelt) != text:
            return f"would read its level {text!r} as a number, and lose its spelling"
    return None


def _exact_type(column: InputColumn) -> str | None:
    """MLflow's type for the column, if it has one that refuses nothing."""
    if column["categories"] is not None or not isinstance(column["name"], str):
        return None
    return "string" if column["kind"] == "text" else {"float64": "double"}.get(column["dtype"])


def _needs_types(
    columns: list[InputColumn], encoders: dict[str, Any], others: dict[Any, list[Any]]
) -> bool:
    """Whether a column of text could lose its spelling if pandas were to guess its type.

    That can be undone only for the levels that some step knows. Dates as text stay text.
    """
    known = dict(others)
    for codebook in (codebook_of(encoder.mapping_) for encoder in encoders.values()):
        known |= {name: [] for name in codebook.conversions}
        for name, groups in codebook.encoded.items():
            known[name] = [*known.get(name, []), *groups.levels]
    return any(
        column["name"] not in known
        or _csv_fault(known[column["name"]], column["spellings"], guessed=True)
        for column in columns
        if column["kind"] == "text"
    )


def _spark_is_running() -> bool:
    spark = sys.modules.get("pyspark.sql")
    return spark is not None and spark.SparkSession.getActiveSession() is not None


def signature(
    X: Any,
    output: Any,
    columns: list[InputColumn] | None,
    encoders: dict[str, Any],
    others: dict[Any, list[Any]],
) -> Any:
    outputs = None if hasattr(output, "columns") else mlflow.models.infer_signature(output).inputs
    # Unity Catalog demands an input signature, so there CSV is what has to go.
    optional = not mlflow.get_registry_uri().startswith(("databricks-uc", "uc:"))
    no_inputs = False if outputs is None else mlflow.models.ModelSignature(None, outputs)
    if columns is None:  # MLflow would cut a fraction off to fit a tensor of integers
        whole = np.asarray(X).dtype.kind in "iu"
        return no_inputs if whole and optional else mlflow.models.infer_signature(X, output)
    types = [_exact_type(column) for column in columns]
    if faulty := [column for column in columns if column["csv_fault"]]:
        name, fault = faulty[0]["name"], faulty[0]["csv_fault"]
        warn(f"Column {name!r}: MLflow's CSV reader {fault}. So the model refuses CSV; send JSON.")
        types = [None] * len(columns)
    elif optional and not (
        all(types) and (_spark_is_running() or _needs_types(columns, encoders, others))
    ):
        return no_inputs
    specs = [
        schema.ColSpec(kind or schema.AnyType(), str(column["name"]))
        for column, kind in zip(columns, types, strict=True)
    ]
    return mlflow.models.ModelSignature(schema.Schema(specs), outputs)
