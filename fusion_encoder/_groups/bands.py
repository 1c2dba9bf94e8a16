"""A number or a date, read as the band between two cut points that it falls in."""

import datetime as dt
import math
from bisect import bisect_right
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._support.types import Array, Level, Name
from .._support.warn import warn
from .._tables.levels import brief, to_level
from .._tables.measures import measure_kind, measures, seconds
from .._tables.table import Table
from .rules import EncodingRules
from .sides import UNKNOWN, Lookup, Side, reject_missing
from .spelling import MISSING_TEXT, normalise, parse

BAND_KINDS = ("number", "date", "instant")  # an instant is a date with a time zone


@dataclass(frozen=True, eq=False)
class BandSide:
    """A band includes its lower cut. Position 0 is for missing values, and the bands follow.

    Only a column that is ``encoded`` itself, not just paired, heeds ``handle_missing``.
    """

    name: Name
    kind: str
    cuts: list[Level]
    rules: EncodingRules
    encoded: bool = False

    @cached_property
    def levels(self) -> list[Level]:
        texts = [cut_text(cut) for cut in self.cuts]
        if not texts:
            return [None, "any"]
        inner = [f"[{low}, {high})" for low, high in pairwise(texts)]
        return [None, f"< {texts[0]}", *inner, f"≥ {texts[-1]}"]

    @cached_property
    def edges(self) -> list[float]:
        """The cuts as ``measures`` gives values."""
        return [float(cut) if self.kind == "number" else seconds(cut) for cut in self.cuts]

    @property
    def exact(self) -> Mapping[Hashable, int]:
        return {}

    @property
    def rejects_missing(self) -> bool:
        return self.encoded and self.rules.handle_missing == "error"

    def positions(self, values: Array) -> Array:
        bands = np.searchsorted(self.edges, values, side="right") + 1
        return np.where(np.isnan(values), 0, bands).astype(np.int32)

    def values(self, table: Table, at: int, quiet: bool = False) -> Array:
        """The column as floats, with NaN for missing values."""
        if measure_kind(table, at, by_dtype=True) == self.kind:
            return measures(table, at)
        codes, levels = table.factorize(at)
        notes: list[str] = []
        values = np.array([self._value(level, notes) for level in levels], dtype=float)
        if notes and not quiet:
            warn(notes[0])
        return values[codes]

    def read(self, table: Table, at: int, quiet: bool = False) -> Lookup:
        positions = self.positions(self.values(table, at, quiet))
        if self.rejects_missing and not quiet and not positions.all():
            reject_missing(self.name, [None])
        return Lookup(positions)

    def read_one(self, value: Any) -> int:
        notes: list[str] = []
        number = self._value(to_level(value, self.name), notes)
        if notes:
            warn(notes[0])
        if not math.isnan(number):
            return bisect_right(self.edges, number) + 1
        if self.rejects_missing:
            reject_missing(self.name, [None])
        return 0

    def positions_of(self, other: Side) -> Array:
        position = {level: i for i, level in enumerate(self.levels)}
        return np.array([position.get(level, UNKNOWN) for level in other.levels])

    def missing(self, table: Table, at: int) -> Array:
        return np.isnan(self.values(table, at, quiet=True))

    def _value(self, level: Level, notes: list[str]) -> float:
        value = level
        if type(level) is str:
            text = normalise(level)
            if text in MISSING_TEXT and self.rules.match == "lenient":
                notes.append(f"Column {self.name!r}: {brief(level)} was taken as missing.")
                return math.nan
            value = parse(text.upper())
        if level is None:
            return math.nan
        if self.kind == "number" and type(value) in (int, float, Decimal, bool):
            return float(value)
        if self.kind != "number" and isinstance(value, dt.date | np.datetime64):
            zoned = getattr(value, "tzinfo", None) is not None
            if zoned != (self.kind == "instant") and not isinstance(value, np.datetime64):
                fit, got = ("none", "a") if zoned else ("one", "no")
                notes.append(
                    f"Column {self.name!r}: {brief(level)} has {got} time zone, but the fit saw "
                    f"{fit}. Times without a zone are taken as UTC; convert the column if need be."
                )
            return seconds(value)
        needed = "numbers" if self.kind == "number" else "dates, or ISO text such as 2020-01-31"
        raise ValueError(
            f"Column {self.name!r} is cut into bands, so it must hold {needed}, not {brief(level)}."
        )


def cut_text(cut: Level) -> str:
    return str(cut).removesuffix("+00:00") + (" UTC" if getattr(cut, "tzinfo", None) else "")
