"""The means of y that reports show for a column's groups, and what to say of them."""

from typing import NamedTuple

import numpy as np

from .._groups.column import ColumnGroups
from .._support.types import Floats

# The least reliability for each verdict. Psychometrics calls 0.8 good, and under 0.5 poor.
_VERDICTS = {
    0.8: "Another sample would rank the {}s much the same, though some would change group.",
    0.5: "Another sample would put many {}s in other groups.",
    0.0: "The grouping is mostly chance: another sample would put most {}s in other groups.",
}


class ShownMeans(NamedTuple):
    """Each group's mean of y and its interval (groups, outputs), with NaN where there is none.

    Without ``held_out`` figures, the means are those of training, and have no interval.
    """

    mean: Floats
    low: Floats
    high: Floats
    held_out: bool

    @classmethod
    def of(cls, column: ColumnGroups) -> "ShownMeans | None":
        """Return the best means that ``column`` has. A file of the first release has none."""
        if column.held_out:
            has_rows = column.group_weights[:, None] > 0
            mean, low, high = (np.where(has_rows, each, np.nan) for each in column.held_out[:3])
            return cls(mean, low, high, True)
        if column.group_means is None:
            return None
        unknown = np.full_like(column.group_means, np.nan)
        return cls(column.group_means, unknown, unknown, False)

    def columns(self) -> dict[str, list[str]]:
        """Return the text of a table's columns by their headings, with an entry for each group."""
        largest = np.abs(np.nan_to_num(self.mean)).max() or 1
        widths = (self.high - self.low)[self.high > self.low]
        # Three digits, and more if the intervals are too narrow to show in those.
        decimals = 2 - int(np.floor(np.log10(largest)))
        if len(widths):
            decimals = max(decimals, min(-int(np.floor(np.log10(widths.min() / 3))), decimals + 3))
        style = f",.{max(decimals, 0)}f" if -9 < decimals < 10 else ".3e"
        if self.mean.shape[1] > 1:
            style = ".2f"

        def texts(pattern: str, *figures: Floats) -> list[str]:
            return [
                " ".join(pattern.format(*(format(v, style) for v in values)) for values in group)
                for group in np.stack(figures, axis=-1)
            ]

        columns = {"training mean": texts("{}", self.mean)}
        if self.held_out:
            pattern = "{} to {}" if self.mean.shape[1] == 1 else "{}–{}"
            columns = {
                "mean of y": texts("{}", self.mean),
                "95% interval": texts(pattern, self.low, self.high),
            }
        empty = np.isnan(self.mean[:, 0])
        return {head: np.where(empty, "", cells).tolist() for head, cells in columns.items()}


def reliability_note(column: ColumnGroups) -> str:
    """Say how much of the grouping would repeat on new data, or return "" if nothing is known."""
    if column.held_out is None or column.n_groups == 1:
        return ""
    noun, reliability = column.factor.noun, column.held_out.reliability
    if reliability is None:
        return f"No {noun} could be tested on held-out rows, so the grouping may be chance."
    verdict = next(text for least, text in _VERDICTS.items() if reliability >= least)
    return (
        f"Of the differences between {noun}s in training, {reliability:.0%} showed again on "
        f"held-out rows. {verdict.format(noun)}"
    )
