"""Read a numeric or date column as bands, which are the intervals between cut points."""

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
from .._tables.conversions import zone_note
from .._tables.levels import MISSING_TEXT, brief, positions, to_level
from .._tables.measures import measure_kind, measures, seconds
from .._tables.table import Table
from .matching import UNKNOWN
from .spelling import normalise, parse

# The kinds of column that can be cut into bands. An instant is a date with a time zone.
BAND_KINDS = ("number", "date", "instant")


@dataclass(frozen=True, eq=False)
class BandSide:
    """An input column of numbers or dates, whose levels are the intervals between cut points.

    A band includes its lower cut and excludes its upper one. Position 0 is for missing values,
    positions 1 to ``len(cuts) + 1`` are the bands in increasing order, and the special values
    follow. Methods take values as floats, in the form that ``band_values`` returns.

    Attributes
    ----------
    name
        The name of the input column.
    kind
        One of ``BAND_KINDS``.
    cuts
        The cut points in increasing order, as numbers or dates.
    special
        Values that belong to no band and are levels of their own, such as a code of -999, in
        increasing order.
    fixed
        Whether the user gave the cuts.
    """

    name: Name
    kind: str
    cuts: list[Level]
    special: list[Level] = field(default_factory=list)
    fixed: bool = False

    noun = "band"

    @cached_property
    def levels(self) -> list[Level]:
        """Return the level at each position: None, the bands' labels, then the special values."""
        texts = [cut_text(cut) for cut in self.cuts]
        inner = [f"[{low}, {high})" for low, high in pairwise(texts)]
        bands = [f"< {texts[0]}", *inner, f"≥ {texts[-1]}"] if texts else ["any"]
        return [None, *bands, *self.special]

    @property
    def band_positions(self) -> range:
        return range(1, len(self.cuts) + 2)

    @cached_property
    def edges(self) -> list[float]:
        """Return the cuts as floats, on the same scale as the results of ``band_values``."""
        return [measure(cut, self.kind) for cut in self.cuts]

    @cached_property
    def special_values(self) -> Floats:
        """Return the special values as floats, on the same scale as ``edges``."""
        return np.array([measure(value, self.kind) for value in self.special])

    @cached_property
    def exceptions(self) -> dict[float, int]:
        """Return the position of each value that cannot be placed by comparing it with the edges.

        These are the special values, their float32 roundings, and the float32 rounding of any
        fractional cut that is rounded down. For example, float32 stores 0.7 as a little less than
        0.7, but that value is still meant to lie on a cut at 0.7, and so in the band above.
        """
        exceptions = {}
        for position, edge in enumerate(self.edges, start=2):
            if not edge.is_integer() and (single := as_single(edge, self.kind)) < edge:
                exceptions[single] = position
        special = dict(zip(self.special_values.tolist(), count(self.band_positions.stop)))
        return exceptions | {as_single(v, self.kind): at for v, at in special.items()} | special

    @cached_property
    def lost_in_float32(self) -> dict[float, Level]:
        """Return the special values that would go unrecognised in a float32 column.

        Each is keyed by the ordinary number that float32 rounds it to: 99999999, for example,
        becomes 100000000.
        """
        with np.errstate(over="ignore"):
            singles = self.special_values.astype(np.float32).tolist()
        pairs = zip(singles, self.special, strict=True) if self.kind == "number" else ()
        return {single: value for single, value in pairs if single not in self.exceptions}

    def float32_note(self, single: float) -> str:
        """Return the message for the user about ``single``, a key of ``lost_in_float32``."""
        return (
            f"Column {self.name!r} is float32, which turns the special value "
            f"{self.lost_in_float32[single]} into {single:.17g}, an ordinary number. Give the "
            "column a wider type, or list that number as special too."
        )

    def warn_if_lost(self, table: Table, at: int, values: Floats) -> None:
        """Warn if column ``at`` of ``table`` is float32 and may hold a rounded special value.

        ``values`` (rows,) are that column's values as floats.
        """
        for single in self.lost_in_float32:
            if (values == single).any() and table.precision(at, [single]) is np.float32:
                warn(self.float32_note(single))

    def with_special(self, values: Iterable[Level]) -> "BandSide":
        """Return a copy of this side in which ``values`` are special too."""
        by_value = {measure(value, self.kind): value for value in [*values, *self.special]}
        return replace(self, special=[by_value[value] for value in sorted(by_value)])

    def is_special(self, values: Floats) -> Bools:
        if not self.special:
            return np.zeros(len(values), bool)
        return self.positions(values) >= self.band_positions.stop

    def positions(self, values: Floats) -> Ints:
        """Return the position of each of ``values``, where NaN stands for a missing value."""
        # Each exception is treated as an interval that holds a single float, so that one binary
        # search places ordinary and exceptional values alike.
        points = list(self.exceptions)
        starts = np.unique([-np.inf, *self.edges, *points, *np.nextafter(points, np.inf)])
        table = np.array([self.position(start) for start in starts.tolist()], np.int32)
        found = table.take(np.searchsorted(starts[1:], values, side="right"))
        return np.where(np.isnan(values), 0, found)

    def position(self, value: float) -> int:
        """Return the position of one value, as ``positions`` does but without building arrays."""
        if math.isnan(value):
            return 0
        return self.exceptions.get(value) or bisect_right(self.edges, value) + 1

    def find(self, value: object) -> int:
        """Return the position that the user means by ``value``: a band's label, or a raw value."""
        if isinstance(value, str) and value in self.levels:
            return self.levels.index(value)
        return self.position(band_value(value, self.name, self.kind, lenient=False))

    def positions_of(self, levels: list[Level]) -> Ints:
        """Return the position here of each of ``levels``, or ``UNKNOWN`` for one that is absent.

        ``levels`` come from another side for the same column, such as that of another mapping.
        Bands are compared by their labels.
        """
        return positions(levels, self.levels, UNKNOWN)


