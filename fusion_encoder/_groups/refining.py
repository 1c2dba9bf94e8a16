"""A factor's groups on finer bands, so that two fits with different cuts can be compared."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._support.types import Floats, Ints, Values
from .bands import BandSide
from .column import ColumnGroups
from .factor import Factor, cell_keys


def parents(fine: BandSide, coarse: BandSide) -> Ints:
    """The position in ``coarse`` of each position in ``fine``, which has all of its cuts."""
    bands = 1 + np.searchsorted(coarse.edges, [-np.inf, *fine.edges], side="right")
    return np.concatenate([[0], bands, coarse.positions(fine.special_values)])


def refined(
    column: ColumnGroups, k: int, fine: BandSide, parent: Ints, share: Floats
) -> ColumnGroups:
    """With ``fine`` as side ``k``, whose positions each get a ``share`` of a ``parent``'s rows."""
    factor, cells = column.factor, list(column.factor.cells)
    level, position = np.nonzero(cells[k][:, None] == parent)
    sides = tuple(fine if i == k else side for i, side in enumerate(factor.sides))
    keys = cell_keys(sides, [position if i == k else c[level] for i, c in enumerate(cells)])
    order = np.argsort(keys)
    level, position = level[order], position[order]

    def inherited(values: Values | None) -> Any:
        return None if values is None else values[level]

    return replace(
        column,
        factor=Factor(sides, keys[order]),
        group=column.group[level],
        count=column.count[level] * share[position],
        level_effect=column.level_effect[level],
        level_mean=inherited(column.level_mean),
        kept=inherited(column.kept),
        pinned=inherited(column.pinned),
    )


def on_common_bands(old: ColumnGroups, new: ColumnGroups) -> tuple[ColumnGroups, ColumnGroups]:
    """Both on the cuts of both. Only counts per band are known, so the new rows are taken to lie
    between the old cuts as the old rows did."""
    for i, before in enumerate(old.factor.sides):
        j = new.factor.inputs.index(before.name)
        after = new.factor.sides[j]
        if not (isinstance(before, BandSide) and isinstance(after, BandSide)):
            continue
        if before.kind != after.kind or before.levels == after.levels:
            continue
        cuts = dict(zip([*before.edges, *after.edges], [*before.cuts, *after.cuts], strict=True))
        common = replace(after, cuts=[cuts[edge] for edge in sorted(cuts)])
        share = _shares(common, _below(old, i, before), _below(new, j, after))
        old = _split(old, i, before, replace(common, special=before.special), share)
        new = _split(new, j, after, common, share)
    return old, new


def _below(column: ColumnGroups, k: int, side: BandSide) -> dict[float, float]:
    """The share of the rows in bands that lie below each cut."""
    counts = np.bincount(column.factor.cells[k], column.count, len(side.levels))[
        side.band_positions
    ]
    return dict(zip(side.edges, counts.cumsum() / (counts.sum() or 1), strict=False))


def _shares(common: BandSide, old: dict[float, float], new: dict[float, float]) -> Floats:
    """Of each common band. Where the two disagree, the new counts hold."""
    known = [0.0, *new.values(), 1.0]
    below = []
    for edge in common.edges:
        band = int(np.searchsorted(list(new), edge))
        below.append(
            new[edge] if edge in new else min(max(old[edge], known[band]), known[band + 1])
        )
    return np.asarray(np.diff([0.0, *below, 1.0]) + 1e-12)


def _split(
    column: ColumnGroups, k: int, coarse: BandSide, fine: BandSide, bands: Floats
) -> ColumnGroups:
    parent, weight = parents(fine, coarse), np.ones(len(fine.levels))
    weight[fine.band_positions] = bands
    return refined(column, k, fine, parent, weight / np.bincount(parent, weight)[parent])
