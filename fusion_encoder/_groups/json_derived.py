"""Write and read the JSON entry of a derived column.

A derived column groups the levels of an encoded column in a second way, by their names, a profile
or their recent effects. Its entry refers to that column instead of listing the levels again.

The fields of a name model are here too. A column's own entry may have them as well.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._support.types import Floats, Ints, Name
from .column import ColumnGroups, Curves, Trend
from .json_fields import (
    array_field,
    check,
    field,
    flat,
    list_field,
    number_field,
    per_output,
    read_level,
    write_level,
)
from .kinds import SUFFIXES, Kind
from .names import NameModel

_KINDS = {suffix: kind for kind, suffix in SUFFIXES.items()}  # the file says the kind by the name


def write_derived(column: ColumnGroups) -> dict[str, Any]:
    entry = {
        "name": column.name,
        "of": column.factor.inputs[0],
        "shrinkage": column.shrinkage,
        "fallback": column.fallback,
        "effects": flat(column.effect),
        "codes": column.group.tolist(),
    }
    if curves := column.curves:
        entry |= {"partners": curves.partners, "points": curves.points}
        entry["curves"] = curves.values.tolist()
    if trend := column.trend:
        entry |= {"half_life": trend.half_life, "moving_output": trend.output}
        entry["moving_levels"] = list(map(write_level, trend.levels))
        entry["moving_effects"] = trend.effects.ravel().tolist()
    return entry


def read_derived(
    entry: dict[str, Any], earlier: dict[Name, ColumnGroups], n_outputs: int
) -> ColumnGroups:
    """Check an entry that ``write_derived`` wrote, and return its groups.

    ``earlier`` holds the entries read so far, which must include the column it is derived from.
    """
    base = earlier.get(field(entry, "of", str, int))
    check(base is not None and base.factor.is_plain, '"of" is no earlier column of levels')
    assert base
    ending = str(entry["name"]).removeprefix(str(base.name))
    suffix = ending.rstrip("_")
    kind = _KINDS.get(re.sub("(?<=_)[1-9]$", "", suffix))
    check(kind is not None, "its name is not that of its column")
    assert kind
    n_groups = len(field(entry, "effects", list))
    effect = per_output(entry, "effects", (n_groups,), 1 if kind == Kind.PROFILE else n_outputs)
    group = _as_int32(array_field(entry, "codes", (len(base.factor),)), "codes")
    fallback = field(entry, "fallback", int)
    check(min(fallback, group.min()) >= 0, "a code is no group")
    check(max(fallback, group.max()) < n_groups, "a code is no group")
    factor = replace(base.factor, suffix=suffix, mark=ending.removeprefix(suffix))
    column = base.regrouped(factor, kind, group, effect, fallback, number_field(entry, "shrinkage"))
    if kind == Kind.RECENT:
        return replace(column, trend=_read_trend(entry, n_outputs))
    if kind == Kind.NAME:
        return column
    partners = list_field(entry, "partners", str, int)
    points = list_field(entry, "points", str)
    check(bool(partners and points), "a profile has no partners, or no points")
    values = array_field(entry, "curves", (n_groups, len(points)))
    return replace(column, curves=Curves(partners, points, values))


def _read_trend(entry: dict[str, Any], n_outputs: int) -> Trend:
    levels = list(map(read_level, field(entry, "moving_levels", list)))
    effects = array_field(entry, "moving_effects", (2 * len(levels),)).reshape(-1, 2)
    output = field(entry, "moving_output", int)
    check(0 <= output < n_outputs, '"moving_output" is no class')
    return Trend(number_field(entry, "half_life"), output, levels, effects)


def write_names(column: ColumnGroups) -> dict[str, Any]:
    """Return the fields of the name model of any kind of entry, or none if it has no such model."""
    if (names := column.names) is None:
        return {}
    entry = {"width": names.width, "offset": flat(names.offset), "step": names.step}
    return entry | {"tokens": names.tokens, "weights": flat(names.weights)}


def with_names(column: ColumnGroups, entry: dict[str, Any], n_outputs: int) -> ColumnGroups:
    """Check the fields that ``write_names`` wrote, and add them to ``column``."""
    if column.kind != Kind.NAME and not entry.keys() & {"tokens", "weights"}:
        return column
    check(column.kind == Kind.NAME or column.factor.is_plain, '"tokens" is out of place')
    tokens = list_field(entry, "tokens", str)
    width = field(entry, "width", int)
    check(len(set(tokens)) == len(tokens) and all(tokens), "a token is empty, or occurs twice")
    check(0 <= width <= 100, '"width" is out of range')
    weights = _as_int32(per_output(entry, "weights", (len(tokens),), n_outputs), "weights")
    offset = per_output(entry, "offset", (), n_outputs)
    names = NameModel(tokens, weights, number_field(entry, "step"), offset, width)
    return replace(column, names=names)


def _as_int32(values: Floats, key: str) -> Ints:
    """Check that the ``values`` of field ``key`` are whole numbers in range, and convert them."""
    check(bool(((values % 1 == 0) & (np.abs(values) < 2**31)).all()), f'"{key}" are not whole')
    return values.astype(np.int32)