def measure(level: Level, kind: str) -> float:
    """Return a number as a float, or a date as the seconds since 1970."""
    return float(level) if kind == "number" else seconds(level)


def as_single(value: float, kind: str) -> float:
    """Return ``value`` rounded to float32, provided that the result still prints as ``value``.

    Dates, and numbers that are too large or have too many digits for that, are returned unchanged.
    """
    if kind != "number" or not abs(value) < float(np.finfo(np.float32).max):
        return value
    single = np.float32(value)
    return float(single) if float(str(single)) == value else value


def band_values(table: Table, at: int, kind: str, lenient: bool, quiet: bool = False) -> Floats:
    """Return column ``at`` of ``table`` as floats (rows,), with NaN for missing values.

    Dates become seconds since 1970. A column whose dtype is not of this ``kind`` is converted one
    distinct value at a time. If ``lenient``, text such as "NA" then counts as missing. The first
    doubtful conversion gives a warning, unless ``quiet``.
    """
    if at in table.numbers or measure_kind(table, at, by_dtype=True) == kind:
        return measures(table, at)
    codes, levels = table.factorize(at)
    return np.array(_to_floats(levels, table.names[at], kind, lenient, quiet), dtype=float)[codes]


def band_value(cell: object, name: Name, kind: str, lenient: bool) -> float:
    """Convert a single value of column ``name`` to a float, as ``band_values`` would."""
    return _to_floats([to_level(cell, name)], name, kind, lenient, quiet=False)[0]


def _to_floats(
    levels: list[Level], name: Name, kind: str, lenient: bool, quiet: bool
) -> list[float]:
    found = [_to_float(level, name, kind, lenient) for level in levels]
    if not quiet and (notes := [note for _, note in found if note]):
        warn(notes[0])
    return [value for value, _ in found]


def _to_float(level: Level, name: Name, kind: str, lenient: bool) -> tuple[float, str | None]:
    """Return ``level`` as a float, and the text of a warning if the conversion is doubtful.

    Text is parsed first. A value that is not of the column's ``kind`` raises ValueError.
    """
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
        return seconds(value), zone_note(name, "instant" if zoned else "date")
    needed = "numbers" if kind == "number" else "dates, or ISO text such as 2020-01-31"
    raise ValueError(
        f"Column {name!r} is cut into bands, so it must hold {needed}, not {brief(level)}."
    )


def cut_text(cut: Level) -> str:
    """Return a cut as it is written in a band's label."""
    return str(cut).removesuffix("+00:00") + (" UTC" if getattr(cut, "tzinfo", None) else "")
