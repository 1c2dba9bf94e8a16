"""Run a plan over a batch, and compare what it finds with training."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._groups.matching import RESPELT, UNKNOWN
from .._reports.listing import counted
from .._serving.arrays import locate, positions
from .._serving.plan import GROUP, Combine, Plan, Score, Source
from .._support.types import Bools, Ints
from .._tables.table import Table
from .age import age_of
from .batch import Batch
from .noise import Noise
from .outcomes import cost, group_means, misfits, overall_flags
from .reference import newest_if_y_drifted, outcome_reference, share_reference
from .report import ColumnCheck, Monitoring, OddValues
from .shares import Shares

_COMMONEST = 5  # unknown values that are listed for a column


def monitor(codebook: Codebook, plan: Plan, table: Table, y: Any, weight: Any) -> Monitoring:
    age = age_of(codebook, plan, table)
    if age.is_past:  # then the newest training rows are no better a reference than any others
        columns = {name: replace(c, newest=None) for name, c in codebook.columns.items()}
        codebook = replace(codebook, columns=columns)
    batch = Batch.of(codebook, table.n_rows, weight)
    if not batch.total:
        raise ValueError("There is nothing to monitor: X has no rows, or every weight is zero.")
    found = _Found(plan, table)
    checks = {column.name: _shares(column, found, batch) for column in codebook.grouped}
    with_y = batch if y is None else Batch.of(codebook, table.n_rows, weight, y)
    n_outcomes = table.n_rows - len(batch.rows) + len(with_y.rows)
    overall, newest = [], None
    if y is not None and with_y.total and checks:
        noise = Noise.of(with_y)
        checks = {name: _with_outcomes(c, found, with_y, noise) for name, c in checks.items()}
        newest = newest_if_y_drifted(codebook, noise)
        overall = overall_flags(with_y, noise, newest or codebook.grouped[0])
    classes = codebook.fit.classes
    return Monitoring(checks, overall, table.n_rows, n_outcomes, classes, age, newest is not None)


class _Found:
    """What a plan finds in a table. Each step gives its distinct values, and the rows' codes."""

    def __init__(self, plan: Plan, table: Table) -> None:
        located = locate(plan, table, plan.needed, "LevelMapping")
        self._steps = plan.sources
        self._groups = {take.name: take.codes for take in plan.takes}
        self._lookups = dict(positions(plan, table, located, quiet=True))

    def values(self, column: ColumnGroups) -> tuple[Ints, Ints, Ints]:
        """Return each row's value, and each value's level and group."""
        lookup = self._lookups[step := self._steps[column.name]]
        read = self._lookups[step.read if isinstance(step, Score) else step]
        at, codes = lookup.positions, lookup.codes
        if codes is None:
            at, codes = np.unique(at, return_inverse=True)
        levels = np.append(column.factor.level_at_position, UNKNOWN)
        level = levels[at if read is lookup else read.positions]
        return codes, level, self._groups[column.name, GROUP][at]

    def odd_values(self, column: ColumnGroups, batch: Batch) -> OddValues:
        codes, level, _ = self.values(column)
        step = self._steps[column.name]
        step = step.read if isinstance(step, Score) else step
        missing, total = self._is_missing(step)[batch.rows], batch.total or 1
        present = np.bincount(codes[batch.rows], batch.weight * ~missing, len(level))
        unknown, lookup = present * (level == UNKNOWN), self._lookups[step]
        largest = np.argsort(-unknown, kind="stable")[: _COMMONEST if lookup.values else 0]
        respelt = [i for i, note in lookup.notes.items() if note == RESPELT]
        shares = (
            float(w.sum() / total) for w in (unknown, batch.weight[missing], present[respelt])
        )
        commonest = [(lookup.values[i], float(unknown[i] / total)) for i in largest if unknown[i]]
        return OddValues(commonest, *shares)

    def _is_missing(self, step: Source) -> Bools:
        """For each row. The fit may have had no missing level."""
        if isinstance(step, Combine):
            return self._is_missing(step.first) | self._is_missing(step.second)
        if (lookup := self._lookups[step]).codes is None:
            return np.asarray(lookup.positions == 0)
        return np.array([value is None for value in lookup.values], bool)[lookup.codes]


def _shares(column: ColumnGroups, found: _Found, batch: Batch) -> ColumnCheck:
    """Compare the shares of a column's groups."""
    codes, _, group = found.values(column)
    now = np.bincount(group[codes[batch.rows]], batch.weight, column.n_groups).astype(float)
    odd = found.odd_values(column, batch)
    reference, new, usual_psi = share_reference(column, batch.row_weight)
    shares = Shares.of(reference, now, odd.unknown, odd.missing, batch.row_weight, new)
    changes = shares.flags(len(batch.codebook.grouped), usual_psi)
    flags = [flag for what, flag in changes.items() if what in _watched(column, batch.codebook)]
    return ColumnCheck(column, shares, odd, flags, by_newest=reference is not column)


def _watched(column: ColumnGroups, codebook: Codebook) -> tuple[str, ...]:
    """Return the changes that are worth a flag, since the passing of time does not explain them.

    Given ``time``, the shares of a date or of a month may shift. So may those of any added output,
    which can draw on such a column, and whose encoded columns are checked by themselves.
    """
    time = codebook.time
    if column.name not in codebook.encoded:
        return () if time else ("shares",)
    if time and column.name in time.complete and not column.identifier:
        return "unknown", "missing"
    bands = column.factor.bands
    is_date = bands is not None and bands.kind != "number"
    if column.identifier or (time and (is_date or column.name in (time.name, *time.calendar))):
        return ("missing",)
    return "shares", "unknown", "missing"


def _with_outcomes(check: ColumnCheck, found: _Found, batch: Batch, noise: Noise) -> ColumnCheck:
    """Add the means of y in a column's groups, and for an encoded column what has changed."""
    codebook, column = batch.codebook, check.column
    reference = outcome_reference(column, noise)
    codes, level, group = found.values(column)
    by_group = batch.sums(group[codes], column.n_groups)
    check = replace(check, means=group_means(reference, by_group, noise))
    is_time = codebook.time is not None and column.name == codebook.time.name
    if column.name not in codebook.encoded or is_time:
        return check
    n_tests = sum(len(each.factor) for each in codebook.encoded.values()) * batch.n_outputs
    size = len(column.factor) + 1  # the last is for unknown values
    by_level = batch.sums(level[codes] % size, size).at(slice(-1))
    levels = misfits(reference, by_level, batch, noise, n_tests)
    flags = [f"y has changed in {counted(len(levels), column.factor.noun)}"] if levels else []
    if "unknown" in _watched(column, codebook):
        sums = batch.sums(codes, len(level))
        # Drift that training has seen costs nothing, since a retraining would not remove it.
        costs = (cost(rows, level, sums, batch, noise) for rows in {column, reference})
        check = replace(check, cost=min(costs))
    by_newest = check.by_newest or reference is not column
    return replace(check, flags=check.flags + flags, levels=levels, by_newest=by_newest)


def coverage(codebook: Codebook, plan: Plan, table: Table) -> dict[Any, dict[str, float]]:
    found, batch = _Found(plan, table), Batch.of(codebook, table.n_rows, None)
    odd = {
        c.name: found.odd_values(c, batch) for c in [*codebook.encoded.values(), *codebook.pairs]
    }
    return {name: {"unknown": each.unknown, "missing": each.missing} for name, each in odd.items()}
