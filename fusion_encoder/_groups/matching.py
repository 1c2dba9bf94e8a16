"""Match values to a column's levels, even if their type or spelling has changed since the fit.

Looking up a value has one of four results:

- It equals a level, or is plainly the same value in another type, as "7" is 7. It matches silently.
- It is another spelling of exactly one level, as " boston" is of "Boston", and 2108 of "02108". A
  lenient matcher accepts it, and to any other matcher it is unknown. Both give a note.
- It may mean a level, but a guess would be unsafe, as with 7 beside "7" and "07". It is unknown,
  and a note says why.
- It resembles no level, and is unknown.

No note quotes the value, since notes end up in logs.
"""

import copy
import struct
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from .._support.types import Ints, Level
from .._tables.levels import EXACT_BELOW, MISSING_TEXT, distinct_levels, level_key
from .spelling import is_plain, misdecodings, normalise, parse

# The position of a value that is no level. As an index it selects the last entry of a look-up
# table, which is reserved for unknown values.
UNKNOWN = -1

RESPELT = "a value was taken as the one level that it spells differently. monitor counts such rows"
_IN_DOUBT = "a value is unknown, but may be another spelling of a level. monitor lists such values"
_LOST_TEXT = "a missing value may have been a level such as 'NA', which CSV readers take for one"


class Found(NamedTuple):
    """The ``position`` of a value's level or ``UNKNOWN``, and a ``note`` if that is doubtful."""

    position: int
    note: str | None = None


class Matcher:
    """An index of one column's levels, which finds the position of a value among them.

    The indexes for inexact matches are built when they are first needed.

    Attributes
    ----------
    levels
        The column's distinct levels.
    lenient
        Whether other spellings are accepted. See ``relaxed``.
    types
        The set of the levels' Python types.
    exact
        Each level's position, by its ``level_key``.
    """

    def __init__(self, levels: Sequence[Level]) -> None:
        self.levels = levels
        self.lenient = False
        self.types = set(map(type, levels))
        self._only_text = self.types <= {str, type(None)}
        keys = levels if self.types <= {str, int} else map(level_key, levels)
        self._ids: dict[type, set[float]] = {}
        self.exact: dict[Hashable, int] = dict(zip(keys, range(len(levels)), strict=True))

    def relaxed(self) -> "Matcher":
        """Return a lenient matcher, which shares this index."""
        twin = copy.copy(self)
        twin.lenient = True
        return twin

    def find_all(
        self, values: list[Level], precision: type | None = None
    ) -> tuple[Ints, dict[int, str]]:
        """Return each value's position, and the notes on doubtful values by their indices.

        Serving passes ``precision``, the numpy type in which the column stored its floats, and gets
        two more checks: a large float may be an id that was rounded, and unknown text may be a
        misspelling. Without ``precision``, a column of only text is matched exactly.
        """
        types = set(map(type, values))
        keys = values if types <= {str, int, type(None)} else map(level_key, values)
        positions = np.fromiter(map(self.exact.get, keys, repeat(UNKNOWN)), np.int32, len(values))
        if precision is None and types | self.types <= {str, type(None)}:
            return positions, {}
        doubtful = positions == UNKNOWN
        notes = {}
        if precision and float in types:
            doubtful |= [type(v) is float and abs(v) >= EXACT_BELOW[precision] for v in values]
        for i in np.flatnonzero(doubtful).tolist():
            positions[i], note = self.find(values[i], precision or np.float64)
            if note:
                notes[i] = note
        return positions, notes

    def find(self, value: Level, precision: type = np.float64) -> Found:
        """Look up one value. If it is a float, ``precision`` is the type it was stored in."""
        is_long = type(value) is float and abs(value) >= EXACT_BELOW[precision]
        if is_long and value in self._rounded_ids(precision):
            cause = f"a {np.dtype(precision).name} cannot hold every digit of so long an id"
            return Found(UNKNOWN, f"a value is unknown, because {cause}")
        if (position := self.exact.get(level_key(value))) is not None:
            return Found(position)
        if value is None:
            is_lost = any(word in self._by_normal_form for word in MISSING_TEXT)
            return Found(UNKNOWN, _LOST_TEXT if is_lost else None)
        is_text = type(value) is str
        if not (is_text and self._only_text):
            similar = self._equals(parse(value) if is_text else value)
            same = [level for level in similar if _is_same(value, level)]
            if len(same) == 1 and (type(same[0]) is not str or len(similar) == 1):
                return Found(self.exact[level_key(same[0])])
        if is_text:
            similar = self.spelt_like(value)
        if len(similar) == 1 and self.lenient:
            return Found(self.exact[level_key(similar[0])], RESPELT)
        return Found(UNKNOWN, _IN_DOUBT if similar else None)

    def spelt_like(self, text: str) -> list[Level]:
        """Return the levels that ``text`` may be a spelling of, by the first rule that finds any.

        Of two texts that are equal as numbers, such as "2108" and "02108", only the first can have
        come from the second.
        """
        normal = normalise(text)
        if similar := self._by_normal_form.get(normal):
            return similar
        if normal in MISSING_TEXT:
            return [None] if None in self.exact else []
        if self._only_text and text.isascii() and normal[0].isalpha():
            return []  # the usual case, which the slower rules below cannot change
        if garbled := [option for option in misdecodings(text) if option in self.exact]:
            return list(garbled)
        value = parse(normal.upper())
        is_printed = is_plain(normal, value) or normal.rstrip("0").endswith(".")  # such as "7.00"
        was_number = type(value) in (int, float) and is_printed
        return [level for level in self._equals(value) if was_number or type(level) is not str]

    def _equals(self, value: Level) -> list[Level]:
        """Return the levels that stand for ``value``, which is no text, in any type."""
        if value is None:
            return []
        keys = {_value_key(value), level_key(float(value) if type(value) is Decimal else value)}
        if type(value) is bool and self.exact.keys() <= {0, 1, None}:
            keys.add(int(value))
        elif type(value) in (int, float) and value in (0, 1) and not self.types & {int, float}:
            keys.add(level_key(bool(value)) if bool in self.types else value)
        return [level for key in keys for level in self._by_value.get(key, [])]

    @cached_property
    def _by_normal_form(self) -> dict[Hashable, list[Level]]:
        """Return the text levels, keyed by the result of ``normalise``."""
        return _index((normalise(level), level) for level in self.levels if type(level) is str)

    @cached_property
    def _by_value(self) -> dict[Hashable, list[Level]]:
        """Return text by the value that ``parse`` reads, and other levels by ``_value_key``."""
        keys = (
            level_key(parse(level.strip())) if type(level) is str else _value_key(level)
            for level in self.levels
        )
        return _index(pair for pair in zip(keys, self.levels, strict=True) if pair[0] is not None)

    def _rounded_ids(self, precision: type) -> set[float]:
        """Return the floats that whole-number levels become in ``precision``, if it rounds them."""
        if precision not in self._ids:
            high = float(np.finfo(precision).max)
            values = (parse(level) if type(level) is str else level for level in self.levels)
            numbers = (v for v in values if type(v) in (int, float, Decimal) and abs(v) <= high)
            rounded = ((float(precision(n)), n) for n in numbers if n == int(n))
            self._ids[precision] = {single for single, n in rounded if single != n}
        return self._ids[precision]


