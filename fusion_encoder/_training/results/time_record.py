"""Record in the codebook what monitoring needs to know about time."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ..._groups.calendar import DAY
from ..._groups.codebook import Codebook, TimeRecord
from ..._groups.column import NewestRows
from ..._support.types import Floats, Ints
from ..._tables.measures import as_level
from ..._tables.table import Table
from ...solver.local import LocalRows
from ..data.base import TrainingData
from ..data.sample import at_random
from ..data.timeline import Timeline
from ..thresholds import CHECKED_ROWS, MANY, RARELY
from .to_codebook import observed_means


def with_time_record(codebook: Codebook, data: TrainingData) -> Codebook:
    """Add the time column, the last time, and each column's sums in the newest block of rows.

    ``data`` must have the y that the user gave, without clipping.
    """
    if (timeline := data.timeline) is None:
        return codebook if data.settings.predicts else _with_highest(codebook, data)
    design = data.design
    side = design.roles.time_side
    sample = data.sample(at_random, CHECKED_ROWS, {timeline.at: side})
    dated = ~np.isnan(sample.measures[0])
    day = _days(sample.measures[0][dated], side.kind)
    sums = reduce(np.add, data.ask_parts(partial(_newest_sums, timeline)))

    columns = dict(codebook.columns)
    calendar, complete = [], []
    for term, span, codes in zip(design.columns, design.layout.columns, sample.codes, strict=False):
        column = columns[term.factor.name]
        if _follows_calendar(day, codes[dated]):
            calendar.append(column.name)
            if not _keeps_growing(day, codes[dated]):
                complete.append(column.name)
        if not column.factor.bands and not column.identifier and timeline.n_blocks > 1:
            count = sums[0, span]
            newest = NewestRows(count, observed_means(sums[1:, span], count))
            columns[column.name] = replace(column, newest=newest)
    first, last = (as_level(time, side.kind) for time in (timeline.starts[0], timeline.ends[-1]))
    record = TimeRecord(
        side.name, last, calendar, first, tuple(complete), data.settings.label_delay.length or None
    )
    return replace(codebook, columns=columns, time=record)


def _with_highest(codebook: Codebook, data: TrainingData) -> Codebook:
    """Record where training ends in the columns that may be a time that the user did not name."""
    used = {name for pair in codebook.pairs for name in pair.factor.inputs}
    used |= {name for c in codebook.derived if c.curves for name in c.curves.partners}
    roles = data.design.roles
    numbers = [at for at in roles.numeric if roles.inputs[at] in used]
    values = np.max(list(data.ask_parts(partial(_highest, numbers))), axis=0).tolist()
    highest = {roles.inputs[at]: v for at, v in zip(numbers, values, strict=True) if v > -np.inf}
    return replace(codebook, highest=highest)


def _highest(numbers: list[int], table: Table, rows: LocalRows) -> list[float]:
    columns = (table.floats(at) for at in numbers)
    return [float(x[np.isfinite(x)].max(initial=-np.inf)) for x in columns]


def _newest_sums(timeline: Timeline, table: Table, rows: LocalRows) -> Floats:
    """Return each level's weight and weighted sum of y in the last block: (1 + outputs, levels)."""
    last_of_older = timeline.ends[timeline.block < timeline.n_blocks - 1].max(initial=-np.inf)
    rows = rows.take(np.flatnonzero(table.numeric(timeline.at) > last_of_older))
    observed = rows.loss.observed(rows.y, rows.layout.n_outputs)
    return rows.level_sums(np.vstack([rows.weight, rows.weight * observed]))


def _days(times: Floats, kind: str) -> Ints:
    """Number the rows' days in order. For a number, a day is a short run of whole times."""
    _, day, rows = np.unique(
        times if kind == "number" else times // DAY, return_inverse=True, return_counts=True
    )
    if kind == "number":
        day = np.unique((np.cumsum(rows) - rows) // MANY, return_inverse=True)[1][day]
    return day


def _follows_calendar(day: Ints, codes: Ints) -> bool:
    """Whether the day decides a column's level, as it does for a month or a weekday.

    A few rows may differ, because a month in local time ends some hours off the day in UTC.
    """

    def equal_pairs(counts: Ints) -> float:
        return float(counts @ (counts - 1) / 2)

    same_day = equal_pairs(np.bincount(day))
    cells = np.unique(day * (int(codes.max(initial=0)) + 1) + codes, return_counts=True)[1]
    differing = same_day - equal_pairs(cells)
    all_pairs = max(len(codes) * (len(codes) - 1) / 2, 1)
    by_chance = same_day * (1 - equal_pairs(np.bincount(codes)) / all_pairs)
    return by_chance >= MANY and differing <= RARELY * by_chance


def _keeps_growing(day: Ints, codes: Ints) -> bool:
    """Whether new levels came again and again until the end, as months do in the first year."""
    order = np.argsort(day, kind="stable")
    first_days = np.unique(day[order][np.unique(codes[order], return_index=True)[1]])
    waits = np.diff(first_days)
    return len(waits) > 1 and day.max() - first_days[-1] <= 2 * waits.max()
