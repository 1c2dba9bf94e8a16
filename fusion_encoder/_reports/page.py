"""The HTML report. It has no script and fetches nothing, and all users' text is escaped."""

from html import escape

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .heat_map import heat_map
from .listing import GroupRow, counted, group_rows, level_text, noun, sizes
from .plots import levels_plot, search_plot

_OPEN_COLUMNS = 6
_UNITS = {
    "continuous": "in the units of y",
    "binary": "in log odds of {}",
    "count": "in log rate",
    "multiclass": "in log odds, one for each of {}",
}
_PAIR_NOTE = (
    "<br>A pair's effect adds to those of its two columns. Its grid shows the largest levels, and "
    "is blank where training had no rows."
)
_STYLE = """<style>
.fusion-report{font:14px/1.4 system-ui,sans-serif;max-width:1180px}
.fusion-report h2{margin:0 0 4px;font-size:20px}
.fusion-report p{margin:4px 0 12px;opacity:.75}
.fusion-report details{border-top:1px solid #8884;padding:10px 0}
.fusion-report summary{cursor:pointer;font-size:15px}
.fusion-report .panes{display:flex;flex-wrap:wrap;gap:8px 24px;margin-top:8px}
.fusion-report svg{flex:0 1 460px;min-width:0;height:280px}
.fusion-report .rows{flex:1 1 460px;min-width:0;max-height:280px;overflow:auto}
.fusion-report table{border-collapse:collapse;width:100%;font-size:13px;margin:0;table-layout:auto}
.fusion-report th{position:sticky;top:0;background:#e9edf2;color:#222}
.fusion-report td,.fusion-report th{padding:2px 8px;text-align:right;white-space:nowrap;
font-variant-numeric:tabular-nums}
.fusion-report tr>:last-child{text-align:left;width:100%}
.fusion-report bdi.level{background:#8882;border-radius:3px;padding:0 4px}
</style>"""


def page(codebook: Codebook) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<title>Level groups</title></head><body style="margin:20px">{fragment(codebook)}'
        "</body></html>\n"
    )


def fragment(codebook: Codebook) -> str:
    fit, columns = codebook.fit, list(codebook.columns.values())
    levels = sum(len(column.factor) for column in codebook.encoded.values())
    groups = sum(column.n_groups for column in codebook.encoded.values())
    pairs = f", and {counted(len(codebook.pairs), 'pair')}" if codebook.pairs else ""
    classes = fit.classes[-1:] if fit.target_type == "binary" else fit.classes
    units = _UNITS[fit.target_type].format(", ".join(map(level_text, classes)))
    parts = [
        f'{_STYLE}<div class="fusion-report">',
        f"<h2>{counted(levels, 'level')} → {counted(groups, 'group')}{pairs}</h2>",
        f"<p>Effects are {escape(units)}, given the other columns. A star marks the group for "
        "unknown levels.<br>Dots are levels before fusion, larger with more rows; "
        f"bars are groups.{_PAIR_NOTE if pairs else ''}</p>",
        *(_column(codebook, column, i < _OPEN_COLUMNS) for i, column in enumerate(columns)),
    ]
    if fit.trials:
        parts.append(
            "<details open><summary><b>Penalty search</b>: the ring marks the choice, "
            f"λ = {fit.lambda_fusion:.3g} and λ0 = {fit.lambda_sparsity:.3g}</summary>"
            f'<div class="panes">{search_plot(fit.trials)}</div></details>'
        )
    return "\n".join([*parts, "</div>"])


def _column(codebook: Codebook, column: ColumnGroups, is_open: bool) -> str:
    output, label = int(column.effect.var(axis=0).argmax()), "effect"
    if column.effect.shape[1] > 1:
        label = f"effect on {level_text(codebook.fit.classes[output], 24)}"
    head = "".join(
        f"<th>{h}</th>" for h in ("group", "effect", "rows", f"{noun(column)}s", "largest members")
    )
    plot = heat_map if column.factor.is_pair else levels_plot
    body = "".join(_row(row, row.code == column.fallback) for row in group_rows(column, 4))
    return (
        f"<details{' open' if is_open else ''}>"
        f"<summary><b><bdi>{escape(level_text(column.name, 80))}</bdi>"
        f'</b>: {sizes(column)}</summary><div class="panes">{plot(column, output, label)}'
        f'<div class="rows"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
        "</div></div></details>"
    )


def _row(row: GroupRow, is_fallback: bool) -> str:
    members = [f'<bdi class="level">{escape(level_text(level, 28))}</bdi>' for level in row.largest]
    cells = (
        f"* {row.code}" if is_fallback else str(row.code),
        row.effect,
        f"{row.share:.1%}",
        f"{row.n_levels:,}",
        " ".join(members) + (" …" if row.n_levels > len(members) else ""),
    )
    return "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"
