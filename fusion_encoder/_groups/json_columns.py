"""Write and read the JSON entry of one encoded column or pair.

The file lists levels group by group, whereas ``ColumnGroups`` holds them in the factor's order.
Readers raise ValueError if an entry is inconsistent.
"""

from collections.abc import Container
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from .._support.types import Bools, Floats, Ints, Level, Name
from .._tables.levels import distinct_levels, level_key, positions
from .._tables.measures import kind_of
from .bands import BAND_KINDS, BandSide
from .column import ColumnGroups, HeldOutMeans, NewestRows
from .factor import Factor, Side, cell_keys
from .json_fields import (
    check,
    choice_field,
    field,
    flat,
    list_field,
    number_field,
    optional_field,
    per_output,
    read_level,
    write_level,
)
from .kinds import Kind
from .sides import LevelSide


def write_column(column: ColumnGroups) -> dict[str, Any]:
    """Return the JSON entry of a column that is not derived."""
    factor = column.factor
    entry: dict[str, Any] = {"name": column.name}
    if not factor.is_plain:
        entry["sides"] = [_write_side(side) for side in factor.sides]
    entry |= {"shrinkage": column.shrinkage, "fallback": column.fallback}
    optional = {
        "row_weight": column.row_weight,
        "ordered": column.ordered,
        "frequency_only": column.kind == Kind.FREQUENCY,
        "passes_through": column.kind == Kind.INTEGER_ID,
        "identifier": column.identifier,
        "monotone": column.direction,
        "overlaps": list(column.overlaps),
    }
    entry |= {key: value for key, value in optional.items() if value}
    levels = _write_levels(factor)
    members = enumerate(column.members())
    entry["groups"] = [_write_group(column, code, levels, some) for code, some in members]
    return entry


def _write_group(column: ColumnGroups, code: int, levels: list[Any], members: Ints) -> Any:
    """Return the JSON entry of group ``code``.

    ``levels`` has the JSON form of all of the column's levels, and ``members`` the indices of those
    in this group.
    """
    group = {
        "effect": flat(column.effect[code]),
        "levels": [levels[i] for i in members.tolist()],
        "counts": _write_counts(column.count[members]),
        "level_effects": flat(column.level_effect[members]),
    }
    if column.level_mean is not None:
        group["level_means"] = flat(column.level_mean[members])
    if column.newest is not None:
        group["newest_counts"] = _write_counts(column.newest.weight[members])
        group["newest_means"] = flat(column.newest.mean[members])
    if column.kept is not None:
        group["frequencies"] = column.frequency_table[members].tolist()
    if column.pinned is not None:
        group["pinned"] = [levels[i] for i in members[column.pinned[members]].tolist()]
    if column.rank is not None:
        group["ranks"] = column.rank[members].tolist()
    return group


def _write_counts(counts: Floats) -> list[float]:
    return [int(count) if count.is_integer() else count for count in counts.tolist()]


def _write_side(side: Side) -> dict[str, Any]:
    if not isinstance(side, BandSide):
        return {"name": side.name}
    entry = {"name": side.name, "type": side.kind, "cuts": list(map(write_level, side.cuts))}
    optional = {"special": list(map(write_level, side.special)), "fixed": side.fixed}
    return entry | {key: value for key, value in optional.items() if value}


def _stored_levels(side: Side) -> list[Level]:
    """Return what the file stores for each position of ``side``.

    A band or a special value is stored as its number, from 0. Any other level is stored as itself.
    """
    return [None, *range(len(side.levels) - 1)] if isinstance(side, BandSide) else side.levels


def _write_levels(factor: Factor) -> list[Any]:
    """Return the JSON form of each level of ``factor``; for a pair, a tuple of two."""
    per_side = []
    for side, cells in zip(factor.sides, factor.cells, strict=True):
        written = list(map(write_level, _stored_levels(side)))
        per_side.append([written[i] for i in cells.tolist()])
    return list(zip(*per_side, strict=True)) if factor.is_pair else per_side[0]


