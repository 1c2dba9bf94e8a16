"""Restate a factor's groups on finer bands, so that fits with different cuts can be compared."""

from dataclasses import replace

import numpy as np

from .._support.types import Floats, Ints
from .bands import BandSide
from .column import ColumnGroups
from .factor import cell_keys


def parents(fine: BandSide, coarse: BandSide) -> Ints:
    """Return, for each position of ``fine``, the position of ``coarse`` that contains it.

    ``fine`` must have all the cuts of ``coarse``.
    """
    bands = 1 + np.searchsorted(coarse.edges, [-np.inf, *fine.edges], side="right")
    return np.concatenate([[0], bands, coarse.positions(fine.special_values)])


def refined(
    column: ColumnGroups, k: int, fine: BandSide, parent: Ints, share: Floats
) -> ColumnGroups:
    """Return ``column`` with its side ``k`` replaced by ``fine``, which has narrower bands.

    ``parent`` and ``share`` have an entry for each position of ``fine``: the position on the old
    side that contains it, and its share of that old position's weight. Each level is split into new
    ones, which divide its count by these shares and inherit its group and all other values.
    """
    factor = column.factor
    cells = factor.cells
    # For each new level: the old level that it is part of, and its position on the fine side.
    level, position = np.nonzero(cells[k][:, None] == parent)
    sides = tuple(fine if i == k else side for i, side in enumerate(factor.sides))
    keys = cell_keys(sides, [position if i == k else c[level] for i, c in enumerate(cells)])
    order = np.argsort(keys)
    column = column.taken(replace(factor, sides=sides, keys=keys[order]), level[order])
    return replace(column, count=column.count * share[position[order]])


def on_common_bands(old: ColumnGroups, new: ColumnGroups) -> tuple[ColumnGroups, ColumnGroups]:
    """Return both columns with each banded side cut at the union of their cuts.

    Only the total weight of each band is known. To split a new band at an old cut, the new rows are
    assumed to have the same share below that cut as the old rows had.
    """
    for i, before in enumerate(old.factor.sides):
        j = new.factor.inputs.index(before.name)
        after = new.factor.sides[j]
        if not (isinstance(before, BandSide) and isinstance(after, BandSide)):
            continue
        if before.kind != after.kind or before.levels == after.levels:
            continue
        cuts = dict(zip([*before.edges, *after.edges], [*before.cuts, *after.cuts], strict=True))
        common = replace(after, cuts=[cuts[edge] for edge in sorted(cuts)])
        # Where the two conflict, the new shares prevail. Each band keeps a little, to divide by.
        old_cdf, new_cdf = _cdf_at_cuts(old, i, before), _cdf_at_cuts(new, j, after)
        least = new_cdf[np.searchsorted(after.edges, common.edges, side="right")]
        most = new_cdf[np.searchsorted(after.edges, common.edges) + 1]
        below = np.clip(old_cdf[np.searchsorted(before.edges, common.edges) + 1], least, most)
        share = np.diff(np.r_[0, below, 1]) + 1e-12
        old = _split(old, i, before, replace(common, special=before.special), share)
        new = _split(new, j, after, common, share)
    return old, new


def _cdf_at_cuts(column: ColumnGroups, k: int, side: BandSide) -> Floats:
    """Return 0, the share of the weight that lies below each cut of ``side``, and 1.

    ``side`` is side ``k`` of ``column``. Missing and special values are left out.
    """
    by_position = np.bincount(column.factor.cells[k], column.count, len(side.levels))
    counts = by_position[side.band_positions]
    return np.asarray(np.r_[0, counts.cumsum()[:-1] / (counts.sum() or 1), 1])


def _split(
    column: ColumnGroups, k: int, coarse: BandSide, fine: BandSide, band_shares: Floats
) -> ColumnGroups:
    """Return ``column`` with its side ``k`` refined from ``coarse`` to ``fine``.

    Each coarse band's count is divided in proportion to ``band_shares``, one for each fine band.
    """
    parent = parents(fine, coarse)
    weight = np.ones(len(fine.levels))
    weight[fine.band_positions] = band_shares
    return refined(column, k, fine, parent, weight / np.bincount(parent, weight)[parent])
