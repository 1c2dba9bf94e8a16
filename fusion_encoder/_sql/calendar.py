"""The bands and the cycles of the time column in SQL."""

from .._groups.calendar import Calendar, Cycle
from .._serving.plan import Plan
from .._support.types import Name
from .._tables.conversions import Conversion
from .dialect import Dialect
from .reads import as_number, case


def band_start(calendar: Calendar, plan: Plan, dialect: Dialect) -> str:
    """The start of the time's band. The newest band is tested first, since most rows are in it."""
    time = _time(calendar.name, plan, dialect)
    starts = calendar.starts.tolist()
    is_whole = calendar.name not in plan.conversions and all(start % 1 == 0 for start in starts)
    first, *later = (dialect.literal(s, "integer" if is_whole else "float") for s in starts)
    missing = f"{time} IS NULL"
    if dialect.nan_test:
        missing += f" OR {dialect.nan_test.format(time)}"
    return case([(missing, "NULL"), *((f"{time} >= {s}", s) for s in reversed(later))], first)


def cycle_value(cycle: Cycle, name: Name, plan: Plan, dialect: Dialect) -> str:
    """``Cycle.of`` in floats alone, since engines differ on a negative number's remainder."""
    step, period, offset, stretch, first = (dialect.number(each, "float") for each in cycle)
    ticks = f"({stretch} * FLOOR({_time(name, plan, dialect)} / {step}) + {offset})"
    return f"FLOOR(({ticks} - {period} * FLOOR({ticks} / {period})) / {stretch}) + {first}"


def _time(name: Name, plan: Plan, dialect: Dialect) -> str:
    return as_number(name, plan.conversions.get(name, Conversion("number")), dialect)
