"""Carry out a plan on a frame or an array."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from .._groups.factor import find_keys
from .._support.types import Floats, Ints, Name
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
        warn_of_times(plan, table)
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


def times_of(plan: Plan, table: Table, name: Name) -> Floats:
    """Return the input ``name`` as numbers. There are none if ``table`` lacks it, or has text."""
    for at in _present(plan, table, [name]).values():
        if measure_kind(table, at, by_dtype=True):
            return measures(table, at)
        if table.role(at) == "numeric":
            return table.floats(at)
    return np.zeros(0)


def warn_of_times(plan: Plan, table: Table) -> None:
    """Warn of far times, and of a batch beyond training in what may be a time that has no name."""
    if (expected := plan.time_range) and expected.is_far(
        times_of(plan, table, expected.name)
    ).any():
        plan.notices.give(expected.name, f"some times {expected.fault}")
    for name, highest in plan.highest.items() if table.n_rows >= _BATCH else ():
        if np.sum(times_of(plan, table, name) > highest) > table.n_rows / 2:
            plan.notices.give(
                name,
                "most rows lie beyond all of training, but the encoder's pairs or profiles were "
                "chosen for rows within it, and can mislead the next model. If the column follows "
                f"time, fit with time={name!r}",
            )


def _present(plan: Plan, table: Table, inputs: Collection[Name]) -> dict[Name, int]:
    """Return the positions of those ``inputs`` that ``table`` has."""
    columns = table.names if plan.named and table.named else plan.inputs
    position = {name: at for at, name in enumerate(columns)} if inputs else {}
    # CSV and polars turn integer names into text.
    found = ((name, position.get(name, position.get(str(name)))) for name in inputs)
    return {name: at for name, at in found if at is not None}


def locate(plan: Plan, table: Table, names: Collection[Name], owner: str) -> dict[Name, int]:
    """Where inputs are in ``table``: by name if both sides have names, or else by position."""
    if not (plan.named and table.named) and len(table.names) != len(plan.inputs):
        raise ValueError(
            f"X has {len(table.names)} features, but {owner} is expecting "
            f"{len(plan.inputs)} features as input."
        )
    given = plan.inputs if plan.named else table.names
    if plan.named != table.named and all(isinstance(name, str) for name in given):
        has, fitted = ("does not have valid", "with") if plan.named else ("has", "without")
        # In scikit-learn's words, which users filter by.
        warn(f"X {has} feature names, but {owner} was fitted {fitted} feature names")
    position = _present(plan, table, names)
    if absent := [name for name in names if name not in position]:
        raise ValueError(f"X lacks the columns {absent}, which the fit saw.")
    return position
