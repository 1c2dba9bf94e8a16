"""The report's plots, as inline SVG, so that the notebook view needs no plotting library."""

import math
from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np

from .._groups.bands import cut_text
from .._groups.codebook import Trial
from .._groups.column import ColumnGroups
from .._support.types import Floats
from .listing import level_text
from .means import ShownMeans
from .telling_words import telling_words

_WIDTH, _HEIGHT = 460, 280
_LEFT, _RIGHT, _TOP, _BOTTOM = 72, 448, 12, 236
BLUE, ORANGE = "#3b7dd8", "#e8710a"

Scale = Callable[[Any], Any]  # of a number, or of an array


def means_plot(column: ColumnGroups, output: int, label: str) -> str:
    """Each group's mean of y with its interval, beside the training mean and that of all rows."""
    means, codes = ShownMeans.of(column), np.flatnonzero(column.group_weights)
    if means is None or column.group_means is None or column.overall_mean is None:
        return ""
    mean, low, high = (each[codes, output] for each in means[:3])
    training, overall = column.group_means[codes, output], column.overall_mean[output]
    title = "group (bars: new rows, 95% interval; rings: training)" if means.held_out else "group"
    x, horizontal = x_axis(-0.6, column.n_groups - 0.4, title)
    values = np.r_[training, overall, *([low, high] if means.held_out else [])]
    y, vertical = y_axis(values, label if means.held_out else f"{label} in training")
    marks = (
        f'<path d="M{_LEFT} {y(overall):.1f}H{_RIGHT}" stroke="currentColor" stroke-opacity=".5" '
        'stroke-dasharray="4"><title>all rows</title></path>'
    )
    rings = "".join(_dot(a, b, 3) for a, b in zip(x(codes), y(training), strict=True))
    marks += f'<g fill="none" stroke="{BLUE}">{rings}</g>'
    if means.held_out:
        ends = zip(x(codes), y(low), y(high), strict=True)
        bars = "".join(f"M{a:.0f} {bottom:.1f}V{top:.1f}" for a, bottom, top in ends)
        dots = "".join(_dot(a, b, 3) for a, b in zip(x(codes), y(mean), strict=True))
        marks += (
            f'<path d="{bars}" stroke="{ORANGE}" stroke-width="2"/><g fill="{ORANGE}">{dots}</g>'
        )
    return svg("The mean of y in each group", horizontal + vertical + marks)


def steps_plot(column: ColumnGroups, output: int, label: str) -> str:
    """Bands as steps, each as wide as its share of the rows but never too narrow to see."""
    side = column.factor.bands
    assert side
    bands = np.isin(column.factor.keys, side.band_positions)
    effect, weight = column.effect[column.group[bands], output], column.count[bands]
    widths = weight / (weight.sum() or 1) + 0.3 / len(weight)
    edges = _LEFT + (_RIGHT - _LEFT) * np.append(0, widths.cumsum()) / widths.sum()
    y, vertical = y_axis(effect, label)
    steps = "".join(f"V{y(e):.1f}H{x:.1f}" for e, x in zip(effect, edges[1:], strict=True))
    path = f"M{_LEFT} {y(effect[0]):.1f}{steps}"
    marks = f'<path d="{path}" fill="none" stroke="{ORANGE}" stroke-width="2"/>'
    labels, free = [], 0.0
    for x, cut in zip(edges[1:-1], side.cuts, strict=True):
        text = cut_text(cut)
        if x - 3.5 * len(text) > free:
            labels.append(f'<text x="{x:.0f}" y="{_BOTTOM + 16}">{escape(text)}</text>')
            free = x + 3.5 * len(text) + 4
    cuts = "".join(f"M{x:.1f} {_BOTTOM}v4" for x in edges[1:-1])
    title = f"{level_text(side.name, 30)} (wider with more rows)"
    labels.append(f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 8}">{escape(title)}</text>')
    line = (
        f'<path d="M{_LEFT} {_BOTTOM}H{_RIGHT}{cuts}" stroke="currentColor" stroke-opacity=".5"/>'
    )
    horizontal = f'{line}<g text-anchor="middle">{"".join(labels)}</g>'
    return svg("The effect of each band", horizontal + vertical + marks)


