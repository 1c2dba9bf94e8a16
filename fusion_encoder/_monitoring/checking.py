"""Run a plan over a batch, and compare what it finds with training."""

from typing import Any

import numpy as np

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._groups.matching import UNKNOWN
from .._reports.listing import counted, level_text
from .._serving.arrays import locate, positions
from .._serving.plan import GROUP, Combine, Cut, Plan, Score, Source
from .._serving.reading import Lookup
from .._support.types import Bools, Floats, Ints, Level
from .._tables.table import Table
from .batch import Batch
from .noise import Noise
from .outcomes import group_means, misfits, overall_flags
from .report import ColumnCheck, Monitoring
from .shares import Shares

_COMMONEST = 5  # unknown values that are listed for a column


def monitor(codebook: Codebook, plan: Plan, table: Table, y: Any, weight: Any) -> Monitoring:
    batch = Batch.of(codebook, table.n_rows, y, weight)
    noise = None if batch.y is None else Noise.of(batch)
    found = dict(positions(plan, table, locate(plan, table, plan.needed, "LevelMapping"), True))
    codes = {take.name[0]: take.codes for take in plan.takes if take.name[1] == GROUP}
    n_tests = sum(len(column.factor) for column in codebook.encoded.values()) * batch.n_outputs
    checks, levels = {}, []
    for column in codebook.grouped:
        step, group = plan.sources[column.name], codes[column.name]
        by_position = batch.sums(found[step], len(group) - 1)
        missing, unknown, commonest = _odd_values(column, step, found, batch)
        now = _pooled(group, by_position, column.n_groups)
        shares, means = Shares.of(column, now, unknown, missing, batch.row_weight), None
        if noise:
            sums = batch.outcome_sums(found[step], len(group) - 1)
            means = group_means(column, now, _pooled(group, sums, column.n_groups), noise)
            if column.name in codebook.encoded:
                own, at = batch.variances(found[step], by_position, sums), column.factor.keys
                levels += misfits(column, by_position[at], sums[at], own[at], noise, n_tests)
        checks[column.name] = ColumnCheck(column, shares, commonest, means)

    levels.sort(key=lambda misfit: -abs(misfit.z))
    flags = [f"y: {flag}" for flag in overall_flags(batch, noise)] if noise else []
    for name, check in checks.items():
        # An identifier's values are always new, which is no change.
        said = [] if check.column.identifier else check.shares.flags(len(checks))
        said = said if name in codebook.encoded else [flag for flag in said if "PSI" in flag]
        if n_misfits := sum(misfit.column == name for misfit in levels):
            said.append(f"y has changed in {counted(n_misfits, check.column.factor.noun)}")
        flags += [f"{level_text(name, 80)}: {flag}" for flag in said]
    return Monitoring(checks, levels, flags, batch.n_rows, codebook.fit.classes)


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
