"""Move levels to a group that the user chooses, for ``move`` and ``with_edits``."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._support.arguments import as_list, is_integer
from .._support.types import Ints, Name
from .._support.warn import warn
from .._tables.levels import brief, to_level
from . import json_format
from .codebook import Codebook
from .column import ColumnGroups
from .factor import Side, cell_keys
from .matching import UNKNOWN
from .pins import bound, told_apart, with_groups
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
            longer = side.extended(per_side[0], typed=True)
            columns = {key: _with_side(each, side, longer) for key, each in columns.items()}
            column = columns[column.name]

    sides = column.factor.sides
    positions = list(map(_positions, sides, per_side))
    keys = np.union1d(column.factor.keys, cell_keys(sides, positions))
    columns[column.name] = column = column.on(replace(column.factor, keys=keys))
    moves = {column.name: dict.fromkeys(column.factor.find(positions).tolist(), to)}
    return pin(codebook, columns, moves)


def pin(
    codebook: Codebook, columns: dict[Name, ColumnGroups], moves: dict[Name, dict[int, int]]
) -> Codebook:
    """Return a descendant of ``codebook`` that has ``columns``, with some of their levels pinned.

    ``moves`` has, by the name of a factor, the new code for the index of each such level.
    """
    columns = {name: column.with_frequencies_listed() for name, column in columns.items()}
    for name, codes in moves.items():
        column = columns[name]
        group, pinned = column.group.copy(), column.pins.copy()
        group[list(codes)], pinned[list(codes)] = list(codes.values()), True
        if column.direction and (np.diff(group[_in_order(column)]) < 0).any():
            raise ValueError(
                f"Column {name!r} is monotone, so its codes must follow its order. Move those in "
                f"between too, or first retrain with monotonic_cst={{{name!r}: 0}}."
            )
        columns[name] = replace(with_groups(column, group), pinned=pinned)
    fit = replace(codebook.fit, lineage=json_format.lineage(codebook))
    edited = bound(replace(codebook, columns=columns, fit=fit))
    for name in moves:
        if note := told_apart(edited, edited.columns[name]):
            warn(f"Column {name!r}: {note} For the move to decide alone, leave that out.")
    return edited


def _in_order(column: ColumnGroups) -> Ints:
    """Return the indices of an ordered column's bands or listed levels, in their order."""
    if side := column.factor.bands:
        return column.factor.find([np.array(side.band_positions)])
    return column.factor.sides[0].positions_of(column.listed_order)


def _with_side(column: ColumnGroups, old: Side, new: Side) -> ColumnGroups:
    """Return ``column`` with the side ``old``, if it has that side, replaced by a longer ``new``.

    A pair keeps just the cells that it has. A single column gets all levels of its new side.
    """
    factor = column.factor
    if old not in factor.sides:
        return column
    sides = tuple(new if side is old else side for side in factor.sides)
    keys = factor.keys_on(sides) if factor.is_pair else np.arange(len(new.levels))
    return column.on(replace(factor, sides=sides, keys=keys))


def _positions(side: Side, values: list[Any]) -> Ints:
    """Return the position on ``side`` of each value, or raise ValueError if one is unknown."""
    positions = list(map(side.find, values))
    if UNKNOWN in positions:
        raise ValueError(
            f"Column {side.name!r} has no level {brief(values[positions.index(UNKNOWN)])}. Move "
            "it to one of that column's groups first."
        )
    return np.array(positions, np.intp)
