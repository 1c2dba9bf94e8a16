"""The report's plots, as inline SVG, so that the notebook view needs no plotting library."""

import math
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import numpy as np

from .._groups.bands import cut_text
from .._groups.column import ColumnGroups
from .._support.types import Floats
from .listing import level_text

_WIDTH, _HEIGHT = 460, 280
_LEFT, _RIGHT, _TOP, _BOTTOM = 72, 448, 12, 236
BLUE, ORANGE = "#3b7dd8", "#e8710a"

Scale = Callable[[Any], Any]  # of a number, or of an array


def means_plot(column: ColumnGroups, output: int, label: str) -> str:
    """Each group's mean of y with its interval, beside the training mean and that of all rows."""
    if column.held_out is None or column.group_means is None or column.overall_mean is None:
        return ""
    codes = np.flatnonzero(column.group_weights)
    mean, low, high = (each[codes, output] for each in column.held_out[:3])
    training, overall = column.group_means[codes, output], column.overall_mean[output]
    y, vertical = _y_axis(np.r_[training, overall, low, high], label)
    xs = _spaced(column.n_groups)[codes]
    ends = zip(xs, y(low), y(high), strict=True)
    bars = "".join(f"M{x:.0f} {bottom:.1f}V{top:.1f}" for x, bottom, top in ends)
    marks = (
        f'<path d="M{_LEFT} {y(overall):.1f}H{_RIGHT}" stroke="currentColor" stroke-opacity=".5" '
        'stroke-dasharray="4"><title>all rows</title></path>'
        f'<g fill="none" stroke="{BLUE}">{_dots(xs, y(training))}</g>'
        f'<g fill="{ORANGE}" stroke="{ORANGE}" stroke-width="2"><path d="{bars}"/>'
        f"{_dots(xs, y(mean))}</g>"
    )
    title = "group (bars: new rows, 95% interval; rings: training)"
    horizontal = _x_axis(xs, map(str, codes), title)
    return svg("The mean of y in each group", horizontal + vertical + marks)


def steps_plot(column: ColumnGroups, output: int, label: str) -> str:
    """Bands as steps, each as wide as its share of the rows but never too narrow to see."""
    side = column.factor.bands
    assert side
    bands = np.isin(column.factor.keys, side.band_positions)
    effect, weight = column.effect[column.group[bands], output], column.count[bands]
    widths = weight / (weight.sum() or 1) + 0.3 / len(weight)
    edges = _LEFT + (_RIGHT - _LEFT) * np.append(0, widths.cumsum()) / widths.sum()
    y, vertical = _y_axis(effect, label)
    steps = "".join(f"V{y(e):.1f}H{x:.1f}" for e, x in zip(effect, edges[1:], strict=True))
    path = f"M{_LEFT} {y(effect[0]):.1f}{steps}"
    marks = f'<path d="{path}" fill="none" stroke="{ORANGE}" stroke-width="2"/>'
    title = f"{level_text(side.name, 30)} (wider with more rows)"
    horizontal = _x_axis(edges[1:-1], map(cut_text, side.cuts), title)
    return svg("The effect of each band", horizontal + vertical + marks)


def curves_plot(column: ColumnGroups) -> str:
    """Each group's mean response, from blue for the lowest code to orange for the highest."""
    assert column.curves
    partners, points, values = column.curves
    xs = _spaced(len(points))
    y, vertical = _y_axis(values.ravel(), "effect beyond the level's own")
    shares, lines = column.group_weights / column.group_weights.max(), []
    for code, curve in enumerate(values):
        path = " ".join(f"{a:.0f},{b:.1f}" for a, b in zip(xs, y(curve), strict=True))
        colour = f"color-mix(in oklab, {ORANGE} {code / max(len(values) - 1, 1):.0%}, {BLUE})"
        lines.append(
            f'<polyline points="{path}" fill="none" style="stroke:{colour}" '
            f'stroke-width="{0.6 + 1.4 * shares[code]:.1f}"><title>group {code}</title></polyline>'
        )
    title = f"{level_text(partners[0], 24)} (blue: group 0; orange: group {len(values) - 1})"
    horizontal = _x_axis(xs, (level_text(point, 14) for point in points), title)
    return svg("How each group responds to another column", horizontal + vertical + "".join(lines))


