"""A number or a date, read as the band between two cut points that it falls in."""

import datetime as dt
import math
from bisect import bisect_right
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._support.types import Floats, Ints, Level, Name
from .._support.warn import warn
from .._tables.levels import brief, positions, to_level
from .._tables.measures import measure_kind, measures, seconds
from .._tables.table import Table
from .matching import UNKNOWN
from .spelling import MISSING_TEXT, normalise, parse

BAND_KINDS = ("number", "date", "instant")  # an instant is a date with a time zone


@dataclass(frozen=True, eq=False)
class BandSide:
    """A band includes its lower cut. Position 0 is for missing values, and the bands follow."""

    name: Name
    kind: str
    cuts: list[Level]

    noun = "band"

    @cached_property
    def levels(self) -> list[Level]:
        texts = [cut_text(cut) for cut in self.cuts]
        if not texts:
            return [None, "any"]
        inner = [f"[{low}, {high})" for low, high in pairwise(texts)]
        return [None, f"< {texts[0]}", *inner, f"≥ {texts[-1]}"]

    @cached_property
    def edges(self) -> list[float]:
        """The cuts as ``band_values`` gives values."""
        return [float(cut) if self.kind == "number" else seconds(cut) for cut in self.cuts]

    def positions(self, values: Floats) -> Ints:
        bands = np.searchsorted(self.edges, values, side="right") + 1
        return np.where(np.isnan(values), 0, bands).astype(np.int32)

    def position(self, value: float) -> int:
        """What ``positions`` gives for one value, without its arrays."""
        return 0 if math.isnan(value) else bisect_right(self.edges, value) + 1

    def find(self, value: object) -> int:
        """The position of a band that the user names, or gives a value in."""
        if isinstance(value, str) and value in self.levels:
            return self.levels.index(value)
        return self.position(band_value(value, self.name, self.kind, lenient=False))

    def positions_of(self, levels: list[Level]) -> Ints:
        """Where each band of the same column in another mapping is here, or ``UNKNOWN``."""
        return positions(levels, self.levels, UNKNOWN)


def band_values(table: Table, at: int, kind: str, lenient: bool, quiet: bool = False) -> Floats:
    """A column as floats, with NaN for missing values. Dates become seconds."""
    if measure_kind(table, at, by_dtype=True) == kind:
        return measures(table, at)
    codes, levels = table.factorize(at)
    found = [_measure(level, table.names[at], kind, lenient) for level in levels]
    if not quiet and (notes := [note for _, note in found if note]):
        warn(notes[0])
    return np.array([value for value, _ in found], dtype=float)[codes]


def band_value(cell: object, name: Name, kind: str, lenient: bool) -> float:
    """What ``band_values`` gives for one cell."""
    value, note = _measure(to_level(cell, name), name, kind, lenient)
    if note:
        warn(note)
    return value


def _measure(level: Level, name: Name, kind: str, lenient: bool) -> tuple[float, str | None]:
    """The level as a float, and anything to tell the user."""
    value = level
    if type(level) is str:
        text = normalise(level)
        if text in MISSING_TEXT and lenient:
            return math.nan, f"Column {name!r}: {brief(level)} was taken as missing."
        value = parse(text.upper())
    if level is None:
        return math.nan, None
    if kind == "number" and type(value) in (int, float, Decimal, bool):
        return float(value), None
    if kind != "number" and isinstance(value, dt.date | np.datetime64):
        zoned = getattr(value, "tzinfo", None) is not None
        if zoned == (kind == "instant") or isinstance(value, np.datetime64):
            return seconds(value), None
        fit, got = ("none", "a") if zoned else ("one", "no")
        return seconds(value), (
            f"Column {name!r}: {brief(level)} has {got} time zone, but the fit saw {fit}. Times "
            "without a zone are taken as UTC; convert the column if need be."
        )
    needed = "numbers" if kind == "number" else "dates, or ISO text such as 2020-01-31"
    raise ValueError(
        f"Column {name!r} is cut into bands, so it must hold {needed}, not {brief(level)}."
    )


def cut_text(cut: Level) -> str:
    return str(cut).removesuffix("+00:00") + (" UTC" if getattr(cut, "tzinfo", None) else "")