def read_column(
    entry: dict[str, Any],
    inputs: Container[Name],
    pairable: Container[Name],
    earlier: dict[Name, ColumnGroups],
    n_outputs: int,
) -> ColumnGroups:
    """Check an entry that ``write_column`` wrote, and return its groups.

    ``inputs`` are the names of the training table's columns. ``pairable`` has those of the time's
    cycles too. ``earlier`` holds the entries that have been read so far, whose sides a pair may
    share.
    """
    groups = list_field(entry, "groups", dict)
    fallback = field(entry, "fallback", int)
    check(0 <= fallback < len(groups), f"the fallback {fallback} is no group")
    members = [field(group, "levels", list) for group in groups]
    written = list(chain(*members))
    sizes = list(map(len, members))
    check(bool(written), "it has no levels")

    if "sides" in entry:
        listed = list_field(entry, "sides", dict)
        sides = [_read_side(side, earlier, alone=len(listed) == 1) for side in listed]
        factor, order = _read_cells(sides, written)
    else:
        factor, order = _read_levels(entry["name"], written)
    readable = pairable if factor.is_pair else inputs
    check(all(name in readable for name in factor.inputs), "it is no input")
    if factor.is_pair:
        mark = str(entry["name"]).removeprefix(str(factor.name))
        factor = factor if mark.strip("_") else replace(factor, mark=mark)
    check(factor.name == entry["name"], "its name is not that of its sides")
    check(not (factor.is_pair and factor.name in inputs), "a pair has an input's name")
    row_weight = number_field(entry, "row_weight") if "row_weight" in entry else None
    check(row_weight is None or row_weight > 1e-200, '"row_weight" is not positive')

    def per_level(key: str, outputs: int = 0) -> Floats:
        """Join the groups' arrays under ``key`` in factor order, as (levels,) or with outputs."""
        arrays = [per_output(g, key, (len(g["levels"]),), outputs or 1) for g in groups]
        return np.concatenate(arrays)[order, slice(None) if outputs else 0]

    count = per_level("counts")
    present = set().union(*groups)  # the fields that any group has
    check(bool((count >= 0).all() and 0 < count.sum() < np.inf), "the counts are out of range")
    kept = per_level("frequencies") if "frequencies" in present else None
    check(kept is None or bool(((kept >= 0) & (kept < 2**31)).all()), "a frequency is out of range")
    check(kept is None or row_weight is not None, 'it has "frequencies", but no "row_weight"')
    rank = per_level("ranks").astype(np.int64) if "ranks" in present else None
    ordered = optional_field(entry, "ordered", bool, False)
    direction = optional_field(entry, "monotone", int, 0)
    check(abs(direction) <= 1, '"monotone" is neither 1 nor -1')
    has_order = bool(direction or factor.bands or rank is not None)
    check(ordered or not has_order, 'it has an order, but lacks "ordered"')
    check(not (ordered and factor.is_pair), "a pair has no order")
    check(rank is None or not factor.bands, 'bands have no "ranks"')
    counts_only = optional_field(entry, "frequency_only", bool)
    check(factor.is_pair or not counts_only, 'only a pair can be "frequency_only"')
    newest = None
    if present & {"newest_counts", "newest_means"}:
        newest = NewestRows(per_level("newest_counts"), per_level("newest_means", n_outputs))
        in_range = (newest.weight >= 0).all() and 0 < newest.weight.sum() < np.inf
        check(bool(in_range), 'the "newest_counts" are out of range')
    passes_through = optional_field(entry, "passes_through", bool)
    may_be_id = factor.is_plain and not ordered
    check(may_be_id or not passes_through, 'only an id has "passes_through"')
    overlaps = list_field(entry, "overlaps", str, int) if "overlaps" in entry else []
    check(all(name in inputs for name in overlaps), '"overlaps" has a column that is no input')
    if factor.is_pair:
        kind = Kind.FREQUENCY if counts_only else Kind.PAIR
    else:
        kind = Kind.INTEGER_ID if passes_through else Kind.GROUP
    return ColumnGroups(
        factor=factor,
        kind=kind,
        group=np.repeat(np.arange(len(groups), dtype=np.int32), sizes)[order],
        count=count,
        level_effect=per_level("level_effects", n_outputs),
        effect=np.array([per_output(group, "effect", (), n_outputs) for group in groups]),
        fallback=fallback,
        shrinkage=number_field(entry, "shrinkage"),
        row_weight=row_weight,
        level_mean=per_level("level_means", n_outputs) if "level_means" in present else None,
        newest=newest,
        kept=None if kept is None else kept.astype(np.int32),
        pinned=_read_pins(groups)[order] if "pinned" in present else None,
        ordered=ordered,
        rank=rank,
        direction=direction,
        identifier=optional_field(entry, "identifier", bool, False),
        overlaps=overlaps,
    )


def write_held_out(column: ColumnGroups) -> dict[str, Any]:
    """Return the field "held_out" of any kind of entry, or no field if there are no such means."""
    if (held_out := column.held_out) is None:
        return {}
    mean, low, high, reliability = held_out
    entry = {"means": flat(mean), "lows": flat(low), "highs": flat(high)}
    return {"held_out": entry | ({} if reliability is None else {"reliability": reliability})}


