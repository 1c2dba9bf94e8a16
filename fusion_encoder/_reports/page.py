"""A mapping's HTML report: a table of the columns, each column's groups, and then definitions."""

from html import escape

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._groups.kinds import Kind
from .._support.sizes import FEW_LEVELS
from .._support.types import Level
from . import listing, markup
from .heat_map import heat_map
from .listing import Descriptions, GroupRow, counted, level_text
from .plots import curves_plot, means_plot, steps_plot
from .search import search_box

_OPEN_COLUMNS = 6  # the others are folded, as are all added outputs
_UNITS = {
    "continuous": "in the units of y",
    "binary": "in log odds of y = {}",
    "count": "in log rate",
    "amount": "in log amount",
    "multiclass": "in log odds, one for each of {}",
}
_LEGENDS = {
    Kind.PAIR: "A cell's effect adds to those of its two columns. The grid has the largest levels.",
    Kind.NAME: "Levels are grouped by their names, together with their own rows.",
    Kind.RECENT: "Levels are grouped by their recent mean of y, less that of all rows at the time.",
}
_HELD_OUT_NOTE = (
    "A group's mean of y is what its new rows can expect, measured on rows that had no part in "
    "choosing the groups. Where two intervals overlap much, the groups may not differ. Importance "
    "is the standard deviation of those means, less their error. A column holds as far as the "
    "differences between its groups in training showed again. Both judge each column by itself."
)
_TRAINING_NOTE = (
    "This mapping has no held-out means, so importance is from training too. A training mean is "
    "more extreme than that of new rows, because the same rows chose the groups."
)


def page(codebook: Codebook, fingerprint: str, texts: Descriptions) -> str:
    """With a search box, whose script and list of every level do not suit a notebook."""
    search = search_box(codebook, texts) if codebook.encoded else ""
    return markup.page("Level groups", fragment(codebook, fingerprint, texts, search))


def fragment(codebook: Codebook, fingerprint: str, texts: Descriptions, search: str = "") -> str:
    added = _added_outputs(codebook)
    parts = [_overview(added), search] if added else []
    if codebook.terms:
        parts.append(_paragraph(listing.formula_note(codebook)))
        parts.append(markup.text_table(*listing.terms_table(codebook)))
    for rank, (column, others) in enumerate(added.items()):
        inner = "".join(_section(codebook, other, texts, False) for other in others)
        parts.append(_section(codebook, column, texts, rank < _OPEN_COLUMNS, inner))
    parts.append(_details("<b>How to read this</b>", "".join(map(_paragraph, _notes(codebook)))))
    n_groups = sum(column.n_groups for column in added)
    headline = f"{counted(len(added), 'column')} in {counted(n_groups, 'group')}"
    note = f"Fingerprint {fingerprint}. {listing.time_note(codebook)}"
    return markup.fragment(headline if added else listing.NO_GROUPS, note, "\n".join(parts))


def _added_outputs(codebook: Codebook) -> dict[ColumnGroups, list[ColumnGroups]]:
    """Return the columns by importance, each with the other groupings that are made from it.

    A pair goes with the more important of its columns. A pair of two numbers stands alone.
    """
    ranked = sorted(codebook.encoded.values(), key=lambda column: -column.importance)
    added: dict[ColumnGroups, list[ColumnGroups]] = {column: [] for column in ranked}
    for other in [*codebook.grouped_pairs, *codebook.derived]:
        owner = next((column for column in ranked if column.name in other.factor.inputs), other)
        added.setdefault(owner, []).extend([] if owner is other else [other])
    return added


