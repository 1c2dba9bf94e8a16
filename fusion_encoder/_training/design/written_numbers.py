"""Recognise numbers in text, as people and spreadsheets write them."""

import re

from ..._support.types import Level

# With a comma, thousands, a currency or a unit.
_WRITTEN_NUMBER = re.compile(r"[-+]?[$€£]? ?\d+(?P<rest>(?:[ .,']\d+)*)(?:e[-+]?\d+)? ?[%$€£]?")


def is_number(level: Level) -> bool:
    """Return whether ``level`` is an int, a float, or text such as "$1,200" or "15%"."""
    if type(level) is str:
        return level.isdecimal() or _WRITTEN_NUMBER.fullmatch(level.strip()) is not None
    return type(level) in (int, float)


def is_fraction(level: Level) -> bool:
    """Return whether ``level`` is a float that is not whole, or text with decimal places."""
    if type(level) is str:
        number = _WRITTEN_NUMBER.fullmatch(level.strip())
        # Three parts or more without a decimal comma are an address, a version or a date.
        return bool(
            number and re.fullmatch(r"([ .']\d{3})*,\d+|(,\d{3})*\.\d*[1-9]\d*", number["rest"])
        )
    return type(level) is float and not level.is_integer()