def words_plot(column: ColumnGroups, output: int, label: str) -> str:
    """A bar for each of the words and prefixes that say most, beside a level that has it."""
    words = telling_words(column, output, 8)
    middle, reach = 190, 50
    limit = max((abs(word.effect) for word in words), default=1)
    marks = [
        '<g font-weight="bold">'
        f'<text x="{middle - reach - 46}" y="12" text-anchor="end">word</text>'
        f'<text x="{middle}" y="12" text-anchor="middle">{escape(label)}</text>'
        f'<text x="{middle + reach + 12}" y="12">example</text></g>'
    ]
    for k, word in enumerate(words):
        y, length = 30 + 16 * k, reach * word.effect / limit
        marks.append(
            f'<text x="{middle - reach - 46}" y="{y}" text-anchor="end">'
            f"{escape(level_text(word.text, 14))}</text>"
            f'<text x="{middle - reach - 2}" y="{y}" text-anchor="end" font-size="10">'
            f"{word.effect:+.2g}</text>"
            f'<rect x="{middle + min(length, 0):.1f}" y="{y - 10}" width="{abs(length):.1f}" '
            f'height="12" fill="{ORANGE if length > 0 else BLUE}"/>'
            f'<text x="{middle + reach + 12}" y="{y}">{escape(level_text(word.example, 30))}</text>'
        )
    return svg("The words and prefixes that raise and lower the effect most", "".join(marks))


