"""A mapping's HTML report."""

from collections import Counter
from html import escape

import numpy as np

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._groups.kinds import Kind
from .._groups.rules import LOG_LINKS
from .._support.types import Level
from . import markup
from .heat_map import heat_map
from .listing import (
    GroupRow,
    calendar_note,
    counted,
    formula_note,
    frequency_note,
    group_rows,
    level_text,
    period_note,
    share_heading,
    sizes,
    terms_table,
    time_note,
)
from .means import ShownMeans, reliability_note
from .plots import curves_plot, means_plot, search_plot, steps_plot, trend_plot, words_plot
from .search import search_box

_OPEN_COLUMNS = 6  # of those with a plot, and as many of those without
_PLOTTED_LEVELS = 10  # fewer levels are all in sight in the table, so a plot would only repeat it
_MEMBERS, _PINS = 5, 50
_UNITS = {
    "continuous": "in the units of y",
    "binary": "in log odds of y = {}",
    "count": "in log rate",
    "amount": "in log amount",
    "multiclass": "in log odds, one for each of {}",
}
_PLOTS = {"level": means_plot, "band": steps_plot, "cell": heat_map}
_HELD_OUT_NOTE = (
    "A group's mean of y is what its new rows can expect, measured on rows that had no part in "
    "choosing the groups. Where two intervals overlap much, the groups may not differ."
)
_TRAINING_NOTE = (
    "This mapping has no held-out means. A training mean is more extreme than that of new rows, "
    "because the same rows chose the groups."
)
_PAIR_NOTE = (
    " A pair's effect adds to those of its two columns. Its grid shows the largest levels, and is "
    "blank where training had no rows."
)
_RECENT_NOTE = (
    " A recent effect is a level's mean of y minus the mean of all rows at the same time, with "
    "more weight on newer rows."
)


def page(codebook: Codebook) -> str:
    """With a search box, whose script and list of every level do not suit a notebook."""
    search = search_box(list(codebook.encoded.values()))
    return markup.page("Level groups", fragment(codebook, search))


def fragment(codebook: Codebook, search: str = "") -> str:
    fit = codebook.fit
    columns = sorted(codebook.grouped, key=lambda column: -column.importance)
    parts = [search]
    if codebook.terms:
        parts.append(f"<p>{escape(formula_note(codebook))}</p>")
        parts.append(markup.text_table(*terms_table(codebook)))
    shown: Counter[bool] = Counter()
    for column in columns:
        shown[_has_plot(column)] += 1
        is_open = shown[_has_plot(column)] <= _OPEN_COLUMNS
        parts.append(_column(codebook, column, is_open, columns[0].importance))
    if codebook.counted:
        parts.append(f"<p>{escape(frequency_note(codebook))}</p>")
    if fit.trials:
        parts.append(
            "<details open><summary><b>Penalty search</b>: the ring marks the choice, "
            f"λ = {fit.lambda_fusion:.3g} and λ0 = {fit.lambda_sparsity:.3g}</summary>"
            f'<div class="panes">{search_plot(fit.trials)}</div></details>'
        )
    return markup.fragment(_headline(codebook), _note(codebook), "\n".join(parts))


def _headline(codebook: Codebook) -> str:
    plain = [column for column in codebook.encoded.values() if not column.factor.bands]
    levels, groups = sum(len(c.factor) for c in plain), sum(c.n_groups for c in plain)
    parts = [f"{counted(levels, 'level')} → {counted(groups, 'group')}"] if plain else []
    if n_banded := len(codebook.encoded) - len(plain):
        parts.append(f"{counted(n_banded, 'column')} in bands")
    if codebook.grouped_pairs:
        parts.append(counted(len(codebook.grouped_pairs), "pair"))
    return "; ".join(parts)


def _note(codebook: Codebook) -> str:
    fit = codebook.fit
    classes = fit.classes[-1:] if fit.target_type == "binary" else fit.classes
    units = _UNITS[fit.target_type].format(", ".join(map(level_text, classes)))
    means = _HELD_OUT_NOTE if any(c.held_out for c in codebook.grouped) else _TRAINING_NOTE
    return (
        f"{means} Effects are {units}. They are the model's estimates from training and, unlike "
        "the means, are adjusted for the other columns. Columns come by importance: the standard "
        f"deviation of their effect.{_PAIR_NOTE if codebook.grouped_pairs else ''}"
        f"{_RECENT_NOTE if any(column.kind == Kind.RECENT for column in codebook.derived) else ''}"
        f" {time_note(codebook)} {calendar_note(codebook)} {period_note(codebook)}".rstrip()
    )


