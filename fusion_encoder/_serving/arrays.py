"""Carry out a plan on a frame or an array."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._groups.factor import find_keys
from .._support.types import Ints, Name
from .._support.warn import warn
from .._tables.conversions import converted
from .._tables.measures import measure_kind, measures
from .._tables.output import EncodedColumn, OutputLibrary, assemble
from .._tables.table import Table
from .plan import CodeName, CycleOutput, Match, Plan, Source, Take
from .reading import Lookup, cut_column, match_column, score_column

_BATCH = 20  # of fewer rows, most can be outliers by chance


def transform(
    plan: Plan,
    table: Table,
    *,
    as_trained: bool,
    container: OutputLibrary | None = None,
    codes: Mapping[CodeName, Ints] | None = None,
) -> Any:
    """Encode ``table``, or dress up ready ``codes`` (the cross-fitted ones) in the same way.

    The output has the training table's columns if ``as_trained``, or else ``table``'s.
    """
    if as_trained:
        position = located = locate(plan, table, plan.inputs, "FusedLevelEncoder")
        arranged = plan.as_trained()
    else:
        located = locate(plan, table, plan.needed, "LevelMapping")
        input_at = {at: name for name, at in located.items()}
        position = {name: at for at, name in enumerate(table.names)}
        arranged = plan.arrange((name, input_at.get(at)) for name, at in position.items())
    table = _with_numbers_typed(plan, with_conversions(plan, table, quiet=False))
    if codes is None:
        warn_of_far_times(plan, table)
        _warn_of_later_rows(plan, table)
        codes = row_codes(plan, table, located)
    columns: dict[Name, int | EncodedColumn] = {}
    bands = plan.time_bands
    banded = _present(plan, table, [bands.name] if bands else []).values()
    for name, output in arranged.items():
        if isinstance(output, CycleOutput):
            columns[name] = EncodedColumn(output.of(table.floats(located[output.calendar.name])))
        elif output is None and bands and position[name] in banded:
            at = position[name]
            starts = bands.band_starts(table.floats(at))
            columns[name] = EncodedColumn(starts, like=None if at in table.numbers else at)
        elif output is None and position[name] in table.numbers:
            columns[name] = EncodedColumn(np.array(table.floats(position[name])))
        elif output is None:
            columns[name] = position[name]
        elif output.values is None:
            columns[name] = EncodedColumn(
                codes[output.take.name], output.n_categories, output.ordered
            )
        else:
            columns[name] = EncodedColumn(output.values.take(codes[output.take.name]))
    return assemble(table, columns, container or OutputLibrary())


def row_codes(
    plan: Plan, table: Table, located: Mapping[Name, int], quiet: bool = False
) -> dict[CodeName, Ints]:
    """Each row's code from every ``Take``."""
    takes: dict[Source, list[Take]] = defaultdict(list)
    for take in plan.takes:
        takes[take.source].append(take)
    return {
        take.name: found.pick(take.codes)
        for step, found in positions(plan, table, located, quiet)
        for take in takes[step]
    }


def positions(
    plan: Plan, table: Table, located: Mapping[Name, int], quiet: bool
) -> Iterator[tuple[Source, Lookup]]:
    """The rows' positions from each step. Only those that a ``Combine`` needs stay in memory."""
    table = with_conversions(plan, table, quiet)
    combined = {read for step in plan.combines for read in (step.first, step.second)}
    kept = {}
    for read in plan.reads:
        if isinstance(read, Match):
            found = match_column(read, table, located[read.side.name], quiet)
        elif cycle := plan.cycles.get(read.side.name):
            times = table.floats(located[cycle.calendar.name])
            found = Lookup(read.side.positions(cycle.of(times)))
        else:
            found = cut_column(read, table, located[read.side.name], quiet)
        if read in combined:
            kept[read] = found.per_row()
        yield read, found
        yield from ((step, score_column(step, found)) for step in plan.scores if step.read is read)
    for step in plan.combines:
        keys = kept[step.first].astype(np.int64) * step.stride + kept[step.second]
        yield step, Lookup(find_keys(step.keys, keys))


