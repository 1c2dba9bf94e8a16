"""Make a pinned level a member of its group in every output that is made from its column.

A pair, a profile or a frequency would let the next model recognise a level that a person has moved,
and so undo the move. So in all of those outputs, a pinned level gets the code of a *stand-in*: a
member of its group that is not pinned.

In serving, that is the largest member. ``bound`` writes its codes into the codebook's tables, so no
back end knows of stand-ins. In training, each row draws its own, in proportion to the members'
weights. If all rows had the same, the next model would learn their y as that one member's.
"""

from dataclasses import replace

import numpy as np

from .._support.types import Floats, Ints
from .codebook import Codebook
from .column import ColumnGroups, HeldOutMeans
from .factor import Factor, Side, cell_keys
from .kinds import Kind

_LARGEST = np.zeros(1)  # the draw that chooses the largest member


def stand_ins(book: Codebook, column: ColumnGroups, pins: bool, at: Ints, draws: Floats) -> Ints:
    """Return the indices of the levels or cells of ``column`` whose codes those ``at`` get.

    That is their own unless a side is pinned, and ``UNKNOWN`` if the stand-in's cell was never
    seen. ``pins`` says that the pins of ``column`` itself hold, as they do for its groups but not
    for its frequency. ``draws`` in [0, 1) choose among the members, and 0 chooses the largest.
    """
    factor = column.factor
    if not _is_pinned(book, factor):
        return at
    sides = zip(factor.sides, factor.cells, strict=True)
    found = factor.find([_on_side(book, side, cells[at], draws) for side, cells in sides])
    return np.where(column.pins[at] & pins, at, found)


def _is_pinned(codebook: Codebook, factor: Factor) -> bool:
    return any(codebook.encoded[n].pins.any() for n in codebook.encoded.keys() & factor.inputs)


def _on_side(codebook: Codebook, side: Side, positions: Ints, draws: Floats) -> Ints:
    """Return the positions that stand in for ``positions``. A band has no stand-in."""
    own = codebook.encoded.get(side.name)
    if not (own and side.noun == own.factor.noun == "level"):
        return positions
    ranked = np.lexsort((-own.count, own.pins, own.group))
    before = np.append(0, np.cumsum((own.count * ~own.pins)[ranked]))
    first, end = np.searchsorted(own.group[ranked], own.group[positions] + [[0], [1]])
    drawn = np.searchsorted(before, before[first] + draws * (before[end] - before[first])) - 1
    return np.where(own.pins[positions], ranked[drawn.clip(first, end - 1)], positions)


def bound(codebook: Codebook) -> Codebook:
    """Return ``codebook`` with each pinned level's codes replaced by those of its stand-in."""
    columns = dict(codebook.columns)
    for name, column in codebook.columns.items():
        if _is_pinned(codebook, column.factor):
            column = column.on(_with_borrowed_cells(codebook, column.factor))
            everyone = np.arange(len(column.factor)), _LARGEST
            at = stand_ins(codebook, column, False, *everyone)
            kept = column.frequency_table[at] if column.row_weight else None
            group = column.group_table[stand_ins(codebook, column, True, *everyone)]
            columns[name] = replace(with_groups(column, group), kept=kept)
    return replace(codebook, columns=columns)


def _with_borrowed_cells(codebook: Codebook, factor: Factor) -> Factor:
    """Return ``factor`` with a cell of each pinned level wherever its stand-in has one."""
    for k, side in enumerate(factor.sides):
        levels, cells, keys = np.arange(len(side.levels)), np.array(factor.cells), [factor.keys]
        stand_in = _on_side(codebook, side, levels, _LARGEST)
        for level in levels[stand_in != levels]:
            borrowed = cells[:, cells[k] == stand_in[level]]
            borrowed[k] = level
            keys.append(cell_keys(factor.sides, list(borrowed)))
        factor = replace(factor, keys=np.unique(np.concatenate(keys)))
    return factor


def with_groups(before: ColumnGroups, group: Ints) -> ColumnGroups:
    """Return ``before`` with each level in another ``group``, and with the means that follow.

    The rows are gone, so a held-out mean moves by the reliable share of the change in its training
    mean. Its interval widens to cover both none and all of that change. A group that had no rows
    has no such change, and then the column is left without held-out means.
    """
    after = replace(before, group=group, held_out=None)
    if before.held_out is None or after.group_weights[before.group_weights == 0].any():
        return after
    if before.group_means is None or after.group_means is None or after.level_mean is None:
        return after
    mean, low, high, _ = before.held_out
    change = np.nan_to_num(after.group_means - before.group_means)
    least, most = np.minimum(low, after.level_mean.min()), np.maximum(high, after.level_mean.max())
    mean = np.clip(mean + (before.reliability or 0) * change, least, most)
    low = np.maximum(low + np.minimum(change, 0), least)
    high = np.minimum(high + np.maximum(change, 0), most)
    return replace(after, held_out=HeldOutMeans(mean, low, high))


def told_apart(codebook: Codebook, column: ColumnGroups) -> str:
    """Say what still sets the pinned levels of ``column`` apart from their groups, or return ""."""
    others = [
        f"the column {name!r}" for name in column.overlaps if codebook.columns[name].n_groups > 1
    ]
    if column.kind == Kind.INTEGER_ID:
        others.append("their numbers, which pass through")
    for pair in codebook.pairs:
        if any(side.name == column.name and side.noun == "band" for side in pair.factor.sides):
            others.append(f"the pair {pair.name!r}, which has bands of its own")
    note = f"A model can still tell the pinned levels apart by {' and by '.join(others)}."
    return note if others and column.pins.any() else ""
