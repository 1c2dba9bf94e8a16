"""The report's search box, which answers "which group is my level in?"."""

import json
from typing import Any

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .listing import Descriptions, description, group_figures, group_rows, level_text

# Users' text reaches the page only through textContent.
_SCRIPT = """<script>
(() => {
  const plain = (text) => text.normalize("NFKC").toLowerCase().trim();
  const levels = JSON.parse(document.getElementById("fusion-levels").textContent).flat().flatMap(
    ([name, figures, members]) => members.map((texts) => ({name, figures, texts})));
  const found = document.getElementById("fusion-found");
  const addRow = (tag, cells) => {
    const row = found.insertRow();
    for (const text of cells) row.appendChild(document.createElement(tag)).textContent = text;
  };
  document.getElementById("fusion-search").addEventListener("input", (event) => {
    const query = plain(event.target.value);
    found.replaceChildren();
    if (!query) return;
    const hits = levels.filter((v) => (v.plain ??= plain(v.texts.join(" "))).includes(query));
    const exact = (level) => plain(level.texts[0]) === query;
    if (!hits.length) return addRow("td", ["Training had no such level."]);
    addRow("th", ["level", "group", "effect", "mean of y on new rows"]);
    for (const {name, figures, texts} of hits.sort((a, b) => exact(b) - exact(a)).slice(0, 20))
      addRow("td", [name + ": " + texts.join(" "), ...figures]);
    if (hits.length > 20) addRow("td", ["and " + (hits.length - 20) + " more"]);
  });
})();
</script>"""


def search_box(codebook: Codebook, descriptions: Descriptions) -> str:
    columns = [_groups(codebook, column, descriptions) for column in codebook.encoded.values()]
    data = json.dumps(columns, separators=(",", ":")).replace("<", "\\u003c")
    return (
        '<input id="fusion-search" type="search" placeholder="Which group is my level in?" '
        'aria-label="Search for a level"><div class="wide plain"><table id="fusion-found">'
        f'</table></div><script id="fusion-levels" type="application/json">{data}</script>{_SCRIPT}'
    )


def _groups(codebook: Codebook, column: ColumnGroups, descriptions: Descriptions) -> list[Any]:
    """Return, for each group, its column's name, its figures, and each member's two texts."""
    cells = group_figures(codebook, column, group_rows(column, 0))
    shown = [cells[name] for name in ("group", "effect", "mean of y") if name in cells]
    texts = [[level_text(v, None), description(descriptions, column, v)] for v in column.levels]
    groups = zip(column.members(), *shown, strict=True)
    return [[level_text(column.name), figures, [texts[i] for i in at]] for at, *figures in groups]
