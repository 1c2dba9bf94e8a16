"""What a logged model records of each input column, and how CSV changes the spelling of text."""

from collections.abc import Hashable
from typing import Any, TypedDict

from fusion_encoder._groups.spelling import parse
from fusion_encoder._support.types import Level, Name
from fusion_encoder._tables.levels import level_key, to_level


class InputColumn(TypedDict):
    """``kind`` is "text", "number", "boolean", "timestamp", "date", "duration" or "other".

    ``dtype`` is that of the values, also in a column that has ``categories``. ``spellings`` are the
    levels, such as "02108", that a CSV reader would turn into a number that is written otherwise.
    ``gap`` is how training wrote a missing value, since some transformers tell None from NaN.
    A column is ``optional`` if training is known to have had missing values in it; models of
    earlier releases lack that key.
    """

    name: Name
    kind: str
    dtype: str
    categories: list[Any] | None
    ordered: bool
    spellings: list[str]
    gap: str | None
    optional: bool


def exact_type(column: InputColumn) -> str | None:
    """MLflow's type for the column, if it has one that refuses nothing."""
    if column["categories"] is not None or not isinstance(column["name"], str):
        return None
    return "string" if column["kind"] == "text" else {"float64": "double"}.get(column["dtype"])


def read_from_csv(text: str) -> Level:
    """What pandas makes of ``text`` in a CSV column that may have a gap."""
    value = parse(text.strip())
    if type(value) is int:
        return float(value)
    return value if type(value) in (float, bool) else text


def spelling_table(spellings: list[str]) -> dict[Hashable, str]:
    return {level_key(parse(text.strip())): text for text in spellings}


def as_text(value: Any, spelt: dict[Hashable, str]) -> str:
    """The text that a CSV reader turned into ``value``."""
    if isinstance(value, str):
        return value
    level = to_level(value, "")
    plain = str(int(level) if type(level) is float and level.is_integer() else level)
    return spelt.get(level_key(level), plain)
