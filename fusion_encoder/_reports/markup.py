"""What the HTML reports share. They fetch nothing, and all users' text is escaped."""

from collections.abc import Sequence
from html import escape
from itertools import compress

FLAG = ' <span class="flag">changed</span>'

_STYLE = """<style>
.fusion-report{font:14px/1.4 system-ui,sans-serif;max-width:1240px}
.fusion-report h2{margin:0 0 4px;font-size:20px}
.fusion-report p{margin:4px 0 12px;opacity:.75}
.fusion-report details{border-top:1px solid #8884;padding:10px 0}
.fusion-report summary{cursor:pointer;font-size:15px}
.fusion-report details details,.fusion-report details>.panes~p{margin:8px 0 0 20px;padding-bottom:0}
.fusion-report .panes{display:flex;flex-wrap:wrap;gap:8px 24px;margin-top:8px;clear:both}
.fusion-report svg{flex:0 1 460px;min-width:0;height:280px}
.fusion-report .rows{flex:1 1 520px;min-width:0;overflow-x:auto}
@media(min-width:1100px){.fusion-report svg:has(+.rows){position:sticky;top:8px}}
.fusion-report table{border-collapse:collapse;font-size:13px;margin:0 0 16px;table-layout:auto}
.fusion-report .rows table{width:100%;margin:0}
.fusion-report th{background:#e9edf2;color:#222}
.fusion-report td,.fusion-report th{padding:2px 6px;text-align:right;vertical-align:top;
font-variant-numeric:tabular-nums;border-bottom:1px solid #8882}
.fusion-report td,.fusion-report .rows th{white-space:nowrap}
.fusion-report .many td{white-space:normal}
.fusion-report .rows tr>:last-child,.fusion-report .plain tr>:first-child{text-align:left;
white-space:normal;overflow-wrap:anywhere;min-width:9em}
.fusion-report .rows tr>:last-child{width:100%}
.fusion-report .plain td,.fusion-report .plain th{padding:2px 12px}
.fusion-report bdi.level{background:#8882;border-radius:3px;padding:0 4px;display:inline-block;
margin:1px 0}
.fusion-report bdi small{font:inherit;opacity:.7}
.fusion-report bdi.pinned{background:#e8710a44}
.fusion-report .wide{overflow-x:auto;max-width:100%}
.fusion-report tr.flagged{background:#e8710a22}
.fusion-report .flag{background:#b34700;color:#fff;border-radius:3px;padding:0 4px;font-size:11px}
.fusion-report svg.named{flex-basis:560px;height:auto}
.fusion-report input{font:inherit;padding:6px 10px;width:min(460px,90%);margin-bottom:8px}
@media(max-width:640px){
.fusion-report .rows tr{display:flex;flex-wrap:wrap}
.fusion-report .rows tr>:not(:last-child){flex:1 1 0;border:0}
}
</style>"""


def page(title: str, body: str) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<title>{title}</title></head><body style="margin:20px">{body}</body></html>\n'
    )


def fragment(headline: str, note: str, body: str) -> str:
    """``headline`` and ``note`` are text, and ``body`` is HTML."""
    top = f"<h2>{escape(headline)}</h2><p>{escape(note)}</p>"
    return f'{_STYLE}<div class="fusion-report">{top}\n{body}</div>'


def text_table(head: list[str], rows: list[list[str]], flagged: Sequence[bool] = ()) -> str:
    """A table of text, in which the ``flagged`` rows are marked by a colour and by a word."""
    cells = [list(map(escape, row)) for row in rows]
    for row in compress(cells, flagged):
        row[0] += FLAG
    return table(head, cells, "wide plain")


def table(head: list[str], rows: list[list[str]], classes: str) -> str:
    """``head`` is text, and the ``rows`` are HTML."""
    lines = ["<tr>" + "".join(f"<th>{escape(name)}</th>" for name in head)]
    for row in rows:
        start = '<tr class="flagged">' if row[0].endswith(FLAG) else "<tr>"
        lines.append(start + "".join(f"<td>{cell}</td>" for cell in row))
    return f'<div class="{classes}"><table>{"</tr>".join(lines)}</tr></table></div>'
