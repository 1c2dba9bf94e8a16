"""A mapping as text, as a frame and as a spreadsheet."""

import csv
import importlib.util
import io
import re
import textwrap
from typing import Any, NamedTuple

import numpy as np

from .._groups.bands import cut_text
from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups, Trend
from .._groups.kinds import Kind
from .._support.extras import require
from .._support.types import Level
from .._tables.conversions import Conversion
from .._tables.measures import as_level
from .telling_words import telling_words

# Text that a spreadsheet would read as a formula, a number, a date or a boolean.
_NOT_TEXT = re.compile(r"[\s=+\-@'#$(.\d\uff1d\uff0b\uff0d\uff20]|(true|false)$", re.IGNORECASE)
_WIDTH = 100  # the characters in a line of text


class GroupRow(NamedTuple):
    code: int
    effect: str
    share: float
    n_levels: int
    largest: list[Level]
    pinned: list[Level]


class PrintedText(str):
    """Text that a notebook or a prompt shows with its line breaks."""

    def __repr__(self) -> str:
        return str(self)


def group_rows(column: ColumnGroups, n_largest: int) -> list[GroupRow]:
    rows, total = [], column.count.sum()
    decimals = 2 - int(np.floor(np.log10(np.abs(column.effect).max() or 1)))
    style = f"+,.{max(decimals, 0)}f" if -9 < decimals < 7 else "+.2e"
    for code, members in enumerate(column.members()):
        effect = " ".join(format(value, style) for value in column.effect[code])
        count = column.count[members]
        largest = [column.levels[i] for i in members[np.argsort(-count, kind="stable")[:n_largest]]]
        pinned = [column.levels[i] for i in members[column.pins[members]]]
        rows.append(GroupRow(code, effect, count.sum() / total, len(members), largest, pinned))
    return rows


def level_text(level: Level, width: int = 40) -> str:
    """A level as one short, printable line."""
    if isinstance(level, tuple):
        return " × ".join(level_text(side, 2 * width // 3) for side in level)
    text = "(missing)" if level is None else str(level)
    if not text.isprintable() or text != text.strip() or not text:
        text = repr(level)
    return text if len(text) <= width else text[: width - 1] + "…"


def text_table(head: list[str], rows: list[list[str]]) -> str:
    """The first column is aligned left, and the others right."""
    first, *rest = (max(map(len, column)) for column in zip(head, *rows, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], rest)] for row in (head, *rows))
    return "\n".join("  ".join(line) for line in lines)


def counted(number: int, thing: str) -> str:
    return f"1 {thing}" if number == 1 else f"{number:,} {thing}s"


def sizes(column: ColumnGroups) -> str:
    factor = column.factor
    if column.kind == Kind.FREQUENCY:
        return f"{counted(len(factor), 'cell')}, for their frequency"
    if side := factor.bands:  # the finer ones that it was fused from are not kept
        n_special = np.count_nonzero(factor.keys >= side.band_positions.stop)
        special = f", {counted(int(n_special), 'special value')}" if n_special else ""
        return counted(len(side.band_positions), "band") + special
    return f"{counted(len(factor), factor.noun)} → {counted(column.n_groups, 'group')}"


def headline(column: ColumnGroups) -> str:
    return f"{level_text(column.name, 80)}: {sizes(column)}"


def outline(codebook: Codebook) -> str:
    """What a mapping alone says of its fit."""
    fit = codebook.fit
    lines = [
        "The reasons were not kept: this came from a mapping, or from an earlier release.",
        f"  y was taken as {fit.target_type}.",
        f"  lambda_fusion={fit.lambda_fusion:.3g}, lambda_sparsity={fit.lambda_sparsity:.3g}.",
        *(f"  {headline(column)}." for column in codebook.columns.values()),
    ]
    return "\n".join(lines)


def _fallback_note(column: ColumnGroups) -> str:
    if column.factor.bands:
        group = column.group[0] if column.levels[0] is None else column.fallback
        return f" (missing values go to group {group})"
    if column.names:
        return " (unknown levels are grouped by their names)"
    return f" (unknown {column.factor.noun}s go to group {column.fallback})"


def time_note(codebook: Codebook) -> str:
    """Return the sentence that says until when the mapping was trained, or "" without ``time``."""
    time = codebook.time
    return f"Trained on rows up to {level_text(time.name)} = {cut_text(time.last)}." if time else ""


def calendar_note(codebook: Codebook) -> str:
    """Return sentences on the time's bands and cycles, or "" if it has none."""
    if (calendar := codebook.calendar) is None:
        return ""
    name = level_text(calendar.name)
    kind = codebook.conversions.get(calendar.name, Conversion("number")).kind
    sentences = []
    if len(calendar.starts):
        sentences.append(
            f"{name} comes out as the start of one of {counted(len(calendar.starts), 'band')}; "
            f"every later row is in the last, from {cut_text(as_level(calendar.starts[-1], kind))}."
        )
    if calendar.cycles:
        names = ", ".join(name + codebook.cycle_suffix(cycle) for cycle in calendar.cycles)
        clock = "in UTC" if kind == "instant" else "by the clock as written"
        sentences.append(f"Its cycles are added, {clock}: {names}.")
    return " ".join(sentences)


