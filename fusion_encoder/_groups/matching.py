"""Match values to a column's levels, even if their type or spelling has changed since the fit.

Looking up a value has one of four results:

- It equals a level, or is plainly the same value in another type, as "7" is 7. It matches silently.
- It is a near miss, which differs from a single level in case, spacing or rounding, for example. A
  lenient matcher accepts it with a note for the user, and to any other matcher it is unknown.
- It may mean a level, but a guess would be unsafe, as with 2108 and "02108". It is unknown, and a
  note says why.
- It resembles no level, and is unknown.
"""

import copy
import re
import struct
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from .._support.types import Ints, Level
from .._tables.levels import EXACT_BELOW, MISSING_TEXT, brief, distinct_levels, level_key
from .spelling import is_plain, misdecodings, normalise, parse

# The position of a value that is no level. As an index it selects the last entry of a look-up
# table, which is reserved for unknown values.
UNKNOWN = -1
_WHOLE_FLOAT = re.compile(r"(-?[0-9]+)\.0+")  # a whole number written as a float, such as "7.0"


class Found(NamedTuple):
    """The result of looking up one value.

    ``position`` is that of the matching level, or None if the value is unknown. ``note`` is a
    message for the user, if the match or the lack of one is doubtful.
    """

    position: int | None
    note: str | None = None


_NOT_FOUND = Found(None)


def _float32_key(value: float) -> bytes:
    """Return a key that is equal for numbers which round to the same float32.

    Numbers that might overflow float32 keep their double precision.
    """
    return struct.pack("f", value) if abs(value) < 1e38 else struct.pack("d", value)


