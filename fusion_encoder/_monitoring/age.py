"""How long after the last training row a batch ends."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from .._groups.bands import cut_text
from .._groups.calendar import DAY
from .._groups.codebook import Codebook
from .._reports.listing import counted, level_text
from .._serving.arrays import times_of, with_conversions
from .._serving.plan import Plan
from .._tables.measures import kind_of, seconds
from .._tables.table import Table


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
    times, flag = times_of(plan, with_conversions(plan, table, quiet=True), time.name), None
    if (expected := plan.time_range) and (far := expected.is_far(times)).any():
        flag = f"{level_text(time.name)}: {far.mean():.1%} of the times {expected.fault}"
        times = times[~far]  # a placeholder must not set the age
    if np.isnan(times).all():
        return Age(None, f"{ended}.", flag=flag)
    is_date = kind_of(time.last) != "number"
    gap = float(np.nanmax(times)) - (seconds(time.last) if is_date else time.last)
    value = dt.timedelta(seconds=gap) if is_date else gap
    if gap <= 0:
        return Age(value, f"{ended}, and this batch is no later.", is_past=True, flag=flag)
    days = counted(int(gap // DAY), "day") if gap >= DAY else "under a day"
    text = days if is_date else f"{gap:.6g}"
    sentence = f"{ended}. This batch ends {text} later, which is the mapping's age."
    return Age(value, sentence, flag=flag)
