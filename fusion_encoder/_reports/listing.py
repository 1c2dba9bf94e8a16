"""A mapping as text."""

import textwrap
from typing import NamedTuple

import numpy as np

from .._groups.bands import cut_text
from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups, Trend
from .._groups.kinds import Kind
from .._support.types import Level
from .._tables.conversions import Conversion
from .._tables.measures import as_level
from .means import ShownMeans, reliability_note
from .telling_words import telling_words

_LABEL_LEVELS = 2  # the levels that a group's label names
_FORMULAS = {
    "identity": "the base plus",
    "log": "exp of the sum of the base,",
    "logit": "the logistic function of the sum of the base,",
    "softmax": "the softmax of the sum of the base,",
}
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


def group_labels(column: ColumnGroups) -> list[str]:
    """Return a label for each group, such as "3: DL, AA, +41": its code and its largest levels."""
    labels = []
    for row in group_rows(column, _LABEL_LEVELS):
        parts = [level_text(level, 24) for level in row.largest]
        if others := row.n_levels - len(parts):
            parts.append(f"+{others}")
        labels.append(f"{row.code}: {', '.join(parts) or '(empty)'}")
    return labels


def share_heading(codebook: Codebook) -> str:
    """Return the word for what the groups' shares are shares of."""
    fit = codebook.fit
    if fit.weighted is False:
        return "rows"
    return "exposure" if fit.weighted and fit.target_type == "count" else "weight"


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


def period_note(codebook: Codebook) -> str:
    """Return the caution that later rows can share a change in y, or "" if none can be measured."""
    column = next((c for c in codebook.grouped if c.held_out and c.newest), None)
    if column is None or column.newest is None or column.group_means is None:
        return ""
    note = "The groups' means are those of the training period, and move if y does."
    if column.newest.mean.shape[1] > 1:
        return note
    overall, newest = (
        np.average(np.nan_to_num(means[:, 0]), weights=weights)
        for means, weights in [(column.group_means, column.group_weights), column.newest[::-1]]
    )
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
    return list(columns), list(map(list, zip(*columns.values(), strict=True)))


def _group_lines(codebook: Codebook, column: ColumnGroups) -> list[str]:
    """Return the table of a column's groups."""
    rows = group_rows(column, 4)
    means = ShownMeans.of(column)
    cells = {
        "group": [str(row.code) for row in rows],
        "effect": [row.effect for row in rows],
        **(means.columns() if means else {}),
        share_heading(codebook): [f"{row.share:.1%}" for row in rows],
        f"{column.factor.noun}s": [f"{row.n_levels:,}" for row in rows],
    }
    members = ["largest"]
    for row in rows:
        more = ["…"] * (row.n_levels > len(row.largest))
        pinned = f" ({len(row.pinned):,} pinned)" if row.pinned else ""
        members.append(", ".join([*(level_text(v, 24) for v in row.largest), *more]) + pinned)
    widths = [max(map(len, [head, *texts])) for head, texts in cells.items()]
    lines = [list(cells), *zip(*cells.values(), strict=True)]
    return [
        "  " + "  ".join([*map(str.rjust, line, widths), text])
        for line, text in zip(lines, members, strict=True)
    ]


def summary(codebook: Codebook) -> str:
    notes = time_note(codebook), calendar_note(codebook), period_note(codebook)
    about_time = [line for note in notes for line in textwrap.wrap(note, _WIDTH)]
    sections = ["\n".join(about_time)] if codebook.time else []
    if codebook.fit.target_type == "multiclass":
        sections.append(f"Effects are for {', '.join(map(level_text, codebook.fit.classes))}.")
    if codebook.terms:
        formula = textwrap.wrap(formula_note(codebook), _WIDTH)
        table = textwrap.indent(text_table(*terms_table(codebook)), "  ").splitlines()
        sections.append("\n".join([*formula, *map(str.rstrip, table)]))
    for column in codebook.grouped:
        lines = [headline(column) + _fallback_note(column), *_group_lines(codebook, column)]
        lines += [f"  {line}" for line in textwrap.wrap(reliability_note(column), _WIDTH - 2)]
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
    if codebook.counted:
        sections.append(textwrap.fill(frequency_note(codebook), _WIDTH))
    return PrintedText("\n\n".join(sections))