def _value_key(value: Level) -> Hashable:
    """Return the ``level_key``, but one that is equal for fractions which float32 rounds alike."""
    is_fraction = type(value) in (float, Decimal) and float(value) % 1 > 0
    return ("float32", struct.pack("f", value)) if is_fraction else level_key(value)


def _is_same(value: Level, level: Level) -> bool:
    """Whether a level that stands for ``value`` differs from it in nothing but its type."""
    text, other = (value, level) if type(value) is str else (level, value)
    if type(text) is not str:
        return type(value) is not type(level) and float(value) == float(level)
    parsed = parse(text)
    if type(other) is Decimal and type(parsed) is float:
        return Decimal(text) == other
    return is_plain(text, parsed) and level_key(parsed) == level_key(other)


def without_respellings(levels: list[Level]) -> list[Level]:
    """Drop each level that repeats another level in a different type, as "7" repeats 7.

    ``levels`` must be a result of ``distinct_levels``. The dropped values are exactly those that
    ``Matcher`` matches silently, so they still find the level that remains.
    """
    # Levels are sorted by type, so the first and the last show whether there is only one type.
    if not levels or type(levels[0]) is type(levels[-1]):
        return levels
    for kind in str, Decimal:
        types = set(map(type, levels))
        if kind in types and types - {kind, str, type(None)}:
            others = Matcher([v for v in levels if type(v) not in (kind, str)])
            levels = [v for v in levels if type(v) is not kind or others.find(v).position < 0]
    return levels


def distinct_codes(codes: Ints, values: list[Level]) -> tuple[Ints, list[Level]]:
    """Recode a factorized column so that each level occurs once, however it was spelt.

    ``codes`` (rows,) index ``values``. The result is the new codes and the levels that they index.
    """
    levels = without_respellings(distinct_levels(values))
    return Matcher(levels).find_all(values)[0][codes], levels


def _index(pairs: Iterable[tuple[Hashable, Level]]) -> dict[Hashable, list[Level]]:
    """Collect (key, level) pairs into a list of levels for each key."""
    index: dict[Hashable, list[Level]] = {}
    for key, level in pairs:
        index.setdefault(key, []).append(level)
    return index
