"""A number or a date, read as the band between two cut points that it falls in."""

import datetime as dt
import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from itertools import count, pairwise

import numpy as np

from .._support.types import Bools, Floats, Ints, Level, Name
from .._support.warn import warn
from .._tables.levels import brief, positions, to_level
from .._tables.measures import measure_kind, measures, seconds
from .._tables.table import Table
from .matching import UNKNOWN
from .spelling import MISSING_TEXT, normalise, parse

BAND_KINDS = ("number", "date", "instant")  # an instant is a date with a time zone


@dataclass(frozen=True, eq=False)
class BandSide:
    """A band includes its lower cut. ``fixed`` says that the user gave the cuts.

    Position 0 is for missing values. The bands follow, and then the ``special`` values.
    """

    name: Name
    kind: str
    cuts: list[Level]
    special: list[Level] = field(default_factory=list)
    fixed: bool = False

    noun = "band"

    @cached_property
    def levels(self) -> list[Level]:
        texts = [cut_text(cut) for cut in self.cuts]
        inner = [f"[{low}, {high})" for low, high in pairwise(texts)]
        bands = [f"< {texts[0]}", *inner, f"≥ {texts[-1]}"] if texts else ["any"]
        return [None, *bands, *self.special]

    @property
    def band_positions(self) -> range:
        return range(1, len(self.cuts) + 2)

    @cached_property
    def edges(self) -> list[float]:
        """The cuts as ``band_values`` gives values."""
        return [measure(cut, self.kind) for cut in self.cuts]

    @cached_property
    def special_values(self) -> Floats:
        return np.array([measure(value, self.kind) for value in self.special])

    @cached_property
    def exceptions(self) -> dict[float, int]:
        """The values whose position does not follow from the edges.

        These are the special ones, and what float32 makes of those and of a fractional cut: it
        stores 0.7 as a little less, which is still meant to be on the cut.
        """
        exceptions = {}
        for position, edge in enumerate(self.edges, start=2):
            if not edge.is_integer() and (single := as_single(edge, self.kind)) < edge:
                exceptions[single] = position
        special = dict(zip(self.special_values.tolist(), count(self.band_positions.stop)))
        return exceptions | {as_single(v, self.kind): at for v, at in special.items()} | special

    @cached_property
    def lost_in_float32(self) -> dict[float, Level]:
        """The special values that it turns into another number, as 99999999 into 100000000."""
        with np.errstate(over="ignore"):
            singles = self.special_values.astype(np.float32).tolist()
        pairs = zip(singles, self.special, strict=True) if self.kind == "number" else ()
        return {single: value for single, value in pairs if single not in self.exceptions}

    def float32_note(self, single: float) -> str:
        return (
            f"Column {self.name!r} is float32, which turns the special value "
            f"{self.lost_in_float32[single]} into {single:.17g}, an ordinary number. Give the "
            "column a wider type, or list that number as special too."
        )

    def warn_if_lost(self, table: Table, at: int, values: Floats) -> None:
        """``values`` are those of the column."""
        for single in self.lost_in_float32:
            if (values == single).any() and table.precision(at, [single]) is np.float32:
                warn(self.float32_note(single))

    def with_special(self, values: Iterable[Level]) -> "BandSide":
        by_value = {measure(value, self.kind): value for value in [*values, *self.special]}
        return replace(self, special=[by_value[value] for value in sorted(by_value)])

    def is_special(self, values: Floats) -> Bools:
        if not self.special:
            return np.zeros(len(values), bool)
        return self.positions(values) >= self.band_positions.stop

    def positions(self, values: Floats) -> Ints:
        # One search does for all: an exception is a band of its own, as narrow as a float allows.
        points = list(self.exceptions)
        starts = np.unique([-np.inf, *self.edges, *points, *np.nextafter(points, np.inf)])
        table = np.array([self.position(start) for start in starts.tolist()], np.int32)
        found = table.take(np.searchsorted(starts[1:], values, side="right"))
        return np.where(np.isnan(values), 0, found)

    def position(self, value: float) -> int:
        """What ``positions`` gives for one value, without its arrays."""
        if math.isnan(value):
            return 0
        return self.exceptions.get(value) or bisect_right(self.edges, value) + 1

    def find(self, value: object) -> int:
        """The position of a band that the user names, or gives a value in."""
        if isinstance(value, str) and value in self.levels:
            return self.levels.index(value)
        return self.position(band_value(value, self.name, self.kind, lenient=False))

    def positions_of(self, levels: list[Level]) -> Ints:
        """Where each band of the same column in another mapping is here, or ``UNKNOWN``."""
        return positions(levels, self.levels, UNKNOWN)


def measure(level: Level, kind: str) -> float:
    return float(level) if kind == "number" else seconds(level)


def as_single(value: float, kind: str) -> float:
    """A number as float32 stores it, if it has few enough digits to be read back from that."""
    if kind != "number" or not abs(value) < float(np.finfo(np.float32).max):
        return value
    single = np.float32(value)
    return float(single) if float(str(single)) == value else value


def band_values(table: Table, at: int, kind: str, lenient: bool, quiet: bool = False) -> Floats:
    """A column as floats, with NaN for missing values. Dates become seconds."""
    if measure_kind(table, at, by_dtype=True) == kind:
        return measures(table, at)
    codes, levels = table.factorize(at)
    found = [_read(level, table.names[at], kind, lenient) for level in levels]
    if not quiet and (notes := [note for _, note in found if note]):
        warn(notes[0])
    return np.array([value for value, _ in found], dtype=float)[codes]


def band_value(cell: object, name: Name, kind: str, lenient: bool) -> float:
    """What ``band_values`` gives for one cell."""
    value, note = _read(to_level(cell, name), name, kind, lenient)
    if note:
        warn(note)
    return value


def _read(level: Level, name: Name, kind: str, lenient: bool) -> tuple[float, str | None]:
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
