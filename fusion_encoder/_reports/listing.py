"""A mapping as text."""

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._groups.bands import cut_text
from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._groups.kinds import Kind
from .._groups.pins import told_apart
from .._groups.rules import LOG_LINKS
from .._support.types import Level, Name
from .._tables.conversions import Conversion
from .._tables.levels import level_key, to_level
from .._tables.measures import as_level
from .means import mean_texts, reliability_note
from .telling_words import telling_words

_LABEL_LEVELS = 2  # the levels that a group's label names
_FORMULAS = {
    "identity": "the base plus",
    "log": "exp of the sum of the base,",
    "logit": "the logistic function of the sum of the base,",
    "softmax": "the softmax of the sum of the base,",
}
_WIDTH = 100  # the characters in a line of text
NO_GROUPS = "No column is grouped."

Descriptions = dict[Name, dict[Any, str]]  # by the name of a column, and then by ``level_key``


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


def group_labels(column: ColumnGroups) -> list[str]:
    """Return a label for each group, such as "3: DL, AA, +41": its code and its largest levels."""
    labels = []
    for row in group_rows(column, _LABEL_LEVELS):
        parts = [level_text(level, 24) for level in row.largest]
        if others := row.n_levels - len(parts):
            parts.append(f"+{others}")
        labels.append(f"{row.code}: {', '.join(parts) or '(empty)'}")
    return labels