def curves_plot(column: ColumnGroups, output: int, label: str) -> str:
    """Each group's mean response, from blue for the lowest code to orange for the highest."""
    assert column.curves
    partners, points, values = column.curves
    xs = _LEFT + (_RIGHT - _LEFT) * (np.arange(len(points)) + 0.5) / len(points)
    y, vertical = y_axis(values.ravel(), "effect beyond the level's own")
    shares, lines = column.group_weights / column.group_weights.max(), []
    for code, curve in enumerate(values):
        path = " ".join(f"{a:.0f},{b:.1f}" for a, b in zip(xs, y(curve), strict=True))
        colour = f"color-mix(in oklab, {ORANGE} {code / max(len(values) - 1, 1):.0%}, {BLUE})"
        lines.append(
            f'<polyline points="{path}" fill="none" style="stroke:{colour}" '
            f'stroke-width="{0.6 + 1.4 * shares[code]:.1f}"><title>group {code}</title></polyline>'
        )
    every = -(-len(points) // 4)
    labels = [
        f'<text x="{xs[i]:.0f}" y="{_BOTTOM + 16}">{escape(level_text(points[i], 14))}</text>'
        for i in range(every // 2, len(points), every)
    ]
    title = f"{level_text(partners[0], 30)} (a curve for each group)"
    labels.append(f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 8}">{escape(title)}</text>')
    horizontal = f'<g text-anchor="middle">{"".join(labels)}</g>'
    return svg("How each group responds to another column", horizontal + vertical + "".join(lines))


def trend_plot(column: ColumnGroups, output: int, label: str) -> str:
    """An arrow from the long-run effect to the recent one, for the levels that moved most."""
    assert column.trend
    left = 150
    x, axis = value_axis(
        np.append(column.trend.effects, 0),
        label,
        box=(left, _TOP, _RIGHT, _BOTTOM),
        ticks_at=_BOTTOM + 16,
        title_at=(_WIDTH // 2, _HEIGHT - 8),
    )
    marks = [axis]
    for k, level in enumerate(column.trend.levels):
        before, now = column.trend.effects[k]
        y = _TOP + 7 + 14 * k
        back, colour = (-5, ORANGE) if now > before else (5, BLUE)
        marks.append(
            f'<text x="{left - 6}" y="{y + 4}" text-anchor="end">'
            f"{escape(level_text(level, 20))}</text>"
            f'<path d="M{x(before):.1f} {y}H{x(now):.1f}m{back} -4l{-back} 4l{back} 4" '
            f'fill="none" stroke="{colour}" stroke-width="2"/>'
        )
    return svg("The levels that are rising and falling", "".join(marks))


def search_plot(trials: list[Trial]) -> str:
    groups, loss = np.array([(trial.groups, trial.loss) for trial in trials]).T
    groups = np.clip(groups, 0, 1e9)
    x, horizontal = x_axis(0, groups.max() * 1.05 + 1, "groups in all columns (mean over folds)")
    y, vertical = y_axis(loss, "validation loss")
    lines: list[str] = []
    for i, trial in enumerate(trials):  # a path ends where λ stops falling
        follows = i and trial.lambda_fusion < trials[i - 1].lambda_fusion
        lines.append(f"{'L' if follows else 'M'}{x(groups[i]):.1f} {y(loss[i]):.1f}")
    dots = "".join(_dot(x(g), y(v), 3) for g, v in zip(groups, loss, strict=True))
    rings = "".join(_dot(x(groups[i]), y(loss[i]), 7) for i, t in enumerate(trials) if t.chosen)
    marks = f'<path d="{"".join(lines)}" fill="none" stroke="{BLUE}" stroke-opacity=".5"/>'
    marks += f'<g fill="{BLUE}">{dots}</g>'
    marks += f'<g fill="none" stroke="{ORANGE}" stroke-width="2">{rings}</g>'
    return svg("Validation loss against the number of groups", horizontal + vertical + marks)


def svg(title: str, body: str) -> str:
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}" '
        f'font-size="12" fill="currentColor">{body}</svg>'
    )


def _dot(x: float, y: float, radius: float) -> str:
    return f'<circle cx="{x:.0f}" cy="{y:.0f}" r="{radius:.1f}"/>'


def _ticks(low: float, high: float, least_step: float) -> list[float]:
    rough = max((high - low) / 6, least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def x_axis(low: float, high: float, title: str) -> tuple[Scale, str]:
    def scale(value: Any) -> Any:
        return _LEFT + (value - low) / (high - low) * (_RIGHT - _LEFT)

    labels = "".join(
        f'<text x="{scale(tick):.0f}" y="{_BOTTOM + 16}">{tick:,.0f}</text>'
        for tick in _ticks(low, high, 1)
    )
    labels += f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 8}">{escape(title)}</text>'
    line = f'<path d="M{_LEFT} {_BOTTOM}H{_RIGHT}" stroke="currentColor" stroke-opacity=".5"/>'
    return scale, f'{line}<g text-anchor="middle">{labels}</g>'


def _padded_range(values: Floats) -> tuple[float, float]:
    """Return the ends of an axis that shows ``values``, which may be all alike."""
    low, high = np.clip([values.min(), values.max()], -1e300, 1e300)
    margin = max(0.05 * (high - low), 1e-4 * abs(high), 1e-300) if low or high else 1.0
    return low - margin, high + margin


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
    low, high = _padded_range(values)

    def scale(value: Any) -> Any:
        return left + (value - low) / (high - low) * (right - left)

    marked = _ticks(low, high, 0)
    grid = "".join(f"M{scale(tick):.0f} {top}V{bottom}" for tick in marked)
    labels = "".join(f'<text x="{scale(t):.0f}" y="{ticks_at}">{t:.6g}</text>' for t in marked)
    labels += f'<text x="{title_at[0]}" y="{title_at[1]}">{escape(title)}</text>'
    return scale, (
        f'<path d="{grid}" stroke="currentColor" stroke-opacity=".12"/>'
        f'<g text-anchor="middle">{labels}</g>'
    )


def y_axis(values: Floats, title: str) -> tuple[Scale, str]:
    low, high = _padded_range(values)

    def scale(value: Any) -> Any:
        return _BOTTOM - (value - low) / (high - low) * (_BOTTOM - _TOP)

    marked = _ticks(low, high, 0)
    grid = "".join(f"M{_LEFT} {scale(tick):.0f}H{_RIGHT}" for tick in marked)
    labels = "".join(f'<text x="{_LEFT - 6}" y="{scale(t) + 4:.0f}">{t:.6g}</text>' for t in marked)
    return scale, (
        f'<path d="{grid}" stroke="currentColor" stroke-opacity=".12"/>'
        f'<g text-anchor="end">{labels}</g><text text-anchor="middle" '
        f'transform="translate(13 {(_TOP + _BOTTOM) // 2}) rotate(-90)">{escape(title)}</text>'
    )
