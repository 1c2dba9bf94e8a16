"""Find the level of a value that may have changed type or spelling since the fit."""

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
from .._tables.levels import EXACT_BELOW, brief, distinct_levels, level_key
from .spelling import MISSING_TEXT, is_plain, misdecodings, normalise, parse

UNKNOWN = -1  # as a position, it picks a lookup table's last entry
_WHOLE_FLOAT = re.compile(r"(-?[0-9]+)\.0+")


class Found(NamedTuple):
    """A level's position, or None for an unknown value; and anything to tell the user."""

    position: int | None
    note: str | None = None


_NOTHING = Found(None)


def _single(value: float) -> bytes:
    return struct.pack("f", value) if abs(value) < 1e38 else struct.pack("d", value)


class Matcher:
    """One column's levels, indexed. The indexes for inexact matches are built on first need."""

    def __init__(self, levels: Sequence[Level]) -> None:
        self.levels, self.lenient = levels, False
        self.types = set(map(type, levels))
        self._only_text = self.types <= {str, type(None)}
        keys = levels if self.types <= {str, int} else map(level_key, levels)
        self._ids: dict[type, dict[Hashable, list[Level]]] = {}
        self.exact: dict[Hashable, int] = dict(zip(keys, range(len(levels)), strict=True))

    def relaxed(self) -> "Matcher":
        """The same index, which also takes a near miss for its level, with a note."""
        twin = copy.copy(self)
        twin.lenient = True
        return twin

    def find_all(
        self, values: list[Level], precision: type | None = None
    ) -> tuple[Ints, list[str]]:
        """Each value's position, or ``UNKNOWN``; and notes on inexact matches.

        Values to serve come with the ``precision`` of their floats, and get a closer look: a long
        float may be a rounded id, and new text may be misspelt.
        """
        types = set(map(type, values))
        keys = values if types <= {str, int, type(None)} else map(level_key, values)
        positions = np.fromiter(map(self.exact.get, keys, repeat(UNKNOWN)), np.int32, len(values))
        if precision is None and types | self.types <= {str, type(None)}:
            return positions, []
        doubtful, notes = positions == UNKNOWN, []
        if precision and float in types:
            doubtful |= [type(v) is float and abs(v) >= EXACT_BELOW[precision] for v in values]
        for i in np.flatnonzero(doubtful).tolist():
            position, note = self.find(values[i], precision or np.float64)
            positions[i] = UNKNOWN if position is None else position
            if note:
                notes.append(note)
        return positions, notes

    def find(self, value: Level, precision: type = np.float64) -> Found:
        """``precision`` is the type that a float ``value`` was stored in."""
        kind = type(value)
        if kind is str:
            position = self.exact.get(value)
            return self._find_text(value) if position is None else Found(position)
        if kind is float and abs(value) >= EXACT_BELOW[precision]:
            ids = self._rounded_ids(precision).get(value, [])
            if any(_whole_number(level) != value for level in ids):
                name = np.dtype(precision).name
                return self._doubt(value, ids, f"a {name} cannot hold every digit of so long an id")
        position = self.exact.get(level_key(value))
        if position is not None:
            return Found(position)
        if value is None:
            if texts := [
                t for word in sorted(MISSING_TEXT) for t in self._normalised.get(word, [])
            ]:
                return self._doubt(value, texts, "CSV readers turn such text into a missing value")
            return _NOTHING
        return self._find_typed(value)

    def _find_text(self, text: str) -> Found:
        normal = normalise(text)
        plain = self._only_text and text.isascii() and normal[:1].isalpha()
        if plain and normal not in self._normalised and normal not in MISSING_TEXT:
            return _NOTHING  # the usual case, which none of the rules below could change
        typed = self._spelled_by(text)
        if typed is not _NOTHING:
            return typed
        similar = self._normalised.get(normal)
        if not similar and normal in MISSING_TEXT and None in self.exact:
            similar = [None]
        if similar:
            return self._near(text, similar, "they differ in case, spacing or Unicode form")
        if (whole := _WHOLE_FLOAT.fullmatch(normal)) and whole[1] in self.exact:
            return self._near(text, [whole[1]], "a whole number was written as a float")
        if garbled := [option for option in misdecodings(text) if option in self.exact]:
            cause = "one of them is UTF-8 that was read as cp1252; check the file's encoding"
            return (self._near if self.lenient else self._doubt)(text, garbled, cause)
        if normal != text and (typed := self._spelled_by(normal)).position is not None:
            return self._near(text, [parse(normal)], "they differ in spacing or Unicode form")
        value = parse(normal) if normal.lstrip("+-")[:1].isdigit() else None
        if value is not None and (texts := self._parsed.get(level_key(value))):
            return self._doubt(text, texts, "leading zeros or digits differ, as after CSV")
        return typed

    def _spelled_by(self, text: str) -> Found:
        """The level, other than text, that ``text`` spells."""
        if self._only_text or (value := parse(text)) is None:
            return _NOTHING
        if Decimal in self.types and type(value) is float and Decimal(text) in self.exact:
            return Found(self.exact[Decimal(text)])
        position = self.exact.get(level_key(value))
        if position is None:
            return self._find_rounded(value)
        if is_plain(text, value):
            return Found(position)
        return self._doubt(text, [value], "the fit saw numbers, which keep no padding zeros")

    def _find_typed(self, value: Level) -> Found:
        if texts := self._parsed.get(level_key(float(value) if type(value) is Decimal else value)):
            if len(texts) == 1 and is_plain(texts[0], parse(texts[0])):
                return Found(self.exact[texts[0]])
            cause = "numbers keep no trailing or leading zeros; read this column as text"
            return self._doubt(value, texts, cause)
        numbers = self.types & {int, float}
        if type(value) is bool and numbers and self.exact.keys() <= {0, 1, None}:
            return Found(self.exact.get(int(value)))
        if type(value) in (int, float) and value in (0, 1) and not numbers:
            return Found(self.exact.get(level_key(bool(value))))
        return self._find_rounded(value)

    def _find_rounded(self, value: Level) -> Found:
        if type(value) not in (float, Decimal) or not self.types & {float, Decimal}:
            return _NOTHING
        close = self._singles.get(_single(float(value)), [])
        if len(close) == 1 and float(close[0]) == float(value):
            return Found(self.exact[close[0]])
        return self._near(value, close, "they differ by rounding") if close else _NOTHING

    def _near(self, value: Level, levels: list[Level], cause: str) -> Found:
        if not self.lenient:
            return _NOTHING
        if len(levels) == 1:
            note = f"{brief(value)} was taken as the level {brief(levels[0])} ({cause})"
            return Found(self.exact[level_key(levels[0])], note)
        return self._doubt(value, levels, cause)

    @staticmethod
    def _doubt(value: Level, levels: list[Level], cause: str) -> Found:
        what = "a missing value" if value is None else brief(value)
        options = " or ".join(map(brief, levels[:3]))
        return Found(None, f"{what} is unknown, but may mean the level {options} ({cause})")

    @cached_property
    def _normalised(self) -> dict[Hashable, list[Level]]:
        return _index((normalise(level), level) for level in self.levels if type(level) is str)

    @cached_property
    def _parsed(self) -> dict[Hashable, list[Level]]:
        values = ((parse(level.strip()), level) for level in self.levels if type(level) is str)
        return _index((level_key(value), text) for value, text in values if value is not None)

    @cached_property
    def _singles(self) -> dict[Hashable, list[Level]]:
        fractions = (v for v in self.levels if type(v) in (float, Decimal) and float(v) % 1 > 0)
        return _index((_single(float(level)), level) for level in fractions)

    def _rounded_ids(self, precision: type) -> dict[Hashable, list[Level]]:
        """The long whole numbers among the levels, under what ``precision`` makes of them."""
        if precision not in self._ids:
            low, high = EXACT_BELOW[precision], float(np.finfo(precision).max)
            ids = ((_whole_number(level), level) for level in self.levels)
            long = ((n, level) for n, level in ids if n is not None and low <= abs(n) <= high)
            self._ids[precision] = _index((float(precision(n)), level) for n, level in long)
        return self._ids[precision]


