"""Find out which rows belong together and when each happened, and place them in the folds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from sklearn.utils import check_random_state

from ..._support.types import Ints
from ..._support.warn import warn
from ..._tables.table import Table
from ...solver.local import LocalRows
from ...solver.rows import Rows
from ..design.cuts import QuantileSketch
from ..thresholds import CHECKED_ROWS
from .base import Data, TrainingData
from .copies import Copies, by_hash, counts_repeats, hash_columns
from .places import Groups, Places, dealt, group_cells
from .timeline import Timeline, time_sketch


def with_folds(data: Data) -> Data:
    """Return the data with folds that keep copies and groups together, and that follow time."""
    data = data.placed(partial(dealt, bool(data.design.target.classes)))
    sample = data.rows_of(data.sample(by_hash, CHECKED_ROWS))
    data = replace(data, repeats=counts_repeats(sample))
    data = _with_time(_with_copies(data, Copies.find, sample))
    # A pair could learn the noise of an order's lines, unless the folds follow time.
    if data.settings.searches_interactions and not data.folds.follow_time:
        data = _with_copies(data, Copies.find_near, sample)
    return _with_groups(data)


def _with_copies(
    data: Data, find: Callable[[Rows, int, LocalRows], Copies | None], sample: LocalRows
) -> Data:
    """Look for copies of rows, unless ``groups`` already says which rows belong together."""
    if data.folds.grouped or data.settings.handle_copies == "ignore":
        return data
    if (copies := find(data.rows, data.n_rows, sample)) is None:
        return data
    folds = replace(data.folds, copies=copies)
    return replace(data.placed(partial(_by_copies, copies)), folds=folds)


def _with_time(data: Data) -> Data:
    """Read the ``time`` column, if any. The folds follow it, if ``cv`` is a number."""
    if (at := data.design.roles.time) is None:
        return data
    name = data.design.roles.inputs[at]
    times = QuantileSketch.merge(list(data.ask_parts(partial(time_sketch, at))))
    if not len(times.values):
        raise ValueError(f"time has the column {name!r}, which has only missing values.")
    timeline = Timeline.of(at, times)
    data = replace(data, timeline=timeline)
    if not isinstance(data.settings.cv, int):
        return data
    if delay := data.settings.label_delay.length:
        _check_delay(data, timeline)
    if timeline.n_blocks == 1:
        warn(
            f"Column {name!r} has only one time, or most rows have the same, so too few rows are "
            "earlier than others. The folds are drawn at random, as without time=."
        )
        return data
    folds = replace(data.folds, n_blocks=timeline.n_blocks, delayed=delay > 0)
    return replace(data.placed(partial(_by_time, timeline, delay)), folds=folds)


def _check_delay(data: TrainingData, timeline: Timeline) -> None:
    """Raise ValueError if ``label_delay`` is not in the time's unit, or leaves nothing to learn."""
    roles = data.design.roles
    delay = data.settings.label_delay
    conversion = roles.conversions.get(timeline.at)
    has_dates = bool(conversion and conversion.gives_seconds)
    if has_dates and not delay.is_duration:
        raise ValueError(
            f"label_delay is {delay.length:g}, without a unit, but the time column "
            f'{roles.time_name!r} holds dates or durations. Give the unit, as in "30D" or "12h".'
        )
    if delay.is_duration and not has_dates:
        raise ValueError(
            f"label_delay is a duration, but the time column {roles.time_name!r} holds numbers. "
            "Give label_delay as a number in their unit."
        )
    if timeline.blocks_before(timeline.starts[:1] + delay.length)[0] == timeline.n_blocks:
        raise ValueError(
            f"label_delay is about as long as all times in {roles.time_name!r} span, or most rows "
            "have one time, so too few outcomes are known by the time of later rows. Check its "
            "unit, or add older rows."
        )


def _with_groups(data: Data) -> Data:
    """Deal the groups into so many hands that they cost a fold at most one row in ``cv``."""
    if not data.folds.grouped:
        return data
    groups = Groups.of(data.ask_places(group_cells), check_random_state(data.settings.random_state))
    n_hands = max(int(np.ceil(data.folds.cv * groups.recurring)), 1)
    return replace(data.placed(groups.place), folds=replace(data.folds, n_hands=n_hands))


def _by_copies(copies: Copies, table: Table, rows: LocalRows, places: Places) -> Places:
    unit = copies.keys(rows)
    return places._replace(unit=unit, turn=np.where(unit > 0, _as_turn(unit), places.turn))


def _by_time(
    timeline: Timeline, delay: float, table: Table, rows: LocalRows, places: Places
) -> Places:
    """Give the rows their blocks.

    Rows of one time share their noise, and so their turn, unless they are too many for one hand.
    """
    period = timeline.row_periods(table)
    times = np.nan_to_num(table.numeric(timeline.at))
    turn = np.where(timeline.is_burst[period], places.turn, _as_turn(hash_columns([], [times])))
    block = timeline.block[period].astype(np.uint8)
    known = np.maximum(block + 1, timeline.blocks_before(table.numeric(timeline.at) + delay))
    return places._replace(turn=turn, block=block, until=block, known=known)


def _as_turn(hashes: Ints) -> Ints:
    return (hashes >> np.uint64(33)).astype(np.uint32)
