"""Run a plan over a batch, and compare what it finds with training."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._groups.matching import UNKNOWN
from .._reports.listing import counted
from .._serving.arrays import locate, positions
from .._serving.plan import GROUP, Combine, Cut, Plan, Score, Source
from .._serving.reading import Lookup
from .._support.types import Bools, Floats, Ints, Level
from .._tables.table import Table
from .age import age_of
from .batch import Batch
from .noise import Noise
from .outcomes import group_means, misfits, overall_flags
from .reference import newest_if_y_drifted, outcome_reference, share_reference
from .report import ColumnCheck, Monitoring
from .shares import Shares

_COMMONEST = 5  # unknown values that are listed for a column


def monitor(codebook: Codebook, plan: Plan, table: Table, y: Any, weight: Any) -> Monitoring:
    age = age_of(codebook, plan, table)
    if age.is_past:  # then the newest training rows are no better a reference than any others
        columns = {name: replace(c, newest=None) for name, c in codebook.columns.items()}
        codebook = replace(codebook, columns=columns)
    whole = Batch.of(codebook, table.n_rows, None, weight).in_training_unit()
    with_y, known = Batch.of_outcomes(whole, y)
    if with_y and known is None:  # y can show that the weights are no exposures
        whole = with_y
    found = dict(positions(plan, table, locate(plan, table, plan.needed, "LevelMapping"), True))
    codes = {take.name[0]: take.codes for take in plan.takes if take.name[1] == GROUP}
    checks = {
        column.name: _shares(column, plan.sources[column.name], found, codes[column.name], whole)
        for column in codebook.grouped
    }
    overall = []
    y_by_newest = False
    if with_y and codebook.grouped:
        noise = Noise.of(with_y)
        for column in codebook.grouped:
            lookup = found[plan.sources[column.name]]
            lookup = lookup if known is None else lookup.of_rows(known)
            check = checks[column.name]
            checks[column.name] = _with_outcomes(check, lookup, codes[column.name], with_y, noise)
        newest = newest_if_y_drifted(codebook, noise)
        y_by_newest = newest is not None
        overall = overall_flags(with_y, noise, newest or codebook.grouped[0])
    n_outcomes = None if y is None else with_y.n_rows if with_y else 0
    classes = codebook.fit.classes
    return Monitoring(checks, overall, whole.n_rows, n_outcomes, classes, age, y_by_newest)


def _shares(
    column: ColumnGroups, step: Source, found: dict[Source, Lookup], group: Ints, batch: Batch
) -> ColumnCheck:
    """Compare the shares of a column's groups. ``group`` has the code of each position."""
    codebook = batch.codebook
    now = _pooled(group, batch.sums(found[step], len(group) - 1), column.n_groups)
    missing, unknown, commonest = _odd_values(column, step, found, batch)
    reference, new, usual_psi = share_reference(column, batch.row_weight)
    shares = Shares.of(reference, now, unknown, missing, batch.row_weight, new)
    changes = shares.flags(len(codebook.grouped), usual_psi)
    flags = [flag for what, flag in changes.items() if what in _watched(column, codebook)]
    return ColumnCheck(column, shares, commonest, flags, by_newest=reference is not column)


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


def _with_outcomes(
    check: ColumnCheck, lookup: Lookup, group: Ints, batch: Batch, noise: Noise
) -> ColumnCheck:
    """Add the means of y in a column's groups, and for an encoded column its changed levels."""
    codebook = batch.codebook
    column = check.column
    reference = outcome_reference(column, noise)
    weight = batch.sums(lookup, len(group) - 1)
    sums = batch.outcome_sums(lookup, len(group) - 1)
    group_weight = _pooled(group, weight, column.n_groups)
    group_sums = _pooled(group, sums, column.n_groups)
    check = replace(check, means=group_means(reference, group_weight, group_sums, noise))
    is_time = codebook.time is not None and column.name == codebook.time.name
    if column.name not in codebook.encoded or is_time:
        return check
    n_tests = sum(len(each.factor) for each in codebook.encoded.values()) * batch.n_outputs
    at = column.factor.keys
    variances = batch.variances(lookup, weight, sums)
    levels = misfits(reference, weight[at], sums[at], variances[at], noise, n_tests)
    flags = [f"y has changed in {counted(len(levels), column.factor.noun)}"] if levels else []
    by_newest = check.by_newest or reference is not column
    return replace(check, flags=check.flags + flags, levels=levels, by_newest=by_newest)


def _pooled(group: Ints, values: Floats, n_groups: int) -> Floats:
    out = np.zeros((n_groups, *values.shape[1:]))
    np.add.at(out, group, values)
    return out


def _odd_values(
    column: ColumnGroups, step: Source, found: dict[Source, Lookup], batch: Batch
) -> tuple[float, float, list[tuple[Level, float]]]:
    """The missing and the unknown share, and the commonest unknown values with theirs."""
    step = step.read if isinstance(step, Score) else step
    lookup, missing = found[step], _is_missing(step, found)
    level = np.append(column.factor.level_at_position, UNKNOWN)[lookup.positions]
    unknown = (level == UNKNOWN) & ~missing
    weight = np.ones(len(level)) if batch.weight is None else batch.weight
    if lookup.codes is not None:
        weight = np.bincount(lookup.codes, batch.weight, len(level)).astype(float)
    total, commonest = batch.total, []
    if len(lookup.values):
        at = np.flatnonzero(unknown & (weight > 0))
        largest = at[np.argsort(-weight[at], kind="stable")[:_COMMONEST]]
        commonest = [(lookup.values[i], float(weight[i] / total)) for i in largest]
    return float(weight[missing].sum() / total), float(weight[unknown].sum() / total), commonest


def _is_missing(step: Source, found: dict[Source, Lookup]) -> Bools:
    """For each of the lookup's positions. The fit may have had no missing level."""
    if isinstance(step, Combine):
        first, second = (
            Lookup(_is_missing(read, found).view(np.int8), found[read].codes).per_row()
            for read in (step.first, step.second)
        )
        return np.asarray(first | second, bool)
    if isinstance(step, Cut):
        return np.asarray(found[step].positions == 0)
    return np.array([value is None for value in found[step].values], bool)


def coverage(codebook: Codebook, plan: Plan, table: Table) -> dict[Any, dict[str, float]]:
    found = dict(positions(plan, table, locate(plan, table, plan.needed, "LevelMapping"), True))
    batch, rates = Batch(codebook, max(table.n_rows, 1), None, None, 1), {}
    for column in *codebook.encoded.values(), *codebook.pairs:
        missing, unknown, _ = _odd_values(column, plan.sources[column.name], found, batch)
        rates[column.name] = {"unknown": unknown, "missing": missing}
    return rates
