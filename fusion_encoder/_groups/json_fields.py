"""Convert levels to and from JSON, and read the fields of a JSON object with checks.

Every check that fails raises ValueError.
"""

import datetime as dt
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np

from .._support.types import Floats, Level, Values
from .._tables.levels import brief, to_level

_MICROSECOND = dt.timedelta(microseconds=1)
# A level that JSON cannot hold exactly is written as {tag: text}. For each type, this table has
# the tag, the function that writes the text, and the function that reads it back.
_TAGS: dict[type, tuple[str, Callable[[Any], str], Callable[[str], Level]]] = {
    int: ("int", str, int),
    float: ("float", repr, float),
    Decimal: ("decimal", str, Decimal),
    dt.date: ("date", dt.date.isoformat, dt.date.fromisoformat),
    dt.datetime: ("datetime", dt.datetime.isoformat, dt.datetime.fromisoformat),
    np.datetime64: ("datetime_ns", str, lambda text: np.datetime64(text, "ns")),
    dt.time: ("time", dt.time.isoformat, dt.time.fromisoformat),
    dt.timedelta: (
        "microseconds",
        lambda v: str(v // _MICROSECOND),
        lambda t: int(t) * _MICROSECOND,
    ),
    bytes: ("bytes", bytes.hex, bytes.fromhex),
}
_READERS = {tag: reader for tag, _, reader in _TAGS.values()}


def write_level(level: Level) -> Any:
    """Return the JSON form of a level: the level itself if that is exact, or else {tag: text}."""
    kind = type(level)
    # Some editors pass JSON numbers through a double, and write 7.0 back as 7. So very large
    # integers and whole floats are tagged too.
    if kind not in _TAGS or (kind is int and abs(level) < 2**53):
        return level
    if kind is float and math.isfinite(level) and not level.is_integer():
        return level
    tag, writer, _ = _TAGS[kind]
    return {tag: writer(level)}


def read_level(value: Any) -> Level:
    """Return the level that ``write_level`` wrote as ``value``."""
    if not isinstance(value, list | dict):
        check(type(value) is not float or math.isfinite(value), "a level is out of range")
        return to_level(value, "")
    try:
        ((tag, text),) = value.items()  # type: ignore[union-attr]
        if type(text) is str and (level := to_level(_READERS[tag](text), "")) is not None:
            return level
    except (ArithmeticError, AttributeError, KeyError, ValueError):
        pass
    fail(f"{brief(value)} is not a level")


def flat(values: Values) -> Any:
    """Return ``values`` (..., outputs) as nested lists, dropping a last axis of length 1."""
    return (values[..., 0] if values.shape[-1] == 1 else values).tolist()


def field(parent: dict[str, Any], key: str, *kinds: type) -> Any:
    """Return ``parent[key]``, whose type must be exactly one of ``kinds``."""
    check(type(parent.get(key)) in kinds, f'"{key}" is absent or of the wrong type')
    return parent[key]


def optional_field(parent: dict[str, Any], key: str, kind: type, default: Any = None) -> Any:
    """Return ``parent[key]``, which must have the type ``kind``, or ``default`` if it is absent."""
    return field(parent, key, kind) if key in parent else default


def list_field(parent: dict[str, Any], key: str, *kinds: type) -> list[Any]:
    """Return the list ``parent[key]``, each of whose items must have one of the types ``kinds``."""
    items: list[Any] = field(parent, key, list)
    check(set(map(type, items)) <= set(kinds), f'"{key}" has an entry of the wrong type')
    return items


def choice_field(parent: dict[str, Any], key: str, options: tuple[str, ...]) -> str:
    """Return the text ``parent[key]``, which must be one of ``options``."""
    value: str = field(parent, key, str)
    check(value in options, f'"{key}" is {brief(value)}, not one of {options}')
    return value


def number_field(parent: dict[str, Any], key: str) -> float:
    """Return ``parent[key]``, which must be a finite number, as a float."""
    return float(array_field(parent, key, ()))


def array_field(parent: dict[str, Any], key: str, shape: tuple[int, ...]) -> Floats:
    """Return ``parent[key]``, which must be nested lists of finite numbers of this ``shape``."""
    fault = f'"{key}" is absent, or not finite numbers of shape {shape}'
    values = [parent.get(key)]
    for size in shape:
        check(all(type(row) is list and len(row) == size for row in values), fault)
        values = [value for row in values for value in row]  # type: ignore[union-attr]
    check(set(map(type, values)) <= {int, float}, fault)
    try:
        array = np.array(values, dtype=float).reshape(shape)
    except OverflowError:
        fail(fault)
    check(bool(np.isfinite(array).all()), fault)
    return array


def per_output(parent: dict[str, Any], key: str, shape: tuple[int, ...], n_outputs: int) -> Floats:
    """Read an array that ``flat`` wrote, and restore its shape to (*shape, outputs)."""
    written = (*shape, n_outputs) if n_outputs > 1 else shape
    return array_field(parent, key, written).reshape(*shape, n_outputs)


def check(holds: bool, fault: str) -> None:
    """Raise ValueError, saying that the file has this ``fault``, unless the condition ``holds``."""
    if not holds:
        fail(fault)


def fail(fault: str) -> NoReturn:
    raise ValueError(f"it is inconsistent: {fault}.")