def svg(title: str, body: str) -> str:
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}" '
        f'font-size="12" fill="currentColor">{body}</svg>'
    )


def _dots(xs: Floats, ys: Floats) -> str:
    return "".join(map('<circle cx="{:.0f}" cy="{:.0f}" r="3"/>'.format, xs, ys))


def _spaced(number: int) -> Floats:
    """Return the middles of so many equal parts of the horizontal axis."""
    return _LEFT + (_RIGHT - _LEFT) * (np.arange(number) + 0.5) / number


def _x_axis(xs: Floats, texts: Iterable[str], title: str) -> str:
    """Return the axis with those of the ``texts``, at ``xs``, that there is room for."""
    labels, ticks, free = "", "", 0.0
    for x, text in zip(xs, texts, strict=True):
        reach = 3.5 * len(text)
        if free < x - reach and x + reach < _WIDTH:
            labels += f'<text x="{x:.0f}" y="{_BOTTOM + 16}">{escape(text)}</text>'
            ticks += f"M{x:.1f} {_BOTTOM}v4"
            free = x + reach + 8
    labels += f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 8}">{escape(title)}</text>'
    line = f'<path d="M{_LEFT} {_BOTTOM}H{_RIGHT}{ticks}" stroke="currentColor" opacity=".5"/>'
    return f'{line}<g text-anchor="middle">{labels}</g>'


def _scale(values: Floats, start: int, stop: int) -> tuple[Scale, list[float]]:
    """Return the scale that places ``values`` between two pixels, and round numbers among them."""
    low, high = np.clip([values.min(), values.max()], -1e300, 1e300)
    margin = max(0.05 * (high - low), 1e-4 * abs(high), 1e-300) if low or high else 1.0
    low, high = low - margin, high + margin
    rough = (high - low) / 6
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    ticks = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return lambda value: start + (value - low) / (high - low) * (stop - start), ticks


def value_axis(
    values: Floats,
    title: str,
    box: tuple[int, int, int, int],
    ticks_at: int,
    title_at: tuple[int, int],
) -> tuple[Scale, str]:
    """Return the scale that places ``values`` from left to right, and its grid and labels.

    The grid fills ``box``, which is (left, top, right, bottom). The numbers stand at the height
    ``ticks_at``, and the title at the point ``title_at``.
    """
    left, top, right, bottom = box
    scale, marked = _scale(values, left, right)
    grid = "".join(f"M{scale(tick):.0f} {top}V{bottom}" for tick in marked)
    labels = "".join(f'<text x="{scale(t):.0f}" y="{ticks_at}">{t:.6g}</text>' for t in marked)
    labels += f'<text x="{title_at[0]}" y="{title_at[1]}">{escape(title)}</text>'
    return scale, (
        f'<path d="{grid}" stroke="currentColor" stroke-opacity=".12"/>'
        f'<g text-anchor="middle">{labels}</g>'
    )


def _y_axis(values: Floats, title: str) -> tuple[Scale, str]:
    scale, marked = _scale(values, _BOTTOM, _TOP)
    grid = "".join(f"M{_LEFT} {scale(tick):.0f}H{_RIGHT}" for tick in marked)
    labels = "".join(f'<text x="{_LEFT - 6}" y="{scale(t) + 4:.0f}">{t:.6g}</text>' for t in marked)
    return scale, (
        f'<path d="{grid}" stroke="currentColor" stroke-opacity=".12"/>'
        f'<g text-anchor="end">{labels}</g><text text-anchor="middle" '
        f'transform="translate(13 {(_TOP + _BOTTOM) // 2}) rotate(-90)">{escape(title)}</text>'
    )
