"""Today beside training, group by group, as inline SVG."""

import numpy as np

from .._reports.plots import BLUE, ORANGE, svg, x_axis, y_axis
from .outcomes import Means
from .shares import Shares

_OFFSET = 0.19  # of a group's width, to either side of its code


def shares_plot(shares: Shares) -> str:
    before, now = (100 * weights / weights.sum() for weights in (shares.training, shares.now))
    x, horizontal = x_axis(-0.6, len(now) - 0.4, "group")
    y, vertical = y_axis(np.r_[0, before, now], "% of rows")
    width, marks = min(x(2 * _OFFSET) - x(0), 60), []
    for values, side, colour in (before, -1, BLUE), (now, 1, ORANGE):
        bars = "".join(
            f"M{x(code) + side * width / 2:.1f} {y(0):.1f}V{y(value):.1f}"
            for code, value in enumerate(values)
        )
        marks.append(f'<path d="{bars}" stroke="{colour}" stroke-width="{width:.1f}"/>')
    return svg("Each group's share now and in training", horizontal + vertical + "".join(marks))


def means_plot(means: Means, output: int, label: str) -> str:
    sides = [
        (
            means.training[:, output],
            np.nan_to_num(means.training_margin[:, output]),
            -_OFFSET,
            BLUE,
        ),
        (means.now[:, output], np.nan_to_num(means.now_margin[:, output]), _OFFSET, ORANGE),
    ]
    ends = np.concatenate([np.r_[mean - margin, mean + margin] for mean, margin, *_ in sides])
    x, horizontal = x_axis(-0.6, len(means.now) - 0.4, "group")
    y, vertical = y_axis(ends[np.isfinite(ends)], label)
    marks = []
    for mean, margin, offset, colour in sides:
        for code in np.flatnonzero(np.isfinite(mean + margin)):
            at = x(code + offset)
            marks.append(
                f'<path d="M{at:.1f} {y(mean[code] - margin[code]):.1f}'
                f'V{y(mean[code] + margin[code]):.1f}" stroke="{colour}"/>'
                f'<circle cx="{at:.1f}" cy="{y(mean[code]):.1f}" r="2.2" fill="{colour}"/>'
            )
    return svg("Each group's mean now and in training", horizontal + vertical + "".join(marks))
