"""Levels that MLflow's readers change beyond repair, and the refusal of requests that may hold one.

MLflow reads a request with pandas before the model sees it, and does not say in which form it came.
So the values alone decide. Any that a reader could have made from such a level is refused.
"""

from collections.abc import Iterator
from typing import Any, Literal, TypedDict

from fusion_encoder._support.types import Level, Name

from ._columns import InputColumn, as_text, exact_type, read_from_csv, spelling_table

# What ``pandas.read_csv`` documents as missing.
_CSV_MISSING = {
    "", "#N/A", "#N/A N/A", "#NA", "-1.#IND", "-1.#QNAN", "-NaN", "-nan", "1.#IND", "1.#QNAN",
    "<NA>", "N/A", "NA", "NULL", "NaN", "None", "n/a", "nan", "null",
}  # fmt: skip
_EXACT_FLOATS = 2**53  # from here on, a float stands for several whole numbers

# For each kind of loss: what a request then holds, and how to send it instead.
_ADVICE = {
    "missing": (
        "a missing value that may have been such a level",
        'Send JSON, and any null under "inputs" or in a request of one record. In a pandas frame, '
        "use None in a column of dtype object.",
    ),
    "spelling": ("a number in place of text", "Send JSON, with the values as strings."),
    "digits": ("a float that may be a rounded id", "Send JSON, with the ids as strings."),
}


class Loss(TypedDict):
    """What a reader can lose in a column. An array's column has its position as its ``name``.

    ``fault`` completes the sentence "MLflow's CSV reader ...".
    """

    name: Name
    kind: Literal["missing", "spelling", "digits"]
    fault: str


def find_losses(column: InputColumn, levels: list[Level]) -> Iterator[Loss]:
    """Yield each kind of loss that would strike one of the column's ``levels``."""
    name, spelt = column["name"], spelling_table(column["spellings"])
    texts = [level for level in levels if type(level) is str]
    if lost := [text for text in texts if text in _CSV_MISSING]:
        yield Loss(name=name, kind="missing", fault=f"would read its level {lost[0]!r} as missing")
    if column["kind"] == "text":
        if lost := [text for text in texts if as_text(read_from_csv(text), spelt) != text]:
            fault = f"would read its level {lost[0]!r} as a number, and lose its spelling"
            yield Loss(name=name, kind="spelling", fault=fault)
    elif long := [level for level in levels if type(level) is int and abs(level) > _EXACT_FLOATS]:
        fault = f"would round its id {long[0]} in a batch that has a gap"
        yield Loss(name=name, kind="digits", fault=fault)


def earlier_losses(columns: list[Any] | None) -> list[Loss]:
    """Return the losses of a model of release 0.4 or earlier, which meant to refuse all CSV.

    It has only each column's first fault, as ``csv_fault``, so a column of text may have both. And
    if all its columns had exact types, it did not look for lost spellings.
    """
    if not columns or not any(column["csv_fault"] for column in columns):
        return []
    spellings_unchecked = all(map(exact_type, columns))
    losses = []
    for column in columns:
        name, fault, is_text = column["name"], column["csv_fault"], column["kind"] == "text"
        if fault and is_text:
            losses.append(Loss(name=name, kind="missing", fault="may read a level as missing"))
        elif fault:
            losses.append(Loss(name=name, kind="digits", fault=fault))
        if is_text and (fault or spellings_unchecked):
            losses.append(Loss(name=name, kind="spelling", fault="may lose a level's spelling"))
    return losses


def refuse_if_lost(pd: Any, values: Any, loss: Loss, gaps_are_real: bool) -> None:
    """Raise ValueError if ``loss`` may have struck ``values``, which are a request's column."""
    if loss["kind"] == "missing":
        struck = not gaps_are_real and _has_readers_gap(pd, values)
    elif loss["kind"] == "spelling":
        struck = pd.api.types.infer_dtype(values.dropna().astype(object)) not in ("string", "empty")
    else:
        struck = any(isinstance(v, float) and abs(v) >= _EXACT_FLOATS for v in values.tolist())
    if struck:
        found, advice = _ADVICE[loss["kind"]]
        raise ValueError(
            f"Column {loss['name']!r}: MLflow's CSV reader {loss['fault']}, and this request has "
            f"{found}. {advice}"
        )


def _has_readers_gap(pd: Any, values: Any) -> bool:
    """Whether there are gaps, in a column that a CSV reader could have made.

    That makes no categories, writes every gap as NaN, and leaves no text such as "NA".
    """
    gaps = values[values.isna()].tolist()
    if not gaps or isinstance(values.dtype, pd.CategoricalDtype):
        return False
    return all(isinstance(gap, float) for gap in gaps) and not values.isin(_CSV_MISSING).any()