class Matcher:
    """An index of one column's levels, which finds the position of a value among them.

    The indexes for inexact matches are built when they are first needed.

    Attributes
    ----------
    levels
        The column's distinct levels.
    lenient
        Whether near misses are accepted. See ``relaxed``.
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
        self._ids: dict[type, dict[Hashable, list[Level]]] = {}
        self.exact: dict[Hashable, int] = dict(zip(keys, range(len(levels)), strict=True))

    def relaxed(self) -> "Matcher":
        """Return a lenient matcher, which shares this index and accepts near misses with a note."""
        twin = copy.copy(self)
        twin.lenient = True
        return twin

    def find_all(
        self, values: list[Level], precision: type | None = None
    ) -> tuple[Ints, list[str]]:
        """Return each value's position or ``UNKNOWN``, and the notes on doubtful values.

        Serving passes ``precision``, the numpy type in which the column stored its floats, and gets
        two more checks: a large float may be an id that was rounded, and unknown text may be a
        misspelling. Without ``precision``, a column of only text is matched exactly.
        """
        types = set(map(type, values))
        keys = values if types <= {str, int, type(None)} else map(level_key, values)
        positions = np.fromiter(map(self.exact.get, keys, repeat(UNKNOWN)), np.int32, len(values))
        if precision is None and types | self.types <= {str, type(None)}:
            return positions, []
        doubtful = positions == UNKNOWN
        notes = []
        if precision and float in types:
            doubtful |= [type(v) is float and abs(v) >= EXACT_BELOW[precision] for v in values]
        for i in np.flatnonzero(doubtful).tolist():
            position, note = self.find(values[i], precision or np.float64)
            positions[i] = UNKNOWN if position is None else position
            if note:
                notes.append(note)
        return positions, notes

    def find(self, value: Level, precision: type = np.float64) -> Found:
        """Look up one value. If it is a float, ``precision`` is the type it was stored in."""
        kind = type(value)
        if kind is str:
            position = self.exact.get(value)
            return self._find_text(value) if position is None else Found(position)
        if kind is float and abs(value) >= EXACT_BELOW[precision]:
            ids = self._rounded_ids(precision).get(value, [])
            if any(_whole_number(level) != value for level in ids):
                name = np.dtype(precision).name
                cause = f"a {name} cannot hold every digit of so long an id"
                return self._doubtful(value, ids, cause)
        position = self.exact.get(level_key(value))
        if position is not None:
            return Found(position)
        if value is None:
            texts = [t for word in sorted(MISSING_TEXT) for t in self._by_normal_form.get(word, [])]
            if texts:
                cause = "CSV readers turn such text into a missing value"
                return self._doubtful(value, texts, cause)
            return _NOT_FOUND
        return self._find_typed(value)

    def _find_text(self, text: str) -> Found:
        """Look up text that equals no level, trying each way in which it may have been altered."""
        normal = normalise(text)
        plain = self._only_text and text.isascii() and normal[:1].isalpha()
        if plain and normal not in self._by_normal_form and normal not in MISSING_TEXT:
            return _NOT_FOUND  # the usual case, which none of the rules below could change
        typed = self._spelled_by(text)
        if typed is not _NOT_FOUND:
            return typed
        similar = self._by_normal_form.get(normal)
        if not similar and normal in MISSING_TEXT and None in self.exact:
            similar = [None]
        if similar:
            return self._near_miss(text, similar, "they differ in case, spacing or Unicode form")
        if (whole := _WHOLE_FLOAT.fullmatch(normal)) and whole[1] in self.exact:
            return self._near_miss(text, [whole[1]], "a whole number was written as a float")
        if garbled := [option for option in misdecodings(text) if option in self.exact]:
            cause = "one of them is UTF-8 that was read as cp1252; check the file's encoding"
            return (self._near_miss if self.lenient else self._doubtful)(text, garbled, cause)
        if normal != text and (typed := self._spelled_by(normal)).position is not None:
            return self._near_miss(text, [parse(normal)], "they differ in spacing or Unicode form")
        value = parse(normal) if normal.lstrip("+-")[:1].isdigit() else None
        if value is not None and (texts := self._by_parsed_value.get(level_key(value))):
            return self._doubtful(text, texts, "leading zeros or digits differ, as after CSV")
        return typed

    def _spelled_by(self, text: str) -> Found:
        """Look up the number, boolean, date or time that ``text`` parses to."""
        if self._only_text or (value := parse(text)) is None:
            return _NOT_FOUND
        if Decimal in self.types and type(value) is float and Decimal(text) in self.exact:
            return Found(self.exact[Decimal(text)])
        position = self.exact.get(level_key(value))
        if position is None:
            return self._find_rounded(value)
        if is_plain(text, value):
            return Found(position)
        return self._doubtful(text, [value], "the fit saw numbers, which keep no padding zeros")

    def _find_typed(self, value: Level) -> Found:
        """Look up a value that is not text and equals no level.

        It may be what a text level parses to, a boolean that stands for 0 or 1 or the reverse, or a
        rounded number.
        """
        if texts := self._by_parsed_value.get(
            level_key(float(value) if type(value) is Decimal else value)
        ):
            if len(texts) == 1 and is_plain(texts[0], parse(texts[0])):
                return Found(self.exact[texts[0]])
            cause = "numbers keep no trailing or leading zeros; read this column as text"
            return self._doubtful(value, texts, cause)
        numbers = self.types & {int, float}
        if type(value) is bool and numbers and self.exact.keys() <= {0, 1, None}:
            return Found(self.exact.get(int(value)))
        if type(value) in (int, float) and value in (0, 1) and not numbers:
            return Found(self.exact.get(level_key(bool(value))))
        return self._find_rounded(value)

    def _find_rounded(self, value: Level) -> Found:
        """Look up a float or a decimal among the fractional levels, at float32 precision."""
        if type(value) not in (float, Decimal) or not self.types & {float, Decimal}:
            return _NOT_FOUND
        close = self._by_float32.get(_float32_key(float(value)), [])
        if len(close) == 1 and float(close[0]) == float(value):
            return Found(self.exact[close[0]])
        return self._near_miss(value, close, "they differ by rounding") if close else _NOT_FOUND

    def _near_miss(self, value: Level, levels: list[Level], cause: str) -> Found:
        """Return the result for a ``value`` that differs slightly from ``levels``.

        Only a lenient matcher accepts it, and only if there is a single such level. ``cause``
        describes the difference to the user.
        """
        if not self.lenient:
            return _NOT_FOUND
        if len(levels) == 1:
            note = f"{brief(value)} was taken as the level {brief(levels[0])} ({cause})"
            return Found(self.exact[level_key(levels[0])], note)
        return self._doubtful(value, levels, cause)

    @staticmethod
    def _doubtful(value: Level, levels: list[Level], cause: str) -> Found:
        """Return "unknown", with a note that ``value`` may mean one of ``levels``, and why."""
        what = "a missing value" if value is None else brief(value)
        options = " or ".join(map(brief, levels[:3]))
        return Found(None, f"{what} is unknown, but may mean the level {options} ({cause})")

    @cached_property
    def _by_normal_form(self) -> dict[Hashable, list[Level]]:
        """Return the text levels, keyed by the result of ``normalise``."""
        return _index((normalise(level), level) for level in self.levels if type(level) is str)

    @cached_property
    def _by_parsed_value(self) -> dict[Hashable, list[Level]]:
        """Return the text levels that ``parse`` can read, keyed by the value that it reads."""
        values = ((parse(level.strip()), level) for level in self.levels if type(level) is str)
        return _index((level_key(value), text) for value, text in values if value is not None)

    @cached_property
    def _by_float32(self) -> dict[Hashable, list[Level]]:
        """Return the levels that are fractional numbers, keyed by their float32 rounding."""
        fractions = (v for v in self.levels if type(v) in (float, Decimal) and float(v) % 1 > 0)
        return _index((_float32_key(float(level)), level) for level in fractions)

    def _rounded_ids(self, precision: type) -> dict[Hashable, list[Level]]:
        """Return the whole-number levels that are so large that ``precision`` may round them.

        Each is keyed by its value after conversion to that float type.
        """
        if precision not in self._ids:
            low = EXACT_BELOW[precision]
            high = float(np.finfo(precision).max)
            ids = ((_whole_number(level), level) for level in self.levels)
            long = ((n, level) for n, level in ids if n is not None and low <= abs(n) <= high)
            self._ids[precision] = _index((float(precision(n)), level) for n, level in long)
        return self._ids[precision]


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
            levels = [v for v in levels if type(v) is not kind or others.find(v).position is None]
    return levels


def distinct_codes(codes: Ints, values: list[Level]) -> tuple[Ints, list[Level]]:
    """Recode a factorized column so that each level occurs once, however it was spelt.

    ``codes`` (rows,) index ``values``. The result is the new codes and the levels that they index.
    """
    levels = without_respellings(distinct_levels(values))
    return Matcher(levels).find_all(values)[0][codes], levels


def _whole_number(level: Level) -> int | None:
    """Return the integer that a number or its text stands for, or None if it is not whole."""
    value = parse(level) if type(level) is str else level
    whole = type(value) in (int, float, Decimal) and abs(value) < 1e300 and value == int(value)
    return int(value) if whole else None


def _index(pairs: Iterable[tuple[Hashable, Level]]) -> dict[Hashable, list[Level]]:
    """Collect (key, level) pairs into a list of levels for each key."""
    index: dict[Hashable, list[Level]] = {}
    for key, level in pairs:
        index.setdefault(key, []).append(level)
    return index