def level_text(level: Level, width: int | None = 40) -> str:
    """A level as one printable line, of at most ``width`` characters unless that is None.

    A missing value turns a column of whole codes into floats, which are shown without their ".0".
    """
    if isinstance(level, tuple):
        return " × ".join(level_text(side, width and 2 * width // 3) for side in level)
    text = "(missing)" if level is None else str(level)
    if isinstance(level, float):
        text = text.removesuffix(".0")
    if not text.isprintable() or text != text.strip() or not text:
        text = repr(level)
    return text if width is None or len(text) <= width else text[: width - 1] + "…"


def read_descriptions(codebook: Codebook, given: Mapping[Any, Any] | None) -> Descriptions:
    """Match the user's descriptions to the levels, as values are matched in serving.

    A list of codes has more of them than training had, so the others are passed over.
    """
    found: Descriptions = {}
    for name, texts in ({} if given is None else given).items():
        side = codebook.column(name).factor.sides[0]
        known = ((side.find(level), to_level(text, name)) for level, text in texts.items())
        found[side.name] = {level_key(side.levels[k]): str(v) for k, v in known if k >= 0 and v}
    return found


def description(descriptions: Descriptions, column: ColumnGroups, level: Level) -> str:
    """Return the user's text for a level of ``column``, or "". A pair's cells have none."""
    return descriptions.get(column.factor.inputs[0], {}).get(level_key(level), "")


def text_table(head: list[str], rows: list[list[str]], left: tuple[int, ...] = (0,)) -> str:
    """The columns at the positions ``left`` are aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
    styles = [f"{'<' if at in left else '>'}{width}" for at, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, row, styles)).rstrip() for row in (head, *rows))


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


def unknown_note(codebook: Codebook, column: ColumnGroups) -> str:
    """Say what happens to a value that training did not have."""
    if column.factor.bands and codebook.rules.handle_missing == "error":
        return "missing values raise an error"
    if column.factor.bands:
        group = column.group[0] if column.levels[0] is None else column.fallback
        return f"missing values go to group {group}"
    if codebook.rules.handle_unknown == "error" and not column.factor.is_pair:
        return "unknown levels raise an error"
    if column.names:
        return "unknown levels are grouped by their names"
    return f"unknown {column.factor.noun}s go to group {column.fallback}"


def time_note(codebook: Codebook) -> str:
    """Return the sentence that says until when the mapping was trained, or "" without ``time``."""
    time = codebook.time
    return f"Trained on rows up to {level_text(time.name)} = {cut_text(time.last)}." if time else ""


def period_note(codebook: Codebook) -> str:
    """Return the caution that later rows can share a change in y, or "" if none can be measured."""
    column = next((c for c in codebook.grouped if c.held_out and c.newest), None)
    if column is None or column.newest is None or column.overall_mean is None:
        return ""
    note = "The groups' means are those of the training period, and move if y does."
    if column.newest.mean.shape[1] > 1:
        return note
    overall = column.overall_mean[0]
    newest = np.average(column.newest.mean[:, 0], weights=column.newest.weight)
    return f"{note} It averaged {overall:.4g} there, and {newest:.4g} in the newest rows."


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
        names = ", ".join(map(level_text, codebook.cycles))
        clock = "in UTC" if kind == "instant" else "by the clock as written"
        if calendar.clock:
            clock = f"by the clock of {calendar.clock.zone}"
        sentences.append(f"Its cycles are added, {clock}: {names}.")
    return " ".join(sentences)


def legend(codebook: Codebook, column: ColumnGroups) -> list[str]:
    """Return the lines that say what a profile or a recent effect groups the levels by."""
    if column.curves:
        partners = ", ".join(map(level_text, column.curves.partners))
        return [f"Levels are grouped by how they respond to {partners}."]
    if (trend := column.trend) is None:
        return []
    lines = [f"A row's weight halves with each {trend.half_life:.1%} of the rows that follow it."]
    moves = list(zip(trend.levels, np.diff(trend.effects).ravel().tolist(), strict=True))
    for word, sign in ("Rising", 1), ("Falling", -1):
        some = [(level, change) for level, change in moves[::sign] if sign * change > 0][:4]
        if texts := [f"{level_text(level, 24)} ({change:+.3g})" for level, change in some]:
            lines.append(f"{word}{on_class(codebook, column, trend.output)}: {', '.join(texts)}")
    return lines


def on_class(codebook: Codebook, column: ColumnGroups, output: int) -> str:
    """Return the words that name an effect's class, or "" if there is only one effect."""
    several = column.effect.shape[1] > 1
    return f" on {level_text(codebook.fit.classes[output], 24)}" if several else ""


def verdict(codebook: Codebook, column: ColumnGroups) -> str:
    """Say how well the groups hold, what they overlap with, and what could undo their pins."""
    notes = [reliability_note(column)]
    if others := ", ".join(map(level_text, column.overlaps)):
        notes.append(f"It overlaps with {others}, and the effects are shared between them.")
    return " ".join(filter(None, [*notes, told_apart(codebook, column)]))


def words_table(column: ColumnGroups, most: int) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the rows that list the telling words of a column with names."""
    words = telling_words(column, column.main_output, most)
    rows = [[level_text(word, 20), f"{effect:+.3g}", level_text(v)] for word, effect, v in words]
    return ["word or prefix", "effect", "example"], rows


def frequency_note(codebook: Codebook) -> str:
    """Return a sentence that names the frequency outputs."""
    names = [level_text(codebook.frequency_name(column), 80) for column in codebook.counted]
    return f"These outputs say how common a level or cell is: {', '.join(names)}."


def formula_note(codebook: Codebook) -> str:
    """Return the sentence that says how a predictor's terms make a prediction."""
    numbers = " and each slope times its number" if codebook.terms and codebook.terms.slopes else ""
    start = _FORMULAS[codebook.fit.link]
    start = start if numbers else start.replace("base,", "base and")
    return f"A prediction is {start} the effects of the row's groups{numbers}."


def terms_table(codebook: Codebook) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the rows that list a predictor's base and slopes."""
    assert codebook.terms
    intercept, slopes, fills = codebook.terms
    coefficients = [intercept, *slopes.values()]
    columns = {
        "term": ["base", *map(level_text, slopes)],
        "coefficient": [" ".join(f"{v:+.6g}" for v in values) for values in coefficients],
    }
    if codebook.fit.link == "log":
        columns["factor"] = [f"{np.exp(min(values[0], 300)):.6g}" for values in coefficients]
    if slopes:
        columns["a missing value counts as"] = ["", *(f"{fills[name]:.6g}" for name in slopes)]
    return by_rows(columns)


def group_figures(
    codebook: Codebook, column: ColumnGroups, rows: list[GroupRow], factors: bool = False
) -> dict[str, list[str]]:
    """Return the columns of the table of groups, by their headings, but for the members."""
    fit = codebook.fit
    cells = {"group": [str(row.code) for row in rows], "effect": [row.effect for row in rows]}
    if factors and fit.target_type in LOG_LINKS and not (column.curves or column.trend):
        cells["factor"] = [f"{factor:.3f}" for factor in np.exp(column.effect[:, 0].clip(max=300))]
    cells |= mean_texts(column)
    weight = "exposure" if fit.weighted and fit.target_type == "count" else "weight"
    cells["rows" if fit.weighted is False else weight] = [f"{row.share:.1%}" for row in rows]
    return cells | {f"{column.factor.noun}s": [f"{row.n_levels:,}" for row in rows]}


def _section(codebook: Codebook, column: ColumnGroups) -> str:
    """Return all that the summary says of one column or added output."""
    rows = group_rows(column, 4)
    cells = group_figures(codebook, column, rows) | {"largest": list(map(_largest, rows))}
    parts = [*legend(codebook, column), text_table(*by_rows(cells), left=(len(cells) - 1,))]
    parts += textwrap.wrap(verdict(codebook, column), _WIDTH - 2)
    if column.names:
        parts.append(text_table(*words_table(column, 5), left=(0, 2)))
    body = textwrap.indent("\n".join(parts), "  ")
    return f"{headline(column)} ({unknown_note(codebook, column)})\n{body}"


def _largest(row: GroupRow) -> str:
    texts = [level_text(v, 24) for v in row.largest] + ["…"] * (row.n_levels > len(row.largest))
    return ", ".join(texts) + (f" ({len(row.pinned):,} pinned)" if row.pinned else "")


def by_rows(columns: dict[str, list[str]]) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the rows of a table that is given by its columns."""
    return list(columns), list(map(list, zip(*columns.values(), strict=True)))


def summary(codebook: Codebook) -> str:
    notes = time_note(codebook), calendar_note(codebook), period_note(codebook)
    about_time = [line for note in notes for line in textwrap.wrap(note, _WIDTH)]
    sections = ["\n".join(about_time)] if codebook.time else []
    if codebook.fit.target_type == "multiclass":
        sections.append(f"Effects are for {', '.join(map(level_text, codebook.fit.classes))}.")
    if codebook.terms:
        table = textwrap.indent(text_table(*terms_table(codebook)), "  ")
        sections.append(f"{textwrap.fill(formula_note(codebook), _WIDTH)}\n{table}")
    sections += [_section(codebook, column) for column in codebook.grouped] or [NO_GROUPS]
    if codebook.counted:
        sections.append(textwrap.fill(frequency_note(codebook), _WIDTH))
    return PrintedText("\n\n".join(sections))