def without_respellings(levels: list[Level]) -> list[Level]:
    """Drop each of some ``distinct_levels`` that is another in a different type, as "7" is 7.

    These are just the values that ``Matcher`` finds silently, so they still find their level.
    """
    if not levels or type(levels[0]) is type(levels[-1]):  # they are sorted by type
        return levels
    for kind in str, Decimal:
        types = set(map(type, levels))
        if kind in types and types - {kind, str, type(None)}:
            others = Matcher([v for v in levels if type(v) not in (kind, str)])
            levels = [v for v in levels if type(v) is not kind or others.find(v).position is None]
    return levels


def distinct_codes(codes: Ints, values: list[Level]) -> tuple[Ints, list[Level]]:
    """A factorized column with each level once, however it was spelt."""
    levels = without_respellings(distinct_levels(values))
    return Matcher(levels).find_all(values)[0][codes], levels


def _whole_number(level: Level) -> int | None:
    value = parse(level) if type(level) is str else level
    whole = type(value) in (int, float, Decimal) and abs(value) < 1e300 and value == int(value)
    return int(value) if whole else None


def _index(pairs: Iterable[tuple[Hashable, Level]]) -> dict[Hashable, list[Level]]:
    index: dict[Hashable, list[Level]] = {}
    for key, level in pairs:
        index.setdefault(key, []).append(level)
    return index
