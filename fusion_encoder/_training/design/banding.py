"""Choose the bands (intervals) into which a numeric or date column is cut before a fit."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._bands import Bands
from ..._groups.bands import BandSide, cut_text, measure
from ..._groups.spelling import parse
from ..._support.arguments import as_list
from ..._support.types import Floats, Level, Name
from ..._tables.levels import brief, level_key, to_level
from ..._tables.measures import kind_of
from ..._tables.table import HUGE
from .cuts import QuantileSketch, gap_cuts, quantile_cuts

# An ordered numeric column starts from this many bands, as many as a booster's histogram has.
_FINE_BANDS = 256
# Their cuts may miss a quantile by this share of a band's weight, so that all can be round numbers.
_FINE_LEEWAY = 0.5


def requested_bands(name: Name, kind: str, bands: Bands, earlier: BandSide | None) -> BandSide:
    """Return the cuts and special values that a column must have, whatever its data.

    They come from the user's ``bands`` and from ``earlier``, the column's side in the ``previous``
    mapping. Earlier cuts are always kept, so giving different ones raises ValueError.
    """
    cuts = [] if bands.cuts is None else _checked(bands.cuts, "cuts", name, kind)
    side = BandSide(name, kind, cuts, fixed=bands.cuts is not None)
    if not all(low < high for low, high in pairwise([-HUGE, *side.edges, HUGE])):
        raise ValueError(f"Column {name!r}: Bands needs finite, rising cuts, not {brief(cuts)}.")
    if earlier and side.fixed and side.edges != earlier.edges:
        raise ValueError(
            f"Column {name!r} has the cuts {', '.join(map(cut_text, earlier.cuts))} in previous, "
            "which stay, but Bands has others. Fit without previous= to change them."
        )
    if earlier:
        side = replace(earlier, fixed=side.fixed or earlier.fixed)
    return side.with_special(_checked(bands.special, "special", name, kind))


def _checked(values: Any, argument: str, name: Name, kind: str) -> list[Level]:
    """Return the ``values`` of an ``argument`` of ``Bands`` as levels of the column's ``kind``.

    A value of another kind raises ValueError.
    """
    # A float32 is taken as the number that it prints as: 0.7, and not 0.699999988.
    values = [float(str(v)) if type(v) is np.float32 else v for v in as_list(values)]
    levels = [to_level(value, name) for value in values]
    if kind != "number":  # dates may be given as ISO text
        levels = [parse(level) or level if type(level) is str else level for level in levels]
        levels = list(map(level_key, levels))  # a midnight is written as its day
    for level in levels:
        if kind_of(level) != kind:
            needed = {"number": "numbers", "date": "dates", "instant": "dates with a time zone"}
            raise ValueError(
                f"Column {name!r} holds {needed[kind]}, but Bands has {brief(level)} in {argument}."
            )
    return levels


def sketch_of(side: BandSide, values: Floats, weight: Floats) -> QuantileSketch:
    """Return the quantile sketch of ``values`` (rows,), leaving out the side's special values."""
    return QuantileSketch.of(values, np.where(side.is_special(values), 0, weight))


def fine_bands(requested: BandSide, sketch: QuantileSketch) -> BandSide:
    """Return many narrow bands for the fit to fuse, whose cuts include those of ``requested``.

    The narrow bands are of use even if the user fixed the cuts, because they help to tell rows
    apart in the search for copied rows.
    """
    kind = requested.kind
    cuts = [*quantile_cuts(sketch, kind, _FINE_BANDS, _FINE_LEEWAY), *gap_cuts(sketch, kind)]
    by_edge = {measure(cut, kind): cut for cut in [*cuts, *requested.cuts]}
    return replace(requested, cuts=[by_edge[edge] for edge in sorted(by_edge)])


def pair_bands(requested: BandSide, values: Floats, weight: Floats, n_bands: int) -> BandSide:
    """Return the bands that a column has as part of a pair.

    These are the user's cuts if there are any, and otherwise up to ``n_bands`` bands of similar
    weight. ``values`` and ``weight`` have the shape (rows,).
    """
    side = requested.with_special(infinities(values, weight))
    cuts = side.cuts
    if not side.fixed:
        cuts = quantile_cuts(sketch_of(side, values, weight), side.kind, n_bands)
    return BandSide(side.name, side.kind, cuts, side.special, side.fixed)


def infinities(values: Floats, weight: Floats) -> list[Level]:
    """Return the distinct infinite values among the rows that have weight.

    They become special values without being requested, because a ratio with a denominator of zero
    is different in kind from a large ratio.
    """
    return list(np.unique(values[np.isinf(values) & (weight > 0)]).tolist())
