"""Run a plan over a batch, and compare what it finds with training."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._groups.matching import RESPELT, UNKNOWN
from .._reports.listing import counted
from .._serving.arrays import locate, positions
from .._serving.plan import GROUP, Combine, Plan, Score, Source
from .._serving.reading import Lookup
from .._support.types import Bools, Floats, Ints, Name
from .._tables.table import Table
from .age import age_of
from .batch import Batch, added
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
    found = _values(plan, table, codebook.grouped)
    checks = {c.name: _shares(c, found[c.name], batch) for c in codebook.grouped}
    with_y = batch if y is None else Batch.of(codebook, table.n_rows, weight, y)
    n_outcomes = table.n_rows - len(batch.rows) + len(with_y.rows)
    overall, newest = [], None
    if y is not None and with_y.total and checks:
        noise = Noise.of(with_y)
        checks = {k: _with_outcomes(check, found[k], with_y, noise) for k, check in checks.items()}
        newest = newest_if_y_drifted(codebook, noise)
        overall = overall_flags(with_y, noise, newest or codebook.grouped[0])
    classes = codebook.fit.classes
    return Monitoring(checks, overall, table.n_rows, n_outcomes, classes, age, newest is not None)


class _Values(NamedTuple):
    """A column's distinct values: each row's code, and each value's level and group.

    ``read`` is what the plan found for them, before any name was scored.
    """

    codes: Ints
    level: Ints
    group: Ints
    is_missing: Bools
    read: Lookup

    def odd(self, weight: Floats) -> OddValues:
        """Return the shares of odd values, given the ``weight`` of each value."""
        unknown, total = weight * (self.level == UNKNOWN) * ~self.is_missing, weight.sum() or 1
        respelt = [i for i, note in self.read.notes.items() if note == RESPELT]
        largest = np.argsort(-unknown, kind="stable")[: _COMMONEST if self.read.values else 0]
        return OddValues(
            [(self.read.values[i], float(unknown[i] / total)) for i in largest if unknown[i]],
            *(float(w.sum() / total) for w in (unknown, weight[self.is_missing], weight[respelt])),
        )


def _values(plan: Plan, table: Table, columns: list[ColumnGroups]) -> dict[Name, _Values]:
    found = dict(positions(plan, table, locate(plan, table, plan.needed, "LevelMapping"), True))
    groups = {take.name: take.codes for take in plan.takes}

    def of(column: ColumnGroups, step: Source) -> _Values:
        read, group = (
            found[step.read if isinstance(step, Score) else step],
            groups[column.name, GROUP],
        )
        level = np.append(column.factor.level_at_position, UNKNOWN)
        if read.codes is not None:
            at, is_missing = found[step].positions, _is_missing(read)
            return _Values(read.codes, level[read.positions], group[at], is_missing, read)
        # Each band or cell counts as two values, of which the second has a missing side.
        sides = [found[step.first], found[step.second]] if isinstance(step, Combine) else [read]
        gaps = [
            _is_missing(side)[slice(None) if side.codes is None else side.codes] for side in sides
        ]
        codes = 2 * (read.positions % len(level)) + (gaps[0] | gaps[-1])
        return _Values(
            codes, level.repeat(2), group.repeat(2), np.tile([False, True], len(level)), read
        )

    return {column.name: of(column, plan.sources[column.name]) for column in columns}


def _is_missing(side: Lookup) -> Bools:
    """For each of the positions of a column. The fit may have had no missing level."""
    if side.codes is None:
        return np.asarray(side.positions == 0)
    return np.array([value is None for value in side.values], bool)


def _shares(column: ColumnGroups, values: _Values, batch: Batch) -> ColumnCheck:
    """Compare the shares of a column's groups."""
    weight = added(values.codes[batch.rows], batch.weight, len(values.level))
    now, odd = added(values.group, weight, column.n_groups), values.odd(weight)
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


def _with_outcomes(check: ColumnCheck, values: _Values, batch: Batch, noise: Noise) -> ColumnCheck:
    """Add the means of y in a column's groups, and for an encoded column what has changed."""
    codebook, column = batch.codebook, check.column
    reference = outcome_reference(column, noise)
    sums = batch.sums(values.codes, len(values.level))
    order = np.argsort(values.level)  # so that the order of the rows does not show in the rounding
    by_group = sums.at(order).pooled(values.group[order], column.n_groups)
    check = replace(check, means=group_means(reference, by_group, noise))
    is_time = codebook.time is not None and column.name == codebook.time.name
    if column.name not in codebook.encoded or is_time:
        return check
    n_tests = sum(len(each.factor) for each in codebook.encoded.values()) * batch.n_outputs
    by_level = sums.pooled(values.level, len(column.factor) + 1).at(slice(UNKNOWN))
    levels = misfits(reference, by_level, batch, noise, n_tests)
    flags = [f"y has changed in {counted(len(levels), column.factor.noun)}"] if levels else []
    if "unknown" in _watched(column, codebook):
        # Drift that training has seen costs nothing, since a retraining would not remove it.
        costs = (cost(rows, values.level, sums, batch, noise) for rows in {column, reference})
        check = replace(check, cost=min(costs))
    by_newest = check.by_newest or reference is not column
    return replace(check, flags=check.flags + flags, levels=levels, by_newest=by_newest)


def coverage(codebook: Codebook, plan: Plan, table: Table) -> dict[Any, dict[str, float]]:
    found = _values(plan, table, [*codebook.encoded.values(), *codebook.pairs])
    odd = {k: v.odd(added(v.codes, np.ones(table.n_rows), len(v.level))) for k, v in found.items()}
    return {name: {"unknown": each.unknown, "missing": each.missing} for name, each in odd.items()}
