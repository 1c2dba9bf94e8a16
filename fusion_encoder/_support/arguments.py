"""Tests and conversions for what users pass as arguments."""

import numbers
from typing import Any

import numpy as np


def as_list(value: Any) -> list[Any]:
    """The items of a collection; or a single item, such as one name, in a list."""
    return list(value) if np.iterable(value) and not isinstance(value, str | bytes) else [value]


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_name(value: Any) -> bool:
    """Whether ``value`` could be a column's name or position."""
    return isinstance(value, str) or is_integer(value)
