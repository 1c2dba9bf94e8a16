"""What ``LevelMapping.monitor`` found: as data, as text and as a page."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._groups.column import ColumnGroups
from .._reports import markup
from .._reports.frames import as_frame
from .._reports.listing import counted, level_text, text_table
from .._support import files
from .._support.types import Level, Name
from .age import Age
from .outcomes import Means, Misfit, told_apart
from .plots import GroupNames, means_plot, shares_plot
from .shares import Shares

_LISTED_LEVELS = 20
_OPEN_COLUMNS = 4
_DRIFT_NOTE = "These drifted during training, so they are compared with its newest rows"
_SHARED_SHIFT_NOTE = "A level's z leaves out any shift in y that all levels share."


class OddValues(NamedTuple):
    """The commonest unknown values with their shares of the rows, and the shares of three kinds."""

    commonest: list[tuple[Level, float]]
    unknown: float
    missing: float
    respelt: float


@dataclass(frozen=True)
class ColumnCheck:
    """What was found in one column. ``by_newest`` means that the last rows were the norm."""

    column: ColumnGroups
    shares: Shares
    odd: OddValues
    flags: list[str]
    by_newest: bool
    means: Means | None = None
    levels: Sequence[Misfit] = ()
    cost: float = 0.0


class Monitoring:
    """How a batch compares with the rows that a mapping was trained on.

    Attributes
    ----------
    cost : float
        The share of y's variance that the costliest column loses through new and changed levels.
        It is 0 without y.
    flags : list of str
        What has changed, both notably and beyond chance, whether or not it costs anything.
    psi, unknown, missing, respelt : dict from column to float
        The population stability index of the groups, and the shares of such rows. A respelt value
        was matched although it differs from its level, as in case or spacing.
    unknown_values : dict from column to a list of (value, share)
        The commonest ones.
    levels : list of named tuples
        The levels whose mean of y has changed, the clearest first, each with its ``column``,
        ``level``, ``group``, ``share``, ``mean_now``, ``mean_in_training`` and ``z``.
    age : timedelta, float or None
        How long after the last training row the batch ends: a duration if ``time`` holds dates, and
        a number if it holds numbers. It is None without ``time``.
    """

    def __init__(
        self,
        checks: dict[Name, ColumnCheck],
        overall: list[str],
        n_rows: int,
        n_outcomes: int,
        classes: list[Level],
        age: Age,
        y_by_newest: bool,
    ) -> None:
        self._checks, self._n_rows, self._classes = checks, n_rows, classes
        self.flags = [f"y: {flag}" for flag in overall] + ([age.flag] if age.flag else [])
        for name, check in checks.items():
            self.flags += [f"{level_text(name, 80)}: {flag}" for flag in check.flags]
        levels = [misfit for check in checks.values() for misfit in check.levels]
        self.levels = sorted(levels, key=lambda misfit: -abs(misfit.z))
        self.age = age.value
        self._notes = [age.sentence] if age.sentence else []
        if n_outcomes < n_rows:
            self._notes.append(f"y is known in {n_outcomes:,} of the rows.")
        drifted = ["y"] if y_by_newest else []
        drifted += [level_text(name) for name, check in checks.items() if check.by_newest]
        if drifted:
            self._notes.append(f"{_DRIFT_NOTE}: {', '.join(drifted)}.")
        if overall and self.levels:
            self._notes.append(_SHARED_SHIFT_NOTE)
        self.psi = {name: check.shares.psi for name, check in checks.items()}
        self.unknown = {name: check.odd.unknown for name, check in checks.items()}
        self.missing = {name: check.odd.missing for name, check in checks.items()}
        self.respelt = {name: check.odd.respelt for name, check in checks.items()}
        self.unknown_values = {name: check.odd.commonest for name, check in checks.items()}
        if respelt := [f"{level_text(name)} {x:.1%}" for name, x in self.respelt.items() if x]:
            self._notes.append(f"Rows that spell their level differently: {', '.join(respelt)}.")
        self.cost = max((check.cost for check in checks.values()), default=0.0)
        for name in [name for name, check in checks.items() if 0 < check.cost == self.cost][:1]:
            self._notes.insert(0, f"The cost is {self.cost:.3f}, in {level_text(name)}.")

    def to_frame(self) -> Any:
        """A row per group, with its share now and in training.

        Given y, also both means and the ends of their 95% intervals. With a multiclass target these
        are the shares of a ``class``, and there is a row for each.
        """
        data: dict[str, list[Any]] = {}
        for name, check in self._checks.items():
            shares, means, n_groups = check.shares, check.means, check.column.n_groups
            for k in range(width := means.now.mean.shape[1] if means else 1):
                part: dict[str, Any] = {"column": [name] * n_groups, "group": range(n_groups)}
                if width > 1:
                    part["class"] = [self._classes[k]] * n_groups
                part["share_now"] = shares.now / shares.now.sum()
                part["share_in_training"] = shares.training / shares.training.sum()
                for when, side in zip(["now", "in_training"], means or (), strict=False):
                    for end, values in zip(["", "_low", "_high"], side, strict=True):
                        part[f"mean_{when}{end}"] = values[:, k]
                for key, entries in part.items():
                    data.setdefault(key, []).extend(entries)
        return as_frame(data)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A self-contained page with plots, also written to ``path`` if that is given."""
        html = markup.page("Monitoring", self._repr_html_())
        if path is not None:
            files.write_atomically(Path(path), html.encode(errors="backslashreplace"))
        return html

    def __repr__(self) -> str:
        top = "\n".join([self._headline(), *(f"  {flag}" for flag in self.flags)])
        notes = ["\n".join(self._notes)] if self._notes else []
        return "\n\n".join([top, *notes, *(text_table(*table) for table in self._tables())])

    def _repr_html_(self) -> str:
        flags = "".join(f"<li>{escape(flag)}</li>" for flag in self.flags)
        overview, *changed = self._tables()
        flagged = [bool(check.flags) for check in self._checks.values()]
        parts = [f"<ul>{flags}</ul>", *(f"<p>{escape(note)}</p>" for note in self._notes)]
        parts.append(markup.text_table(*overview, flagged))
        parts += [markup.text_table(head, rows, [True] * len(rows)) for head, rows in changed]
        checks = self._checks
        names = sorted(checks, key=lambda name: (not checks[name].flags, -self.psi[name]))
        for rank, name in enumerate(names):
            check = checks[name]
            members = GroupNames.of(check.column, check.levels)
            plots = shares_plot(check.shares, members)
            if means := check.means:
                moved = np.nansum((means.now.mean - means.training.mean) ** 2, axis=0)
                output = int(moved.argmax())
                label = (
                    f"share of {level_text(self._classes[output - len(moved)], 24)}"
                    if self._classes
                    else "mean of y"
                )
                plots += means_plot(means, output, label, members)
            parts.append(
                f"<details{' open' if rank < _OPEN_COLUMNS else ''}><summary>"
                f"<b><bdi>{escape(level_text(name, 80))}</bdi></b>: PSI {self.psi[name]:.3f}"
                f"{markup.FLAG * bool(check.flags)}"
                f'</summary><div class="panes">{plots}</div></details>'
            )
        note = (
            "Orange is today and blue is training; whiskers are 95% intervals. Groups were "
            "chosen on the training rows, so their means there lie a little further apart than "
            "on new ones. Each group is named by its largest members; point at it to see more."
        )
        return markup.fragment(self._headline(), note, "\n".join(parts))

    def _headline(self) -> str:
        verdict = counted(len(self.flags), "change") if self.flags else "no change"
        return f"{counted(self._n_rows, 'row')} against training: {verdict}"

    def _tables(self) -> list[tuple[list[str], list[list[str]]]]:
        overview = [
            [
                level_text(name),
                f"{self.psi[name]:.3f}",
                f"{check.shares.adjusted_psi:.3f}",
                f"{self.missing[name]:.1%}",
                f"{self.unknown[name]:.1%}",
                f"{check.shares.expected_unknown:.1%}",
                ", ".join(level_text(value, 16) for value, _ in self.unknown_values[name][:2]),
            ]
            for name, check in self._checks.items()
        ]
        changed = [
            [
                f"{level_text(misfit.column, 30)}: {level_text(misfit.level)}",
                str(misfit.group),
                f"{misfit.share:.2%}",
                " → ".join(told_apart(misfit.mean_in_training, misfit.mean_now, 3)),
                f"{misfit.z:+.1f}",
            ]
            for misfit in self.levels[:_LISTED_LEVELS]
        ]
        figures = ["PSI", "adjusted", "missing", "unknown", "expected"]
        tables = [(["column", *figures, "commonest unknown"], overview)]
        if changed:
            tables.append((["changed levels", "group", "rows", "mean of y", "z"], changed))
        return tables
