"""A mapping as a frame."""

import importlib.util
from typing import Any

import numpy as np

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._support.extras import require
from .._support.types import Floats
from .listing import group_labels
from .means import held_out_means

_MEANS = "mean_y", "mean_y_low", "mean_y_high"
_HEADINGS = {  # of a mapping without any groups
    "level": ["column", "level", "group", "effect", "count"],
    "group": ["column", "group", "label", "effect", "count", "levels", *_MEANS],
}

Columns = dict[str, list[Any]]


def mapping_frame(codebook: Codebook, by: str) -> Any:
    """Return the result of ``LevelMapping.to_frame``."""
    if by not in _HEADINGS:
        raise ValueError(f"by must be 'level' or 'group', not {by!r}.")
    rows = _by_level if by == "level" else lambda c: _by_group(c) | group_means(codebook, c)
    parts = list(map(rows, codebook.grouped))
    headings = parts[0] if parts else _HEADINGS[by]
    return as_frame({name: [v for part in parts for v in part[name]] for name in headings})


def as_frame(data: Columns) -> Any:
    """Levels stay Python objects: a common dtype would change their types or round long ids."""
    levels = data.keys() & {"level", "class"}
    if importlib.util.find_spec("polars") and not importlib.util.find_spec("pandas"):
        pl = importlib.import_module("polars")
        return pl.DataFrame(data | {key: pl.Series(data[key], dtype=pl.Object) for key in levels})
    pd = require("pandas", "pandas")
    return pd.DataFrame(data | {key: pd.Series(data[key], dtype=object) for key in levels})


def _by_level(column: ColumnGroups) -> Columns:
    order = np.concatenate(column.members())
    groups, effects = column.group[order].tolist(), plain_values(column.effect)
    return {
        "column": [column.name] * len(order),
        "level": [column.levels[i] for i in order.tolist()],
        "group": groups,
        "effect": [effects[group] for group in groups],
        "count": column.count[order].tolist(),
    }


def _by_group(column: ColumnGroups) -> Columns:
    return {
        "column": [column.name] * column.n_groups,
        "group": list(range(column.n_groups)),
        "label": group_labels(column),
        "effect": plain_values(column.effect),
        "count": column.group_weights.tolist(),
        "levels": np.bincount(column.group, minlength=column.n_groups).tolist(),
    }


def group_means(codebook: Codebook, column: ColumnGroups) -> Columns:
    """Return each group's held-out mean and interval, and its training mean if any lacks those."""
    figures = held_out_means(column)
    means = dict(zip(_MEANS, figures, strict=True))
    if not all(each.held_out for each in codebook.grouped):
        means["training_mean_y"] = figures[0] if column.group_means is None else column.group_means
    return {name: plain_values(values) for name, values in means.items()}


def plain_values(values: Floats) -> list[Any]:
    """Return each row of ``values`` as a number, or for several classes as a tuple."""
    return [row[0] if len(row) == 1 else tuple(row) for row in values.tolist()]