def with_held_out(column: ColumnGroups, entry: dict[str, Any], n_outputs: int) -> ColumnGroups:
    """Check the optional field that ``write_held_out`` wrote, and add it to ``column``."""
    if "held_out" not in entry:
        return column
    entry = field(entry, "held_out", dict)
    mean, low, high = (
        per_output(entry, key, (column.n_groups,), n_outputs) for key in ("means", "lows", "highs")
    )
    check(bool(((low <= mean) & (mean <= high)).all()), "a mean is outside its interval")
    reliability = number_field(entry, "reliability") if "reliability" in entry else None
    check(reliability is None or 0 <= reliability <= 1, '"reliability" is no share')
    return replace(column, held_out=HeldOutMeans(mean, low, high, reliability))


def check_complete(entry: dict[str, Any], column: ColumnGroups) -> None:
    """Check that an entry has the fields that only files of release 0.1 may omit.

    A later file that had lost one of them would otherwise load, with a different meaning.
    """
    listed = column.rank is not None
    check(not column.ordered or listed or "sides" in entry, 'it lacks "sides", or else "ranks"')
    counted = not column.row_weight or bool(column.count.all()) or column.kept is not None
    check(counted, 'it has levels without a count, but no "frequencies"')


def _read_pins(groups: list[dict[str, Any]]) -> Bools:
    """Return whether each level is pinned, in the order in which the file lists the levels."""
    flags = []
    for group in groups:
        pins = set(map(repr, field(group, "pinned", list)))
        flags += [repr(level) in pins for level in group["levels"]]
        check(pins <= set(map(repr, group["levels"])), "a pinned level is not in its group")
    return np.array(flags)


def _as_levels(written: list[Any]) -> list[Level]:
    """Convert JSON values to levels. A list of nothing but text needs no conversion."""
    return written if set(map(type, written)) <= {str} else list(map(read_level, written))


def _read_levels(name: Name, written: list[Any]) -> tuple[Factor, Ints]:
    """Return the factor of a plain column, and the index in ``written`` of each of its levels."""
    levels = _as_levels(written)
    ordered = distinct_levels(levels)
    check(len(ordered) == len(levels), "a level occurs twice")
    return Factor.whole(LevelSide(name, ordered)), positions(ordered, levels)


def _read_side(entry: dict[str, Any], earlier: dict[Name, ColumnGroups], alone: bool) -> Side:
    """Return the side that ``entry`` describes. ``alone`` says that it is not part of a pair.

    A side without cuts refers by name to the levels of a column in ``earlier``.
    """
    name = field(entry, "name", str, int)
    if "cuts" not in entry:
        known = name in earlier and earlier[name].factor.is_plain
        check(known and not alone, f"its side {name!r} is no earlier column of levels")
        return earlier[name].factor.sides[0]
    kind = choice_field(entry, "type", BAND_KINDS)
    cuts = _as_levels(field(entry, "cuts", list))
    check(all(kind_of(cut) == kind for cut in cuts), f"a cut is not of type {kind}")
    check(kind != "number" or all(abs(cut) < 1e300 for cut in cuts), "a cut is out of range")
    special = _as_levels(optional_field(entry, "special", list, []))
    check(all(kind_of(value) == kind for value in special), f"a special value is no {kind}")
    check(not any(type(v) is int and abs(v) > 1e300 for v in special), "a value is out of range")
    side = BandSide(name, kind, cuts, special, optional_field(entry, "fixed", bool, False))
    check(bool((np.diff(side.special_values) > 0).all()), "the special values do not rise")
    check(all(low < high for low, high in pairwise(side.edges)), "the cuts do not rise")
    pairs = [column for column in earlier.values() if column.factor.is_pair and not alone]
    for other in (other for column in pairs for other in column.factor.sides):
        if _write_side(other) == _write_side(side):
            return other  # pairs share an equal side, so that serving bands the column only once
    return side


def _read_cells(sides: list[Side], written: list[Any]) -> tuple[Factor, Ints]:
    """Return a pair or a banded factor, and the index in ``written`` of each of its levels."""
    check(len({side.name for side in sides}) == len(sides) in (1, 2), "it needs one or two sides")
    written = [[band] for band in written] if len(sides) == 1 else written
    are_cells = all(type(cell) is list and len(cell) == len(sides) for cell in written)
    check(are_cells, "a cell is no pair")
    found = []
    for k, side in enumerate(sides):
        position = {level_key(level): i for i, level in enumerate(_stored_levels(side))}
        levels = _as_levels([cell[k] for cell in written])
        found.append(np.array([position.get(level_key(level), -1) for level in levels]))
        check(bool((found[-1] >= 0).all()), f"a cell has a level that {side.name!r} lacks")
    keys, order = np.unique(cell_keys(sides, found), return_index=True)
    check(len(keys) == len(written), "a cell occurs twice")
    factor = Factor(tuple(sides), keys)
    if factor.bands:
        check(bool(np.isin(factor.bands.band_positions, keys).all()), "a band is absent")
    return factor, order