def _trend_lines(trend: Trend, classes: list[Level]) -> list[str]:
    """Say how a recent effect weighs the rows, and name the levels that moved most."""
    of_class = f" on {level_text(classes[trend.output])}" if classes else ""
    lines = [f"  A row's weight halves with each {trend.half_life:.1%} of the rows that follow it."]
    changes = trend.effects[:, 1] - trend.effects[:, 0]
    moves = list(zip(trend.levels, changes.tolist(), strict=True))
    for word, sign in ("Rising", 1), ("Falling", -1):
        some = [(level, change) for level, change in moves[::sign] if sign * change > 0][:4]
        if some:
            texts = (f"{level_text(level, 24)} ({change:+.3g})" for level, change in some)
            lines.append(f"  {word}{of_class}: {', '.join(texts)}")
    return lines


def frequency_note(codebook: Codebook) -> str:
    """Return a sentence that names the frequency outputs."""
    names = [level_text(codebook.frequency_name(column), 80) for column in codebook.counted]
    return f"These outputs say how common a level or cell is: {', '.join(names)}."


def summary(codebook: Codebook) -> str:
    about_time = [time_note(codebook), *textwrap.wrap(calendar_note(codebook), _WIDTH)]
    sections = ["\n".join(about_time)] if codebook.time else []
    if codebook.fit.target_type == "multiclass":
        sections.append(f"Effects are for {', '.join(map(level_text, codebook.fit.classes))}.")
    for column in codebook.grouped:
        rows = group_rows(column, 4)
        width = max(6, *(len(row.effect) for row in rows))
        lines = [
            headline(column) + _fallback_note(column),
            f"  group  {'effect':>{width}}    rows  {column.factor.noun + 's':>7}  largest",
        ]
        for row in rows:
            largest = ", ".join(level_text(level, 24) for level in row.largest)
            lines.append(
                f"  {row.code:5}  {row.effect:>{width}}  {row.share:6.1%}  "
                f"{row.n_levels:7,}  {largest}{', …' if row.n_levels > len(row.largest) else ''}"
            )
            if row.pinned:
                lines[-1] += f" ({len(row.pinned):,} pinned)"
        if column.curves:
            partners = ", ".join(map(level_text, column.curves.partners))
            lines.insert(1, f"  Levels are grouped by how they respond to {partners}.")
        if column.trend:
            classes = codebook.fit.classes if column.effect.shape[1] > 1 else []
            lines[1:1] = _trend_lines(column.trend, classes)
        if column.names:
            lines.append(f"  {'word or prefix':<20}  {'effect':>9}  example")
            for word in telling_words(column, column.main_output, 5):
                text, example = level_text(word.text, 20), level_text(word.example)
                lines.append(f"  {text:<20}  {word.effect:+9.3g}  {example}")
        sections.append("\n".join(lines))
    return PrintedText("\n\n".join(sections))


def _level_columns(codebook: Codebook) -> dict[str, list[Any]]:
    data: dict[str, list[Any]] = {"column": [], "level": [], "group": [], "effect": [], "count": []}
    for column in codebook.grouped:
        order = np.concatenate(column.members())
        effects = [e[0] if len(e) == 1 else tuple(e) for e in column.effect.tolist()]
        groups = column.group[order].tolist()
        data["column"] += [column.name] * len(order)
        data["level"] += [column.levels[i] for i in order.tolist()]
        data["group"] += groups
        data["effect"] += [effects[group] for group in groups]
        data["count"] += column.count[order].tolist()
    return data


def level_frame(codebook: Codebook) -> Any:
    return as_frame(_level_columns(codebook))


def as_frame(data: dict[str, list[Any]]) -> Any:
    """Levels stay Python objects: a common dtype would change their types or round long ids."""
    levels = data.keys() & {"level", "class"}
    if importlib.util.find_spec("polars") and not importlib.util.find_spec("pandas"):
        pl = importlib.import_module("polars")
        return pl.DataFrame(data | {key: pl.Series(data[key], dtype=pl.Object) for key in levels})
    pd = require("pandas", "pandas")
    return pd.DataFrame(data | {key: pd.Series(data[key], dtype=object) for key in levels})


def _cell_text(cell: tuple[Level, ...]) -> str:
    return " × ".join("(missing)" if side is None else str(side) for side in cell)


def spreadsheet(codebook: Codebook) -> bytes:
    def cell(value: Any) -> Any:
        if isinstance(value, str) or (type(value) is int and abs(value) >= 10**15):
            return f"'{value}" if _NOT_TEXT.match(str(value)) else value
        return value

    data, out = _level_columns(codebook), io.StringIO()
    data["level"] = [_cell_text(v) if isinstance(v, tuple) else v for v in data["level"]]
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(data)
    writer.writerows(map(cell, row) for row in zip(*data.values(), strict=True))
    return out.getvalue().encode("utf-8-sig", errors="backslashreplace")
