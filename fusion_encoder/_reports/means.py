"""The means of y that reports show for a column's groups, and what to say of them."""

import numpy as np

from .._groups.column import ColumnGroups
from .._support.types import Floats

# The least reliability for each verdict. Psychometrics calls 0.8 good, and under 0.5 poor.
_VERDICTS = {
    0.8: "Another sample would rank the {}s much the same, though some would change group.",
    0.5: "Another sample would put many {}s in other groups.",
    0.0: "The grouping is mostly chance: another sample would put most {}s in other groups.",
}


def held_out_means(column: ColumnGroups) -> Floats:
    """Return the means, lows and highs (3, groups, outputs), with NaN where there are none."""
    if column.held_out is None:
        return np.full((3, *column.effect.shape), np.nan)
    return np.where(column.group_weights[:, None] > 0, np.array(column.held_out[:3]), np.nan)


def mean_texts(column: ColumnGroups) -> dict[str, list[str]]:
    """Return a table's columns of means by their headings, with an entry for each group.

    Without held-out means, they are those of training. A file of the first release has none.
    """
    if column.group_means is None:
        return {}
    mean, low, high = held_out_means(column)
    mean = mean if column.held_out else column.group_means
    # Three digits, and more if the intervals are too narrow to show in those.
    decimals = 2 - int(np.floor(np.log10(np.abs(np.nan_to_num(mean)).max() or 1)))
    if len(widths := (high - low)[high > low]):
        decimals = max(decimals, min(-int(np.floor(np.log10(widths.min() / 3))), decimals + 3))
    style = f",.{max(decimals, 0)}f" if -9 < decimals < 10 else ".3e"
    style, to = (".2f", "–") if mean.shape[1] > 1 else (style, " to ")

    def texts(*figures: Floats) -> list[str]:
        return [
            " ".join(to.join(format(v, style) for v in ends) for ends in group) if weight else ""
            for group, weight in zip(np.stack(figures, axis=-1), column.group_weights, strict=True)
        ]

    if column.held_out is None:
        return {"training mean": texts(mean)}
    return {"mean of y": texts(mean), "95% interval": texts(low, high)}


def reliability_note(column: ColumnGroups) -> str:
    """Say how well the groups hold by themselves, or return "" if their means cannot tell."""
    if (share := column.reliability) is None:
        return ""
    verdict = next(text for least, text in _VERDICTS.items() if share >= least)
    return (
        f"Of the differences between {column.factor.noun}s in training, {share:.0%} showed again "
        f"on held-out rows. {verdict.format(column.factor.noun)}"
    )