def _overview(added: dict[ColumnGroups, list[ColumnGroups]]) -> str:
    head = ["column", "importance", "holds", "size", "overlaps with", "pinned", "added outputs"]
    rows = [
        [
            level_text(column.name),
            format(column.importance, ",.0f" if column.importance >= 100 else ".3g"),
            "" if column.reliability is None else f"{column.reliability:.0%}",
            listing.sizes(column),
            level_text(", ".join(map(str, column.overlaps)) or "–"),
            f"{sum(each.pins.sum() for each in [column, *others]):,}",
            str(len(others) + sum(bool(each.row_weight) for each in [column, *others])),
        ]
        for column, others in added.items()
    ]
    return markup.text_table(head, rows)


def _notes(codebook: Codebook) -> list[str]:
    fit = codebook.fit
    classes = fit.classes[-1:] if fit.target_type == "binary" else fit.classes
    units = _UNITS[fit.target_type].format(", ".join(map(level_text, classes)))
    return [
        _HELD_OUT_NOTE if any(column.held_out for column in codebook.grouped) else _TRAINING_NOTE,
        f"Effects are {units}. They are estimates from training, adjusted for the other columns.",
        "A pinned level was put into its group by a person, and retraining leaves it there.",
        f"{listing.calendar_note(codebook)} {listing.period_note(codebook)}",
        listing.frequency_note(codebook) if codebook.counted else "",
    ]


def _section(
    codebook: Codebook, column: ColumnGroups, texts: Descriptions, is_open: bool, inner: str = ""
) -> str:
    """Return the groups of a column or an added output. ``inner`` is HTML that follows them."""
    rows = listing.group_rows(column, 5)
    cells = listing.group_figures(codebook, column, rows, factors=True)
    cells["largest members"] = [_members(column, row, texts) for row in rows]
    classes = "rows many" if codebook.fit.target_type == "multiclass" else "rows"
    panes = _plot(codebook, column) + markup.table(*listing.by_rows(cells), classes)
    legend = [_LEGENDS.get(column.kind, ""), *listing.legend(codebook, column)]
    notes = "".join(map(_paragraph, [*legend, listing.verdict(codebook, column)]))
    if column.row_weight:
        name = level_text(codebook.frequency_name(column), 80)
        inner += _paragraph(f"The output {name} says how common each {column.factor.noun} is.")
    if column.names:
        words = markup.text_table(*listing.words_table(column, 8))
        inner = _details("What the names say", words, is_open=False) + inner
    title = f"<b><bdi>{escape(level_text(column.name, 80))}</bdi></b>: {listing.sizes(column)}"
    title += f" ({listing.unknown_note(codebook, column)})"
    return _details(title, f'{notes}<div class="panes">{panes}</div>{inner}', is_open)


def _plot(codebook: Codebook, column: ColumnGroups) -> str:
    """A few levels are all in sight in the table, so a plot of them would only repeat it."""
    output = column.main_output
    on_class = listing.on_class(codebook, column, output)
    if column.curves:
        return curves_plot(column)
    if column.factor.noun != "level":
        plot = heat_map if column.factor.is_pair else steps_plot
        return plot(column, output, f"effect{on_class}")
    label = on_class.replace(" on", "share of", 1) or "mean of y"
    return means_plot(column, output, label) if len(column.factor) >= FEW_LEVELS else ""


def _members(column: ColumnGroups, row: GroupRow, texts: Descriptions) -> str:
    """Return all of a group's pinned levels, and its largest others."""

    def chip(level: Level, pinned: bool) -> str:
        text = escape(level_text(level, 60)) + " (pinned)" * pinned
        if described := listing.description(texts, column, level):
            text += f" <small>{escape(level_text(' '.join(described.split()), 60))}</small>"
        return f'<bdi class="level{" pinned" * pinned}">{text}</bdi>'

    chips = [chip(level, True) for level in row.pinned]
    chips += [chip(level, False) for level in row.largest if level not in row.pinned]
    return " ".join(chips) + (" …" if row.n_levels > len(chips) else "")


def _details(title: str, body: str, is_open: bool = True) -> str:
    return f"<details{' open' * is_open}><summary>{title}</summary>{body}</details>"


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>" if text.strip() else ""
