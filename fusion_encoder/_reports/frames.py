"""A mapping as a frame and as a spreadsheet."""

import csv
import importlib.util
import io
import re
from collections import defaultdict
from typing import Any

import numpy as np

from .._groups.codebook import Codebook, LinearTerms
from .._groups.column import ColumnGroups
from .._support.extras import require
from .._support.types import Floats, Level
from .listing import group_labels
from .means import ShownMeans

# Text that a spreadsheet would read as a formula, a number, a date or a boolean.
_NOT_TEXT = re.compile(r"[\s=+\-@'#$(.\d\uff1d\uff0b\uff0d\uff20]|(true|false)$", re.IGNORECASE)

_HEADINGS = "column", "level", "group", "effect", "count"  # of a mapping without any groups

Columns = dict[str, list[Any]]


def mapping_frame(codebook: Codebook, by: str) -> Any:
    """Return the result of ``LevelMapping.to_frame``."""
    if by not in ("level", "group"):
        raise ValueError(f"by must be 'level' or 'group', not {by!r}.")
    if by == "level":
        return as_frame(_joined(list(map(_by_level, codebook.grouped))))
    return as_frame(_joined([_by_group(c) | _means(codebook, c) for c in codebook.grouped]))


def as_frame(data: Columns) -> Any:
    """Levels stay Python objects: a common dtype would change their types or round long ids."""
    levels = data.keys() & {"level", "class"}
    if importlib.util.find_spec("polars") and not importlib.util.find_spec("pandas"):
        pl = importlib.import_module("polars")
        return pl.DataFrame(data | {key: pl.Series(data[key], dtype=pl.Object) for key in levels})
    pd = require("pandas", "pandas")
    return pd.DataFrame(data | {key: pd.Series(data[key], dtype=object) for key in levels})


def spreadsheet(codebook: Codebook) -> bytes:
    """Return the CSV file: a row for each level, and then those of a predictor's other terms."""
    parts = []
    for column in codebook.grouped:
        part = _by_level(column)
        part["level"] = [_cell_text(v) if isinstance(v, tuple) else v for v in part["level"]]
        for name, by_group in _means(codebook, column).items():
            part[name] = [by_group[code] for code in part["group"]]
        parts.append(part | {"is_fallback": [int(g == column.fallback) for g in part["group"]]})
    data = _joined(parts)
    rows = [dict(zip(data, row, strict=True)) for row in zip(*data.values(), strict=True)]
    headings = list(data)
    if codebook.terms:
        rows = [row | {"term": "level"} for row in rows]
        rows += _term_rows(codebook.terms, codebook.fit.link)
        headings += ["term", "link"]
    out = io.StringIO()
    writer = csv.DictWriter(out, headings, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    return out.getvalue().encode("utf-8-sig", errors="backslashreplace")


def _by_level(column: ColumnGroups) -> Columns:
    order = np.concatenate(column.members())
    groups, effects = column.group[order].tolist(), _per_group(column.effect)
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
        "effect": _per_group(column.effect),
        "count": column.group_weights.tolist(),
        "levels": np.bincount(column.group, minlength=column.n_groups).tolist(),
    }


def _means(codebook: Codebook, column: ColumnGroups) -> Columns:
    """Return each group's held-out mean and interval, and its training mean if any lacks those."""
    shown = ShownMeans.of(column)
    unknown = np.full((column.n_groups, codebook.grouped[0].effect.shape[1]), np.nan)
    held_out = shown[:3] if shown and shown.held_out else (unknown,) * 3
    means = dict(zip(["mean_y", "mean_y_low", "mean_y_high"], held_out, strict=True))
    if not all(each.held_out for each in codebook.grouped):
        means["training_mean_y"] = unknown if column.group_means is None else column.group_means
    return {name: _per_group(values) for name, values in means.items()}


def _term_rows(terms: LinearTerms, link: str) -> list[dict[str, Any]]:
    """Return the rows of the base, of each slope, and of what a missing number adds instead."""
    rows = [{"term": "base", "link": link, "effect": _per_group(terms.intercept[None])[0]}]
    for name, slope in terms.slopes.items():
        effects = _per_group(np.array([slope, slope * terms.fills[name]]))
        rows.append({"term": "slope", "column": name, "effect": effects[0]})
        rows.append({"term": "missing", "column": name, "effect": effects[1]})
    return rows


def _per_group(values: Floats) -> list[Any]:
    """Return each row of ``values`` as a number, or for several classes as a tuple."""
    return [row[0] if len(row) == 1 else tuple(row) for row in values.tolist()]


def _joined(parts: list[Columns]) -> Columns:
    data: Columns = defaultdict(list, {} if parts else {name: [] for name in _HEADINGS})
    for part in parts:
        for name, values in part.items():
            data[name] += values
    return dict(data)


def _cell_text(cell: tuple[Level, ...]) -> str:
    return " × ".join("(missing)" if side is None else str(side) for side in cell)


def _cell(value: Any) -> Any:
    """Return a value in the form that a spreadsheet shows as it is."""
    if isinstance(value, str) or (type(value) is int and abs(value) >= 10**15):
        return f"'{value}" if _NOT_TEXT.match(str(value)) else value
    return None if isinstance(value, float) and np.isnan(value) else value
