"""How long after the last training row a batch ends."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from .._groups.bands import cut_text
from .._groups.codebook import Codebook
from .._reports.listing import counted, level_text
from .._serving.arrays import far_times, locate, with_conversions
from .._serving.plan import Plan
from .._tables.measures import kind_of, seconds
from .._tables.table import Table

_DAY = dt.timedelta(days=1)


class Age(NamedTuple):
    """``value`` is a duration for dates, a number for numbers, or None if the batch has no time."""

    value: dt.timedelta | float | None = None
    sentence: str = ""
    is_past: bool = False  # whether the batch ends no later than training did
    flag: str | None = None  # says that its times are far from those of training


def age_of(codebook: Codebook, plan: Plan, table: Table) -> Age:
    """Compare the batch's latest time with the last one of training, if the fit had ``time``."""
    if (time := codebook.time) is None:
        return Age()
    ended = f"Training ended at {level_text(time.name)} = {cut_text(time.last)}"
    by_name = plan.named and table.named
    if by_name and str(time.name) not in map(str, table.names):
        return Age(None, f"{ended}.")
    at = locate(plan, table, [time.name], "LevelMapping")[time.name]
    table = with_conversions(plan, table, quiet=True)
    times = table.numeric(at)
    fault = far_times(plan, table)
    flag = fault and f"{level_text(time.name)}: {fault}"
    if expected := plan.time_range:  # a placeholder must not set the age
        times = np.where((times < expected.low) | (times > expected.high), np.nan, times)
    if np.isnan(times).all():
        return Age(None, f"{ended}.", flag=flag)
    is_date = kind_of(time.last) != "number"
    gap = float(np.nanmax(times)) - (seconds(time.last) if is_date else time.last)
    value = dt.timedelta(seconds=gap) if is_date else gap
    if gap <= 0:
        return Age(value, f"{ended}, and this batch is no later.", is_past=True, flag=flag)
    text = f"{gap:.6g}"
    if isinstance(value, dt.timedelta):
        text = counted(value.days, "day") if value >= _DAY else "under a day"
    sentence = f"{ended}. This batch ends {text} later, which is the mapping's age."
    return Age(value, sentence, flag=flag)
