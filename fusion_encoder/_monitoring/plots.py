"""Today beside training, as inline SVG with a line for each group."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from .._groups.column import ColumnGroups
from .._reports.listing import group_rows, level_text
from .._reports.plots import BLUE, ORANGE, Scale, value_axis
from .._support.types import Floats
from .outcomes import Means, Misfit
from .shares import Shares

# In pixels: the plot's width, its axis, the room above the first line, and the height of a line.
_WIDTH, _LEFT, _RIGHT, _TOP, _LINE = 560, 220, 535, 36, 16
_OFFSET = 3  # of training above the middle of a line, and of today below it
_LABEL_LENGTH = 30  # characters
_MEMBERS = 8  # that a group's tooltip lists


class GroupNames(NamedTuple):
    """Each group's code and largest members as text, and the groups that hold changed levels."""

    texts: list[str]
    changed: set[int]

    @classmethod
    def of(cls, column: ColumnGroups, changed: Sequence[Misfit]) -> "GroupNames":
        texts = [
            f"{row.code}: {', '.join(level_text(level, 24) for level in row.largest)}"
            + ", …" * (row.n_levels > len(row.largest))
            for row in group_rows(column, _MEMBERS)
        ]
        return cls(texts, {misfit.group for misfit in changed})


def shares_plot(shares: Shares, names: GroupNames) -> str:
    before, now = (100 * weights / weights.sum() for weights in (shares.training, shares.now))
    x, axis = _axis(np.r_[0, before, now], "% of rows", len(now))
    marks = []
    for values, offset, colour in (before, -_OFFSET, BLUE), (now, _OFFSET, ORANGE):
        bars = "".join(
            f"M{x(0):.1f} {_middle(code) + offset}H{x(value):.1f}"
            for code, value in enumerate(values)
        )
        marks.append(f'<path d="{bars}" stroke="{colour}" stroke-width="{2 * _OFFSET}"/>')
    return _svg("Each group's share now and in training", names, axis + "".join(marks))


def means_plot(means: Means, output: int, label: str, names: GroupNames) -> str:
    shown = np.array(means)[..., output]  # (now and training, mean and ends, groups)
    shown = np.where(np.isnan(shown), shown[:, :1], shown)
    x, axis = _axis(shown[np.isfinite(shown)], label, len(names.texts))
    marks = []
    for (mean, low, high), offset, colour in (
        (shown[1], -_OFFSET, BLUE),
        (shown[0], _OFFSET, ORANGE),
    ):
        for code in np.flatnonzero(np.isfinite(high)).tolist():
            y = _middle(code) + offset
            marks.append(
                f'<path d="M{x(low[code]):.1f} {y}H{x(high[code]):.1f}" stroke="{colour}"/>'
                f'<circle cx="{x(mean[code]):.1f}" cy="{y}" r="2.4" fill="{colour}"/>'
            )
    return _svg("Each group's mean now and in training", names, axis + "".join(marks))


def _middle(code: int) -> int:
    return _TOP + _LINE * code + _LINE // 2


def _axis(values: Floats, title: str, n_groups: int) -> tuple[Scale, str]:
    """Return the scale that places ``values``, and the axis above the lines with its grid."""
    box = _LEFT, _TOP, _RIGHT, _TOP + _LINE * n_groups
    return value_axis(values, title, box, ticks_at=_TOP - 5, title_at=((_LEFT + _RIGHT) // 2, 13))


def _svg(title: str, names: GroupNames, body: str) -> str:
    """Put the groups' names beside ``body``, and shade the lines that hold changed levels."""
    lines = []
    for code, text in enumerate(names.texts):
        shade = 0.15 if code in names.changed else 0
        lines.append(
            f'<g><title>{escape(text)}</title><rect y="{_TOP + _LINE * code}" width="{_WIDTH}" '
            f'height="{_LINE}" fill="{ORANGE}" fill-opacity="{shade}"/>'
            f'<text x="2" y="{_middle(code) + 4}">{escape(level_text(text, _LABEL_LENGTH))}</text>'
            "</g>"
        )
    return (
        f'<svg class="named" viewBox="0 0 {_WIDTH} {_TOP + _LINE * len(lines) + 4}" role="img" '
        f'aria-label="{escape(title)}" font-size="12" fill="currentColor">'
        f"{''.join(lines)}{body}</svg>"
    )
