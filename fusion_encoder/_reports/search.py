"""The report's search box, which answers "which group is my level in?"."""

import json
import math
from typing import Any

from .._groups.column import ColumnGroups
from .listing import group_rows, level_text
from .means import ShownMeans

# Users' text reaches the page only through textContent.
_SCRIPT = """<script>
(() => {
  const columns = JSON.parse(document.getElementById("fusion-levels").textContent);
  const found = document.getElementById("fusion-found");
  const plain = (text) => text.normalize("NFKC").toLowerCase().trim();
  const measure = (column, text) => {
    if (column.kind === "number") return Number(text);
    if (!/^\\d{4}-\\d\\d-\\d\\d/.test(text)) return NaN;
    const iso = text.toUpperCase().replace(" ", "T");
    return Date.parse(/T[^Z+-]*$/.test(iso) ? iso + "Z" : iso) / 1000;
  };
  const addRow = (tag, cells) => {
    const row = found.insertRow();
    for (const text of cells) row.appendChild(document.createElement(tag)).textContent = text;
  };
  document.getElementById("fusion-search").addEventListener("input", (event) => {
    const query = plain(event.target.value), exact = [], partial = [];
    found.replaceChildren();
    if (!query) return;
    for (const column of columns) {
      const value = column.edges ? measure(column, query) : NaN;
      const passed = (edge) => edge <= value;
      const outside = Number.isNaN(value) || column.special.includes(value);
      const band = outside ? null : column.bands[column.edges.filter(passed).length];
      column.plain ??= column.groups.map((levels) => levels.map(plain));
      column.plain.forEach((levels, code) => levels.forEach((level, i) => {
        const text = column.groups[code][i];
        const figures = [code, column.effects[code], column.means[code]];
        const hit = () => [column.name + ": " + text, ...figures];
        if (level === query || text === band) exact.push(hit());
        else if (!column.edges && level.includes(query)) partial.push(hit());
      }));
    }
    const hits = exact.concat(partial);
    if (!hits.length) return addRow("td", ["No such level. It would go to the starred group."]);
    addRow("th", ["level", "group", "effect", "mean of y on new rows (95% interval)"]);
    hits.slice(0, 20).forEach((hit) => addRow("td", hit));
    if (hits.length > 20) addRow("td", ["and " + (hits.length - 20) + " more", "", "", ""]);
  });
})();
</script>"""


def search_box(columns: list[ColumnGroups]) -> str:
    data = json.dumps(list(map(_levels, columns)), separators=(",", ":")).replace("<", "\\u003c")
    return (
        '<input id="fusion-search" type="search" placeholder="Which group is my level in?" '
        'aria-label="Search for a level or a value"><table id="fusion-found" class="plain"></table>'
        f'<script id="fusion-levels" type="application/json">{data}</script>{_SCRIPT}'
    )


def _means(column: ColumnGroups) -> list[str]:
    means = ShownMeans.of(column)
    if not (means and means.held_out):
        return [""] * column.n_groups
    texts = zip(*means.columns().values(), strict=True)
    return [mean and f"{mean} ({interval})" for mean, interval in texts]


def _levels(column: ColumnGroups) -> dict[str, Any]:
    texts = ["(missing)" if level is None else str(level) for level in column.levels]
    entry: dict[str, Any] = {
        "name": level_text(column.name),
        "effects": [row.effect for row in group_rows(column, 0)],
        "means": _means(column),
        "groups": [[texts[i] for i in members.tolist()] for members in column.members()],
    }
    if side := column.factor.bands:
        entry |= {
            "kind": side.kind,
            "edges": side.edges,
            "bands": side.levels[1 : side.band_positions.stop],
        }
        entry["special"] = [value for value in side.special_values.tolist() if math.isfinite(value)]
    return entry
