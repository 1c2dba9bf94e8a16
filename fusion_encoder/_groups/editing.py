"""Move levels to a group by hand."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._support.arguments import is_integer
from .._support.types import Array, Level
from .._tables.levels import brief, to_level
from . import json_format
from .bands import BandSide
from .codebook import Codebook
from .column import ColumnGroups
from .factor import Factor, cell_keys
from .matching import Matcher
from .sides import LevelSide, Side, reject_missing


def move(
    codebook: Codebook, column: ColumnGroups, cells: list[tuple[Any, ...]], to: Any
) -> Codebook:
    """``cells`` have a value for each of the column's sides."""
    if not is_integer(to) or not 0 <= to < column.n_groups:
        raise ValueError(
            f"Column {column.name!r} has the groups 0 to {column.n_groups - 1}, but to is {to!r}."
        )
    columns, factor = dict(codebook.columns), column.factor
    if not factor.is_pair and codebook.rules.handle_missing == "error":
        reject_missing(column.name, [to_level(value, column.name) for (value,) in cells])
    if factor.keys is None:
        (side,) = factor.sides
        assert isinstance(side, LevelSide)
        longer = side.extended([to_level(value, side.name) for (value,) in cells])
        columns = {name: _with_side(each, side, longer) for name, each in columns.items()}
        column = columns[column.name]
        at = _positions(longer, [value for (value,) in cells])
    else:
        positions = [_positions(side, [c[k] for c in cells]) for k, side in enumerate(factor.sides)]
        keys = cell_keys(factor.sides, positions)
        column = column.on(Factor(factor.sides, np.union1d(factor.keys, keys)))
        at = column.factor.find_keys(keys)
    group = column.group.copy()
    pinned = np.zeros(len(group), bool) if column.pinned is None else column.pinned.copy()
    group[at], pinned[at] = to, True
    columns[column.name] = replace(column, group=group, pinned=pinned)
    fit = replace(codebook.fit, lineage=json_format.lineage(codebook))
    return replace(codebook, columns=columns, fit=fit)


def _with_side(column: ColumnGroups, old: Side, new: Side) -> ColumnGroups:
    factor = column.factor
    if old not in factor.sides:
        return column
    sides = tuple(new if side is old else side for side in factor.sides)
    return column.on(Factor(sides, None if factor.keys is None else factor.keys_on(sides)))


def _positions(side: Side, values: list[Any]) -> Array:
    matcher = Matcher(side.levels, lenient=False)

    def position(level: Level) -> int:
        if isinstance(side, BandSide):  # a band's name, or any value in it
            return side.levels.index(level) if level in side.levels else side.read_one(level)
        if (found := matcher.find(level).position) is None:
            raise ValueError(
                f"Column {side.name!r} has no level {brief(level)}. Move it to one of that "
                "column's groups first."
            )
        return found

    return np.array([position(to_level(value, side.name)) for value in values], np.intp)
