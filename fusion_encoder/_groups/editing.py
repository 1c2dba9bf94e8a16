"""Move levels to a group that the user chooses, for ``LevelMapping.move``."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._support.arguments import as_list, is_integer
from .._support.types import Ints, Level, Name
from .._support.warn import warn
from .._tables.levels import brief, to_level
from . import json_format
from .codebook import Codebook
from .column import ColumnGroups, HeldOutMeans
from .factor import Factor, Side, cell_keys
from .matching import UNKNOWN
from .rules import missing_error
from .sides import LevelSide


def move(codebook: Codebook, name: Name | tuple[Name, Name], levels: Any, to: Any) -> Codebook:
    """Return a copy of ``codebook`` with ``levels`` of column ``name`` pinned to group ``to``.

    The arguments are those of ``LevelMapping.move``. Levels or cells that the column lacks are
    added to it. No effect is refitted.
    """
    column = codebook.column(name)
    columns = dict(codebook.columns)
    if not is_integer(to) or not 0 <= to < column.n_groups:
        raise ValueError(
            f"Column {column.name!r} has the groups 0 to {column.n_groups - 1}, but to is {to!r}."
        )
    if column.kind.is_derived:
        raise ValueError(
            f"Column {column.name!r} is derived from {column.factor.inputs[0]!r}, and cannot be "
            "edited. Move the levels of that column instead."
        )
    if column.factor.is_pair:
        cells = [levels] if isinstance(levels, tuple) else as_list(levels)
        if not all(isinstance(cell, tuple) and len(cell) == 2 for cell in cells):
            raise ValueError(f"The levels of the pair {column.name!r} must be tuples of two.")
        order = (1, 0) if codebook.names_backwards(name) else (0, 1)
        per_side = [[cell[k] for cell in cells] for k in order]
    else:
        per_side = [[to_level(value, column.name) for value in as_list(levels)]]
        if codebook.rules.handle_missing == "error" and None in per_side[0]:
            raise missing_error(column.name)
        if isinstance(side := column.factor.sides[0], LevelSide):
            # Pairs and derived columns share this side, so they must all get its new levels.
            _warn_of_near_misses(side, per_side[0])
            longer = side.extended(per_side[0])
            columns = {key: _with_side(each, side, longer) for key, each in columns.items()}
            column = columns[column.name]

    sides = column.factor.sides
    positions = list(map(_positions, sides, per_side))
    keys = np.union1d(column.factor.keys, cell_keys(sides, positions))
    column = column.on(replace(column.factor, keys=keys))
    moved = column.factor.find(positions)
    group = column.group.copy()
    group[moved] = to
    pinned = column.pins.copy()
    pinned[moved] = True
    edited = replace(column, group=group, pinned=pinned)
    columns[column.name] = replace(edited, held_out=_held_out_after(column, edited))
    if column.direction and (np.diff(group[_in_order(column)]) < 0).any():
        warn(f"Column {column.name!r} was monotone, but after this move its codes leave its order.")
    columns = {key: each.with_frequencies_listed() for key, each in columns.items()}
    fit = replace(codebook.fit, lineage=json_format.lineage(codebook))
    return replace(codebook, columns=columns, fit=fit)


def _held_out_after(before: ColumnGroups, after: ColumnGroups) -> HeldOutMeans | None:
    """Return the held-out means of groups that have gained or lost levels.

    The rows are gone, so a mean moves by the reliable share of the change in its training mean.
    Its interval widens to cover both none and all of that change. A group that had no rows has no
    such change, and then the column is left without held-out means.
    """
    if before.held_out is None or after.group_weights[before.group_weights == 0].any():
        return None
    if before.group_means is None or after.group_means is None or after.level_mean is None:
        return None
    mean, low, high, reliability = before.held_out
    change = np.nan_to_num(after.group_means - before.group_means)
    least, most = np.minimum(low, after.level_mean.min()), np.maximum(high, after.level_mean.max())
    return HeldOutMeans(
        np.clip(mean + (reliability or 0) * change, least, most),
        np.maximum(low + np.minimum(change, 0), least),
        np.minimum(high + np.maximum(change, 0), most),
        reliability,
    )


def _warn_of_near_misses(side: LevelSide, levels: list[Level]) -> None:
    """Warn of each of ``levels`` that is new, but looks like a misspelling of a known level."""
    lenient = side.matcher.relaxed()
    for level in levels:
        if side.find(level) == UNKNOWN and (near := lenient.find(level).position) != UNKNOWN:
            warn(
                f"Column {side.name!r}: {brief(level)} becomes a new level, and the similar "
                f"{brief(side.levels[near])} does not move. Spell it exactly to move that one."
            )


def _in_order(column: ColumnGroups) -> Ints:
    """Return the indices of an ordered column's bands or listed levels, in their order."""
    if side := column.factor.bands:
        return column.factor.find([np.array(side.band_positions)])
    return column.factor.sides[0].positions_of(column.listed_order)


def _with_side(column: ColumnGroups, old: Side, new: Side) -> ColumnGroups:
    """Return ``column`` with the side ``old``, if it has that side, replaced by ``new``."""
    if old not in column.factor.sides:
        return column
    sides = tuple(new if side is old else side for side in column.factor.sides)
    return column.on(_on_sides(column.factor, sides))


def _on_sides(factor: Factor, sides: tuple[Side, ...]) -> Factor:
    """Return ``factor`` rebuilt on ``sides``, which may have more levels than its own sides.

    A pair keeps just the cells that it has. A single column gets all levels of its new side.
    """
    keys = factor.keys_on(sides) if factor.is_pair else np.arange(len(sides[0].levels))
    return replace(factor, sides=sides, keys=keys)


def _positions(side: Side, values: list[Any]) -> Ints:
    """Return the position on ``side`` of each value, or raise ValueError if one is unknown."""
    positions = list(map(side.find, values))
    if UNKNOWN in positions:
        raise ValueError(
            f"Column {side.name!r} has no level {brief(values[positions.index(UNKNOWN)])}. Move "
            "it to one of that column's groups first."
        )
    return np.array(positions, np.intp)