def _has_plot(column: ColumnGroups) -> bool:
    is_plain = column.factor.noun == "level" and not column.kind.is_derived
    return not is_plain or len(column.factor) >= _PLOTTED_LEVELS


def _plot(codebook: Codebook, column: ColumnGroups) -> str:
    output, label = column.main_output, "effect"
    output = column.trend.output if column.trend else output
    of_class = level_text(codebook.fit.classes[output], 24) if column.effect.shape[1] > 1 else ""
    if of_class:
        label = f"effect on {of_class}"
    plot = _PLOTS[column.factor.noun]
    if column.kind == Kind.NAME:
        plot = words_plot
    elif column.kind == Kind.PROFILE:
        plot = curves_plot
    elif column.kind == Kind.RECENT:
        plot = trend_plot
        label = f"rising and falling: from the long-run to the recent {label}"
    elif plot is means_plot:
        label = f"share of {of_class}" if of_class else "mean of y"
    return plot(column, output, label)


def _column(codebook: Codebook, column: ColumnGroups, is_open: bool, greatest: float) -> str:
    plot = _plot(codebook, column) if _has_plot(column) else ""
    rows = group_rows(column, _MEMBERS)
    cells = {
        "group": [f"* {r.code}" if r.code == column.fallback else str(r.code) for r in rows],
        "effect": [row.effect for row in rows],
    }
    if codebook.fit.target_type in LOG_LINKS and column.kind not in (Kind.PROFILE, Kind.RECENT):
        cells["factor"] = [f"{factor:.3f}" for factor in np.exp(column.effect[:, 0].clip(max=300))]
    if means := ShownMeans.of(column):
        cells |= means.columns()
    cells[share_heading(codebook)] = [f"{row.share:.1%}" for row in rows]
    if column.factor.bands:
        cells["band"] = list(map(_members, rows))
    else:
        cells[f"{column.factor.noun}s"] = [f"{row.n_levels:,}" for row in rows]
        cells["largest members"] = list(map(_members, rows))
    cell = '<td class="many">' if codebook.fit.target_type == "multiclass" else "<td>"
    head = "".join(f"<th>{name.replace(' ', '&nbsp;')}</th>" for name in cells)
    lines = zip(*cells.values(), strict=True)
    body = "".join(
        "<tr>" + "".join(f"{cell}{text}</td>" for text in line) + "</tr>" for line in lines
    )
    return (
        f"<details{' open' if is_open else ''}><summary>"
        f"<b><bdi>{escape(level_text(column.name, 80))}</bdi></b>: {sizes(column)}"
        f"<small>importance {column.importance:.3g} "
        f'<meter value="{column.importance / (greatest or 1):.3f}"></meter></small></summary>'
        f"<p>{escape(reliability_note(column))} {escape(_unknown_note(codebook, column))}</p>"
        f'<div class="panes">{plot}<div class="rows">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div></div></details>"
    )


def _unknown_note(codebook: Codebook, column: ColumnGroups) -> str:
    """Say what happens to a value that training did not have."""
    starred = f"the starred group, {column.fallback}"
    if column.factor.bands:
        missing = "" if column.levels[0] is None else f", and a missing one to {starred}"
        if codebook.rules.handle_missing == "error":
            missing = ", and a missing one raises an error"
        return f"A value beyond the range of training goes to the nearest band{missing}."
    if codebook.rules.handle_unknown == "error" and not column.factor.is_pair:
        return "A new level raises an error."
    if column.names:
        return "A new level goes to the group that its name suggests."
    return f"A new {column.factor.noun} goes to {starred}."


def _members(row: GroupRow) -> str:
    def chip(level: Level, pinned: bool) -> str:
        text = escape(level_text(level, 60))
        if pinned:
            return f'<bdi class="level pinned">{text} (pinned)</bdi>'
        return f'<bdi class="level">{text}</bdi>'

    chips = [chip(level, True) for level in row.pinned[:_PINS]]
    chips += [chip(level, False) for level in row.largest if level not in row.pinned]
    return " ".join(chips) + (" …" if row.n_levels > len(chips) else "")