def with_conversions(plan: Plan, table: Table, quiet: bool) -> Table:
    """``table``, reading as numbers those of the plan's converted inputs that it has."""
    present = _present(plan, table, plan.conversions)
    return converted(table, {at: plan.conversions[name] for name, at in present.items()}, quiet)


def _with_numbers_typed(plan: Plan, table: Table) -> Table:
    """Read as floats each numeric input that lost its dtype, as one of only None does."""
    numbers = {}
    for at in table.untyped(_present(plan, table, plan.numeric).values()):
        levels = set(table.factorize(at)[1]) - {None}
        if all(type(v) is float or (type(v) is int and abs(v) < 2**53) for v in levels):
            numbers[at] = "number", table.floats(at)
    return table.with_numbers(numbers) if numbers else table


def far_times(plan: Plan, table: Table) -> str | None:
    """Say if ``table``, whose dates are converted, has times far from those of training."""
    if (expected := plan.time_range) is None:
        return None
    at = _present(plan, table, [expected.name]).get(expected.name)
    return (
        expected.fault(table.floats(at)) if at is not None and table.role(at) == "numeric" else None
    )


def warn_of_far_times(plan: Plan, table: Table) -> None:
    if plan.time_range and (fault := far_times(plan, table)):
        warn(f"Column {plan.time_range.name!r}: {fault}.")


def _warn_of_later_rows(plan: Plan, table: Table) -> None:
    """Warn if most of a batch lies beyond training in a column that may be an unnamed time."""
    for name, at in _present(plan, table, plan.highest if table.n_rows >= _BATCH else ()).items():
        if measure_kind(table, at, by_dtype=True) is None:
            continue
        if np.mean(measures(table, at) > plan.highest[name]) > 1 / 2:
            warn(
                f"Column {name!r}: most rows lie beyond all of training, but the encoder's pairs "
                "or profiles were chosen for rows within it, and can mislead the next model. If "
                f"the column follows time, fit with time={name!r}."
            )


def _present(plan: Plan, table: Table, inputs: Iterable[Name]) -> dict[Name, int]:
    """Return the positions of those ``inputs`` that ``table`` has."""
    if not (by_text := {str(name): name for name in inputs}):
        return {}
    names = table.names if plan.named and table.named else plan.inputs
    return {by_text[str(name)]: at for at, name in enumerate(names) if str(name) in by_text}


def locate(plan: Plan, table: Table, names: Iterable[Name], owner: str) -> dict[Name, int]:
    """Where inputs are in ``table``: by name if both sides have names, or else by position."""
    if plan.named and table.named:
        # CSV and polars turn integer names into text.
        position = {name: i for i, name in enumerate(table.names)}
        for name in plan.inputs:
            if name not in position and str(name) in position:
                position[name] = position[str(name)]
        if absent := [name for name in names if name not in position]:
            raise ValueError(f"X lacks the columns {absent}, which the fit saw.")
    elif len(table.names) == len(plan.inputs):
        position = {name: i for i, name in enumerate(plan.inputs)}
        if plan.named != table.named:
            _warn_of_positions(plan, table, owner)
    else:
        raise ValueError(
            f"X has {len(table.names)} features, but {owner} is expecting "
            f"{len(plan.inputs)} features as input."
        )
    return {name: position[name] for name in names}


def _warn_of_positions(plan: Plan, table: Table, owner: str) -> None:
    """In scikit-learn's words, which users filter by."""
    if plan.named and all(isinstance(name, str) for name in plan.inputs):
        warn(f"X does not have valid feature names, but {owner} was fitted with feature names")
    elif table.named and all(isinstance(name, str) for name in table.names):
        warn(f"X has feature names, but {owner} was fitted without feature names")
