"""What a logged pipeline takes, and the signature that lets the most of it through.

MLflow reads CSV with pandas before the model sees it, by the signature's types. Only its string and
double types take nulls, and each refuses a frame of any other dtype. Under any signature, a JSON
null in a column of text also becomes NaN, as "NA" in CSV does. Without an input signature nothing
is refused, but pandas guesses the types. So a model gets one only if a guess could lose a spelling.
"""

import datetime as dt
from typing import Any

import numpy as np

from fusion_encoder._mapping import codebook_of
from fusion_encoder._support.extras import require
from fusion_encoder._support.types import Level, Name
from fusion_encoder._support.warn import warn
from fusion_encoder._tables.table import Table

from ._columns import InputColumn, as_text, exact_type, read_from_csv
from ._losses import Loss, find_losses

mlflow, pd = require("mlflow", "mlflow"), require("pandas", "mlflow")
schema = require("mlflow.types.schema", "mlflow")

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
) -> tuple[list[InputColumn] | None, list[Loss]]:
    """Return the columns, or None for an array, and what MLflow's readers can lose in them.

    ``others`` are the levels of other steps.
    """
    table = Table(X)
    if not table.n_rows:
        raise ValueError("X needs at least one row, for the signature.")
    frame = pd.DataFrame(table.native) if table.frame is None else table.frame.to_pandas()
    levels: dict[Any, list[Level]] = {
        name: [v for v in some if type(v) is str] for name, some in others.items()
    }
    for encoder in encoders.values():
        for name, groups in codebook_of(encoder.mapping_).encoded.items():
            if not groups.factor.bands:  # bands have no levels to spell
                levels.setdefault(name if name in table.names else None, []).extend(groups.levels)
    columns: list[InputColumn] = []
    losses: list[Loss] = []
    for position, name in enumerate(table.names):
        values = frame.iloc[:, position]
        column = _column(name, values, levels.get(name))
        if not table.named:  # an array is not restored, so it gets no spelling back
            column.update({"name": position, "spellings": []})
        known = [*levels.get(name, []), *(column["categories"] or [])]
        if column["kind"] == "text":
            # A column that reaches an encoder under another name may be any of those under None.
            known += [*([] if name in levels else levels.get(None, [])), *values]
        columns.append(column)
        losses += find_losses(column, known)
    return columns if table.named else None, losses


def _column(name: Any, values: Any, levels: list[Level] | None) -> InputColumn:
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    present = pd.Series(values.cat.categories) if categorical else values.dropna()
    zone = getattr(present.dtype, "tz", None)
    if zone is not None and (offset := zone.utcoffset(None)) is not None:
        present = present.dt.tz_convert(dt.timezone(offset))  # a name such as CEST is no zone's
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
    spellings = [text for text in known if as_text(read_from_csv(text), {}) != text]
    gap = next((str(value) for value in values[values.isna()]), None)
    return InputColumn(
        name=name,
        kind=kind,
        dtype=str(present.dtype),
        categories=categories,
        ordered=bool(categorical and values.cat.ordered),
        spellings=spellings,
        gap=gap,
        optional=gap is not None or None in (levels or []),
    )


def known_columns(encoders: dict[str, Any], others: dict[Any, list[Any]]) -> set[Name]:
    """Return the columns whose text some step knows: by its levels, or as dates."""
    codebooks = [codebook_of(encoder.mapping_) for encoder in encoders.values()]
    return set(others).union(*([*each.encoded, *each.conversions] for each in codebooks))


def signature(
    X: Any, output: Any, columns: list[InputColumn] | None, losses: list[Loss], known: set[Name]
) -> Any:
    """Return the signature, and warn of the first loss that it does not prevent."""
    # Unity Catalog demands an input signature.
    optional = not mlflow.get_registry_uri().startswith(("databricks-uc", "uc:"))
    if columns is None:
        inputs, typed = _array_schema(X, losses, optional), set()
    else:
        inputs = _table_schema(columns, losses, known, optional)
        typed = {column["name"] for column in columns if inputs and exact_type(column)}
    if left := [loss for loss in losses if loss["kind"] != "spelling" or loss["name"] not in typed]:
        warn(
            f"Column {left[0]['name']!r}: MLflow's CSV reader {left[0]['fault']}. So the model "
            "refuses a request in which that may have happened."
        )
    is_tensor = columns is None and inputs is not None
    has_outputs = is_tensor or not hasattr(output, "columns")
    outputs = mlflow.models.infer_signature(output).inputs if has_outputs else None
    return mlflow.models.ModelSignature(inputs, outputs) if inputs or outputs else False


def _array_schema(X: Any, losses: list[Loss], optional: bool) -> Any:
    """To fit a tensor, MLflow would cut a fraction off, or write a changed level as text again."""
    kind = np.asarray(X).dtype.kind
    hides_losses = kind == "U" and bool(losses)
    if optional and (kind in "iu" or hides_losses):
        return None
    return mlflow.models.infer_signature(np.asarray(X, object) if hides_losses else X).inputs


def _table_schema(
    columns: list[InputColumn], losses: list[Loss], known: set[Name], optional: bool
) -> Any:
    types = [exact_type(column) for column in columns]
    # If pandas guesses the types, only the spellings that some step knows can be restored.
    restorable = known - {loss["name"] for loss in losses if loss["kind"] == "spelling"}
    needs_types = any(c["kind"] == "text" and c["name"] not in restorable for c in columns)
    if optional and not (all(types) and needs_types):
        return None
    specs = [
        schema.ColSpec(kind or schema.AnyType(), str(column["name"]))
        for column, kind in zip(columns, types, strict=True)
    ]
    return schema.Schema(specs)
