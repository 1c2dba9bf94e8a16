"""Find the level of a value that may have changed type or spelling since the fit."""

import datetime as dt
import re
import struct
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support.types import Level
from .._tables.levels import brief, level_key

_NUMBER = re.compile(r"[+-]?(?:[0-9]{1,300}(\.[0-9]*)?|(\.[0-9]+))([eE][+-]?[0-9]{1,3})?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_TIME = re.compile(r"[0-9]{2}:[0-9]{2}:[0-9]{2}")
_WORDS = {"true": True, "false": False, "inf": float("inf"), "-inf": float("-inf")}
# What CSV readers take for a missing value, and what str() makes of one; case folded.
MISSING_TEXT = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "nat", "none", "null"})
_EXACT_FLOAT = 2.0**53


class Match(NamedTuple):
    """A level's position, or None for an unknown value; and anything to tell the user."""

    position: int | None
    note: str | None = None


_UNKNOWN = Match(None)


def normalise(text: str) -> str:
    """What is left of ``text`` without its case, outer spaces and Unicode form."""
    if text.isascii():
        return text.strip().lower()
    normal = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    return normal.replace("\ufeff", "").strip()


def parse(text: str) -> Level:
    """The number, boolean, date or time that a CSV reader could see in ``text``, or None."""
    if number := _NUMBER.fullmatch(text):
        return float(text) if number.lastindex else int(text)
    try:
        if _DATE.match(text):
            return dt.datetime.fromisoformat(text)
        if _TIME.match(text):
            return dt.time.fromisoformat(text)
    except ValueError:
        return None
    return _WORDS.get(text.lower())


def _plain(text: str, value: Level) -> bool:
    """Whether ``text`` is how a program writes ``value``: no padding zeros or plus sign."""
    if type(value) is int or (type(value) is float and np.isfinite(value)):
        return text == repr(value)
    return True


def _single(value: float) -> bytes:
    return struct.pack("f", value) if abs(value) < 1e38 else struct.pack("d", value)


class Matcher:
    """One column's levels, indexed. The indexes for inexact matches are built on first need."""

    def __init__(self, levels: Sequence[Level], lenient: bool) -> None:
        self.levels, self.lenient = levels, lenient
        self.types = set(map(type, levels))
        keys = levels if self.types <= {str, int} else map(level_key, levels)
        self.exact: dict[Hashable, int] = dict(zip(keys, range(len(levels)), strict=True))

    def find(self, value: Level) -> Match:
        kind = type(value)
        if kind is float and abs(value) >= _EXACT_FLOAT:
            ids = self._rounded.get(value, [])
            if ids and ids != [value]:
                return self._doubt(value, ids, "a float cannot hold every digit of so long an id")
        position = self.exact.get(level_key(value))
        if position is not None:
            return Match(position)
        if kind is str:
            return self._find_text(value)
        if value is None:
            if texts := [
                t for word in sorted(MISSING_TEXT) for t in self._normalised.get(word, [])
            ]:
                return self._doubt(value, texts, "CSV readers turn such text into a missing value")
            return _UNKNOWN
        return self._find_typed(value)

    def _find_text(self, text: str) -> Match:
        typed = self._spelled_by(text)
        if typed is not _UNKNOWN:
            return typed
        normal = normalise(text)
        similar = self._normalised.get(normal)
        if not similar and normal in MISSING_TEXT and None in self.exact:
            similar = [None]
        if similar:
            return self._near(text, similar, "they differ in case, spacing or Unicode form")
        if normal != text and (typed := self._spelled_by(normal)).position is not None:
            return self._near(text, [parse(normal)], "they differ in spacing or Unicode form")
        value = parse(normal) if normal[:1].isdigit() else None
        if value is not None and (texts := self._parsed.get(level_key(value))):
            return self._doubt(text, texts, "leading zeros or digits differ, as after CSV")
        return typed

    def _spelled_by(self, text: str) -> Match:
        """The level, other than text, that ``text`` spells."""
        if self.types <= {str, type(None)} or (value := parse(text)) is None:
            return _UNKNOWN
        if Decimal in self.types and type(value) is float and Decimal(text) in self.exact:
            return Match(self.exact[Decimal(text)])
        position = self.exact.get(level_key(value))
        if position is None:
            return self._find_rounded(value)
        if _plain(text, value):
            return Match(position)
        return self._doubt(text, [value], "the fit saw numbers, which keep no padding zeros")

    def _find_typed(self, value: Level) -> Match:
        if texts := self._parsed.get(level_key(float(value) if type(value) is Decimal else value)):
            if len(texts) == 1 and _plain(texts[0], parse(texts[0])):
                return Match(self.exact[texts[0]])
            cause = "numbers keep no trailing or leading zeros; read this column as text"
            return self._doubt(value, texts, cause)
        numbers = self.types & {int, float}
        if type(value) is bool and numbers and self.exact.keys() <= {0, 1, None}:
            return Match(self.exact.get(int(value)))
        if type(value) in (int, float) and value in (0, 1) and not numbers:
            return Match(self.exact.get(level_key(bool(value))))
        return self._find_rounded(value)

    def _find_rounded(self, value: Level) -> Match:
        if type(value) not in (float, Decimal) or not self.types & {float, Decimal}:
            return _UNKNOWN
        close = self._singles.get(_single(float(value)), [])
        if len(close) == 1 and float(close[0]) == float(value):
            return Match(self.exact[close[0]])
        return self._near(value, close, "they differ by rounding") if close else _UNKNOWN

    def _near(self, value: Level, levels: list[Level], cause: str) -> Match:
        if not self.lenient:
            return _UNKNOWN
        if len(levels) == 1:
            note = f"{brief(value)} was taken as the level {brief(levels[0])} ({cause})"
            return Match(self.exact[level_key(levels[0])], note)
        return self._doubt(value, levels, cause)

    @staticmethod
    def _doubt(value: Level, levels: list[Level], cause: str) -> Match:
        what = "a missing value" if value is None else brief(value)
        options = " or ".join(map(brief, levels[:3]))
        return Match(None, f"{what} is unknown, but may mean the level {options} ({cause})")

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

    @cached_property
    def _rounded(self) -> dict[Hashable, list[Level]]:
        ids = (v for v in self.levels if type(v) is int and _EXACT_FLOAT <= abs(v) < 1e308)
        return _index((float(level), level) for level in ids)


def _index(pairs: Iterable[tuple[Hashable, Level]]) -> dict[Hashable, list[Level]]:
    index: dict[Hashable, list[Level]] = {}
    for key, level in pairs:
        index.setdefault(key, []).append(level)
    return index
