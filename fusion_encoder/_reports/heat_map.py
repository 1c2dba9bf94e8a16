"""A pair's effects as a grid of its largest levels, in inline SVG."""

from html import escape

import numpy as np

from .._groups.bands import BandSide
from .._groups.column import ColumnGroups
from .._support.types import Floats, Ints
from .listing import level_text
from .plots import svg

_MOST_ROWS, _MOST_COLUMNS = 16, 24
_LEFT, _RIGHT, _TOP, _BOTTOM = 108, 456, 20, 212
_NEGATIVE, _POSITIVE = "#2166ac", "#d6452b"


def heat_map(column: ColumnGroups, output: int, label: str) -> str:
    """Levels and bands keep their order, so codes with a common prefix are neighbours."""
    factor = column.factor
    down, across = np.argsort([len(side.levels) for side in factor.sides], kind="stable")
    if isinstance(factor.sides[down], BandSide):  # bands read best from left to right
        down, across = across, down
    sides = [factor.sides[k] for k in (down, across)]
    cells = [factor.cells[k] for k in (down, across)]
    rows = _largest(cells[0], column.count, _MOST_ROWS)
    in_rows = np.isin(cells[0], rows)
    columns = _largest(cells[1][in_rows], column.count[in_rows], _MOST_COLUMNS)
    shown = in_rows & np.isin(cells[1], columns)
    groups = np.full((len(rows), len(columns)), -1)
    at = np.searchsorted(rows, cells[0][shown]), np.searchsorted(columns, cells[1][shown])
    groups[at] = column.group[shown]

    limit = np.abs(column.effect[column.group[shown], output]).max() or 1.0
    row_names = [level_text(sides[0].levels[i], 18) for i in rows]
    column_names = [level_text(sides[1].levels[i], 16) for i in columns]
    width, height = (_RIGHT - _LEFT) / len(columns), (_BOTTOM - _TOP) / len(rows)

    marks = []
    for (i, j), group in np.ndenumerate(groups):
        if group >= 0:
            effect = column.effect[group, output]
            tip = f"{row_names[i]} × {column_names[j]}: group {group}, {effect:+.3g}"
            marks.append(
                f'<rect x="{_LEFT + j * width:.1f}" y="{_TOP + i * height:.1f}" '
                f'width="{width - 1:.1f}" height="{height - 1:.1f}" '
                f'fill="{_POSITIVE if effect > 0 else _NEGATIVE}" '
                f'fill-opacity="{0.06 + 0.94 * abs(effect) / limit:.2f}">'
                f"<title>{escape(tip)}</title></rect>"
            )
    labels = [
        f'<text x="{_LEFT - 4}" y="{_TOP + (i + 0.5) * height + 3:.0f}">{escape(name)}</text>'
        for i, name in enumerate(row_names)
    ] + [
        f'<text transform="translate({_LEFT + (j + 0.5) * width + 3:.0f} {_BOTTOM + 6}) '
        f'rotate(-50)">{escape(name)}</text>'
        for j, name in enumerate(column_names)
    ]
    axes = f"{level_text(sides[0].name, 18)} ↓ {level_text(sides[1].name, 18)} →"
    legend = (
        f'<text x="0" y="12">{escape(axes)}</text><text x="{_RIGHT}" y="12" text-anchor="end">'
        f'{escape(label)} <tspan fill="{_NEGATIVE}">■ {-limit:.3g}</tspan> '
        f'<tspan fill="{_POSITIVE}">■ {limit:+.3g}</tspan></text>'
    )
    body = f'{"".join(marks)}<g text-anchor="end" font-size="10">{"".join(labels)}</g>{legend}'
    return svg("The effect of each cell of the largest levels", body)


def _largest(positions: Ints, count: Floats, most: int) -> Ints:
    """The heaviest of the positions that occur, in rising order."""
    present, codes = np.unique(positions, return_inverse=True)
    return np.sort(present[np.argsort(-np.bincount(codes, count), kind="stable")[:most]])
